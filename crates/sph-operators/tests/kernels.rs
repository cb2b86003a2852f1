//! Kernels and spectra against mpmath, closed forms and each other.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sph_operators::*;
use sphere_core::{Gegenbauer, Points, Quadrature, chord, multiplicity, surface_area};

fn rows(text: &str) -> Vec<[f64; 3]> {
    let row =
        |line: &str| line.split(' ').map(|x| x.parse().unwrap()).collect::<Vec<_>>().try_into().unwrap();
    text.lines().skip(1).map(row).collect()
}

#[test]
fn matern_matches_mpmath() {
    for rows in rows(include_str!("data/matern.txt")).chunk_by(|a, b| a[0] == b[0]) {
        let kernel = Matern::new(rows[0][0], 0.4).unwrap().kernel().unwrap();
        for [nu, chord, value] in rows {
            let slack = if kernel.error() == 0.0 { 1e-15 } else { 3e-12 };
            assert!(
                (kernel.at(*chord) - value).abs() < slack,
                "nu {nu} at {chord}: {}",
                kernel.at(*chord) - value
            );
        }
    }
}

#[test]
fn sobolev_of_order_two_is_within_its_stated_error_down_to_zero_distance() {
    for rows in rows(include_str!("data/sobolev.txt")).chunk_by(|a, b| a[0] == b[0]) {
        let kernel = Sobolev::new(2.0).unwrap().with_scale(rows[0][0]).unwrap().kernel().unwrap();
        assert!(kernel.error() <= 1e-9);
        for [scale, chord, value] in rows {
            assert!(
                (kernel.at(*chord) - value).abs() <= kernel.error() * rows[0][2],
                "scale {scale} at {chord}"
            );
        }
    }
}

#[test]
fn a_low_order_reports_the_error_it_reached() {
    // This spectrum sums to the kernel 1 − chord/2 in closed form.
    let spectrum = |l: f64| {
        if l == 0.0 { 1.0 / 3.0 } else { 2.0 / ((2.0 * l - 1.0) * (2.0 * l + 1.0) * (2.0 * l + 3.0)) }
    };
    let operator =
        Spectral::from_fn("cone", 1.5, move |l| (surface_area(2) * spectrum(l as f64)).powf(-0.5)).unwrap();
    let kernel = operator.kernel().unwrap();
    let worst = [0.0, 1e-7, 1e-5, 1e-3, 0.5, 2.0]
        .map(|r| (kernel.at(r) - 1.0 + r / 2.0).abs())
        .into_iter()
        .fold(0.0, f64::max);
    assert!(
        worst <= kernel.error() && kernel.error() < 2.0 * worst && worst < 1e-6,
        "{worst} {}",
        kernel.error()
    );
}

#[test]
fn every_family_has_a_kernel_that_agrees_with_its_spectrum() {
    let families: Vec<(Box<dyn Operator>, f64)> = vec![
        (Box::new(Matern::new(2.5, 0.4).unwrap()), 1e-12),
        (Box::new(Matern::new(1.7, 3.0).unwrap()), 1e-11),
        (Box::new(Matern::new(16.0, 0.05).unwrap()), 1e-11),
        (Box::new(Matern::new(2.5, 0.7).unwrap().on_sphere(3).unwrap()), 1e-12),
        (Box::new(Sobolev::new(3.3).unwrap().with_scale(0.3).unwrap().on_sphere(3).unwrap()), 1e-11),
        (Box::new(Wendland::new(0, 1.0).unwrap()), 2e-4),
        (Box::new(Wendland::new(1, 0.5).unwrap()), 1e-7),
        (Box::new(Wendland::new(2, 2.0).unwrap()), 1e-8),
        (Box::new(Wendland::new(3, 0.1).unwrap()), 1e-8),
        (Box::new(Spectral::from_coefficients("list", 3.0, &[1.0, 0.5, 4.0]).unwrap()), 1e-11),
        (Box::new(Zonal::new("matern", 2, 2.5, None, |r| (1.0 + 3.0 * r) * (-3.0 * r).exp()).unwrap()), 1e-8),
    ];
    for (operator, slack) in families {
        operator.check_admissible().unwrap();
        let (d, kernel) = (operator.dimension(), operator.kernel().unwrap());
        let term = |(l, c): (usize, f64)| multiplicity(d, l) / (surface_area(d) * c * c);
        let terms: Vec<f64> = operator.coefficients(40_000).into_iter().enumerate().map(term).collect();
        for r in [0.0, 0.01, 0.07, 0.6, 1.99] {
            let error = Gegenbauer::new(d).unwrap().series(&terms, 1.0 - r * r / 2.0) - kernel.at(r);
            assert!(error.abs() < slack * kernel.at(0.0), "{operator:?} at {r}: {error}");
        }
    }
}

#[test]
fn the_kernel_of_a_composition_is_the_inner_product_of_kernels() {
    let (a, b) = (Matern::new(2.5, 0.6).unwrap(), Sobolev::new(4.0).unwrap());
    let (first, second, points) = (a.kernel().unwrap(), b.kernel().unwrap(), Points::fibonacci(9));
    let product = |u: &[f64]| first.at(chord(u, &points[0])) * second.at(chord(u, &points[2]));
    let expected = Quadrature::product(2, 150).unwrap().integrate(product);
    assert!(
        (a.compose(b).unwrap().kernel().unwrap().at(chord(&points[0], &points[2])) - expected).abs() < 1e-10
    );
    assert!((a.adjoint_product().green_kernel().unwrap().at(0.3) - first.at(0.3)).abs() < 1e-11);
}

