//! Closed forms and properties.

use std::f64::consts::PI;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use sphere_core::*;

fn wiggles(count: usize) -> Vec<f64> {
    (0..count).map(|i| (i as f64 * 1.7).sin()).collect()
}

fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    assert!(a.iter().chain(b).all(|x| x.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[test]
fn harmonics_are_orthonormal() {
    let rule = Quadrature::product(2, 16).unwrap();
    let values = Harmonics::new(8).unwrap().evaluate(rule.points()).unwrap();
    for (a, b) in (0..81).flat_map(|a| (0..81).map(move |b| (a, b))) {
        let inner: f64 = values.chunks(81).zip(rule.weights()).map(|(y, w)| w * y[a] * y[b]).sum();
        assert!((inner - f64::from(a == b)).abs() < 1e-13);
    }
}

#[test]
fn addition_theorem_holds_at_the_highest_degree_and_the_poles() {
    let points: Points =
        [90.0, -90.0, 89.999, 68.4].map(|lat| Point::from_lat_lon(lat, lat).unwrap()).into_iter().collect();
    let values = Harmonics::new(MAX_DEGREE).unwrap().evaluate(&points).unwrap();
    let top: Vec<_> = values.chunks(Harmonics::count(MAX_DEGREE)).map(|y| &y[MAX_DEGREE.pow(2)..]).collect();
    for (i, j) in [(0, 0), (1, 1), (2, 2), (3, 3), (0, 2), (2, 3)] {
        let sum: f64 = top[i].iter().zip(top[j]).map(|(a, b)| a * b).sum();
        let expected =
            Gegenbauer::LEGENDRE.values(MAX_DEGREE, angle(&points[i], &points[j]).cos())[MAX_DEGREE];
        assert!((sum * 4.0 * PI / multiplicity(2, MAX_DEGREE) - expected).abs() < 2e-9, "{i} {j}");
    }
}

#[test]
fn product_rules_are_exact_to_their_degree_and_no_further() {
    assert!((surface_area(3) - 2.0 * PI * PI).abs() < 1e-14);
    for dimension in 2..=5 {
        let (rule, family) =
            (Quadrature::product(dimension, 9).unwrap(), Gegenbauer::new(dimension).unwrap());
        let axis = Points::single(&wiggles(9)[1..dimension + 2]).unwrap();
        for degree in 0..=10 {
            let integral = rule.integrate(|u| family.values(degree, angle(u, &axis[0]).cos())[degree]);
            let error = (integral - if degree == 0 { surface_area(dimension) } else { 0.0 }).abs();
            assert_eq!(error < 1e-12, degree <= 9, "S^{dimension}, degree {degree}: {error}");
        }
    }
}

#[test]
fn transforms_agree_with_direct_sums_and_invert() {
    let nested = Healpix::new(4, PixelOrder::Nested).unwrap();
    let coefficients = wiggles(Harmonics::count(70));
    for transform in [Transform::gauss(70).unwrap(), Transform::healpix(nested, 70).unwrap()] {
        let direct = Harmonics::new(70).unwrap().synthesize(&coefficients, &transform.points()).unwrap();
        assert!(largest_gap(&transform.synthesize(&coefficients).unwrap(), &direct) < 1e-10);
    }
    assert_eq!(Transform::healpix(nested, 2).unwrap().points(), nested.centres());
    let grid = Healpix::new(32, PixelOrder::Nested).unwrap();
    let cases = [
        (0, Transform::gauss(0), 0),
        (700, Transform::gauss(700), 0),
        (40, Transform::healpix(grid, 40), 12),
    ];
    for (degree, transform, refinements) in cases {
        let (transform, coefficients) = (transform.unwrap(), wiggles(Harmonics::count(degree)));
        let back = transform.analyze(&transform.synthesize(&coefficients).unwrap(), refinements).unwrap();
        assert!(largest_gap(&back, &coefficients) < 1e-10, "degree {degree}");
    }
}

#[test]
fn angles_keep_their_digits_near_zero_and_pi() {
    assert!((angle([1.0, 0.0, 0.0], [1.0, 1e-12, 0.0]) / 1e-12 - 1.0).abs() < 1e-14);
    assert!((PI - angle([1.0, 0.0, 0.0], [-1.0, 1e-9, 0.0]) - 1e-9).abs() < 1e-15);
}

#[test]
fn lattices_and_random_points_are_even() {
    let random = Points::uniform(3, 40_000, &mut ChaCha8Rng::seed_from_u64(1)).unwrap();
    for (points, fourth_moment, slack) in [(Points::fibonacci(2000), 0.2, 1e-4), (random, 0.125, 4e-3)] {
        let mean = points.iter().map(|u| u[0].powi(4)).sum::<f64>() / points.len() as f64;
        assert!((mean - fourth_moment).abs() < slack);
    }
}

#[test]
fn bad_input_is_an_error() {
    assert_eq!(Point::from_lat_lon(90.5, 0.0), Err(Error::Latitude(90.5)));
    assert!(Point::from_lat_lon(0.0, f64::NAN).is_err());
    assert!(Points::single([0.0; 3]).is_err() && Points::new(1).is_err());
    assert!(Quadrature::product(9, usize::MAX).is_err() && Harmonics::new(MAX_DEGREE + 1).is_err());
    assert!(Transform::gauss(4).unwrap().analyze(&[1.0], 0).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_pixel_is_near_its_points(nside in 1..300usize, lat in -90.0..=90.0, lon in -1e3..1e3) {
        let (grid, point) = (Healpix::new(nside, PixelOrder::Ring).unwrap(), Point::from_lat_lon(lat, lon).unwrap());
        let centre = grid.centre(grid.pixel(point)).unwrap();
        prop_assert_eq!(grid.pixel(centre), grid.pixel(point));
        prop_assert!(angle(centre.as_ref(), point.as_ref()) < 1.1 / nside as f64);
    }

    #[test]
    fn the_tree_finds_what_a_scan_finds(seed: u64, dimension in 2..5usize, count in 1..30usize) {
        // Each place comes three times, and ties go to the lower index.
        let points = Points::uniform(dimension, 100, &mut ChaCha8Rng::seed_from_u64(seed)).unwrap();
        let points = points.select((0..300).map(|i| i % 100));
        let (tree, distance) = (Neighbours::new(&points), |i: usize| chord(&points[i], &points[0]));
        let mut odd: Vec<usize> = (1..300).step_by(2).collect();
        odd.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        prop_assert_eq!(tree.nearest(&points[0], count, |i| i % 2 == 1), &odd[..count]);
        prop_assert_eq!(tree.within(&points[0], 0.7), (0..300).filter(|&i| distance(i) <= 0.7).collect::<Vec<_>>());
    }
}

#[test]
fn queries_are_directions_and_other_spheres_have_no_distance() {
    let tree = Neighbours::new(&Points::fibonacci(500));
    let near = tree.within([0.0, 0.0, 1.0], 0.3);
    // A cap of chord 0.3 holds 0.3²/4 of the sphere.
    assert_eq!(near.len(), 11);
    assert_eq!(tree.within([0.0, 0.0, 6371.0], 0.3), near);
    assert!(tree.nearest([0.0; 3], 1, |_| true).is_empty());
    assert!(
        chord([1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]).is_nan() && angle([1.0, 0.0], [1.0, 0.0, 0.0]).is_nan()
    );
}

#[test]
fn an_analysis_that_diverges_is_an_error() {
    let ones =
        |degree| Transform::healpix(Healpix::new(4, PixelOrder::Ring)?, degree)?.analyze(&[1.0; 192], 3);
    assert_eq!(ones(40), Err(Error::Diverged(40)));
    assert!((ones(8).unwrap()[0] - (4.0 * PI).sqrt()).abs() < 1e-4);
}