#[test]
fn norms_follow_their_definitions() {
    assert_eq!(sobolev_norm(2.0, &[4.0, 0.0, 1.0, 0.0]), Ok(5.0));
    let outer: Vec<f64> = [4.0, 0.0, 1.0, 0.0].iter().flat_map(|a| [0.0, 0.0, 0.0, *a]).collect();
    assert_eq!(tensor_sobolev_norm(2.0, &outer), Ok(15.0));
    let (first, identity) = (Sobolev::new(2.0).unwrap(), Sobolev::new(0.0).unwrap());
    let applied = first.tensor(identity).apply(&outer).unwrap();
    assert_eq!((applied[3], applied[11]), (4.0, 3.0));
    assert_eq!(first.tensor(identity).invert(&applied), Ok(outer));
    assert_eq!(first.on_sphere(3).unwrap().apply(&[1.0; 5]), Ok(vec![1.0, 4.0, 4.0, 4.0, 4.0]));
}

#[test]
fn refusals_name_the_condition() {
    let laplacian = Spectral::from_fn("laplacian", 2.0, |l| l as f64 * (l as f64 + 1.0)).unwrap();
    assert!(matches!(laplacian.check_admissible(), Err(Error::Coefficient { degree: 0, value: 0.0, .. })));
    let overstated = Spectral::from_fn("linear", 2.0, |l| 1.0 + l as f64).unwrap();
    assert!(matches!(overstated.check_admissible(), Err(Error::Growth { .. })));
    assert!(matches!(
        Sobolev::new(1.0).unwrap().kernel(),
        Err(Error::OrderTooLow { order: 1.0, least: 1.0, .. })
    ));
    assert!(matches!(
        Sobolev::new(2.0).unwrap().green_kernel(),
        Err(Error::OrderTooLow { order: 2.0, least: 2.0, .. })
    ));
    assert!(matches!(
        Zonal::new("box", 2, 2.0, Some(1.0), |r| 1.0 - r * r),
        Err(Error::NotPositiveDefinite(_))
    ));
    assert!(matches!(Kernel::from_fn(|r| 1.0 / r, None), Err(Error::NotFinite(_))));
    assert!(Matern::new(f64::NAN, 1.0).is_err() && Wendland::new(4, 1.0).is_err());
    assert!(matches!(Sobolev::new(2.0).unwrap().apply(&[1.0; 3]), Err(Error::Length { .. })));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_matern_is_admissible_and_invertible(nu in 0.05..16.0, log_scale in -4.0..2.0f64, f in prop::array::uniform16(-1.0..1.0f64)) {
        let operator = Matern::new(nu, 10f64.powf(log_scale)).unwrap();
        prop_assert_eq!(operator.check_admissible(), Ok(()));
        let back = operator.invert(&operator.apply(&f).unwrap()).unwrap();
        prop_assert!(back.iter().zip(f).all(|(a, b)| (a - b).abs() < 1e-15));
    }

    #[test]
    fn blocks_match_the_formula(rows in 0..70usize, columns in 0..40usize, scale in 0.005..3.0f64) {
        let (u, v, mut block) = (Points::fibonacci(rows), Points::fibonacci(columns), vec![0.0; rows * columns]);
        Matern::new(1.5, scale).unwrap().kernel().unwrap().fill(&u, &v, &mut block).unwrap();
        for (i, value) in block.iter().enumerate() {
            let x = 3f64.sqrt() * chord(&u[i % rows], &v[i / rows]) / scale;
            prop_assert!((value - (1.0 + x) * (-x).exp()).abs() < 1e-15);
        }
    }
}

struct Borrowed;

impl Operator for Borrowed {
    fn name(&self) -> String {
        "borrowed".into()
    }
    fn order(&self) -> f64 {
        3.5
    }
    fn coefficient(&self, degree: usize) -> f64 {
        (1.0 + degree as f64).powf(3.5)
    }
    fn kernel(&self) -> Result<Kernel> {
        Matern::new(2.5, 0.4)?.kernel()
    }
}

#[test]
fn a_kernel_must_belong_to_its_coefficients() {
    assert!(matches!(Borrowed.checked_kernel(), Err(Error::KernelMismatch { degree: 0, .. })));
    for (scale, dimension) in [(1e-4, 2), (0.01, 3), (0.4, 2), (100.0, 2), (1.0, 8)] {
        for nu in [0.05, 0.5, 2.2, 16.0] {
            Matern::new(nu, scale).unwrap().on_sphere(dimension).unwrap().checked_kernel().unwrap();
        }
    }
    for (k, radius) in [(0, 0.01), (1, 2.0), (3, 0.5)] {
        Wendland::new(k, radius).unwrap().checked_kernel().unwrap();
    }
    Sobolev::new(1.3).unwrap().checked_kernel().unwrap();
}

#[test]
fn late_zeros_are_found_and_nan_stays_nan() {
    for zero in [1000, 4095, 100_000] {
        let operator =
            Spectral::from_fn("gap", 3.0, move |l| f64::from(l != zero) * (1.0 + l as f64).powi(3));
        assert!(
            matches!(operator.unwrap().check_admissible(), Err(Error::Coefficient { degree, .. }) if degree == zero)
        );
    }
    let kernels = [
        Sobolev::new(3.0).unwrap().kernel(),
        Matern::new(1.5, 1.0).unwrap().kernel(),
        Wendland::new(1, 1.0).unwrap().kernel(),
    ];
    assert!(kernels.into_iter().all(|kernel| kernel.unwrap().at(f64::NAN).is_nan()));
}
