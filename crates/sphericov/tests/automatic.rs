//! Properties of the fit that has no options, on scattered places and on places that repeat.

mod common;

use common::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sphericov::*;

fn data(seed: u64, repeats: bool) -> Vec<Row> {
    let rows = rows(2, 40, 8..=16, seed);
    if repeats { gridded(rows, 40) } else { rows }
}

fn fit(rows: &[Row]) -> Covariance {
    let fit = Covariance::auto().lags(1).fit(&series(rows)).unwrap();
    assert!(fit.is_shrunk());
    fit
}

/// The mean, lag 0, lag 1 and the noise variance, at some probes.
fn outputs(rows: &[Row]) -> [Vec<f64>; 4] {
    outputs_at(rows, [1, 2].map(|seed| probes(2, seed)))
}

fn outputs_at(rows: &[Row], [u, v]: [Points; 2]) -> [Vec<f64>; 4] {
    let fit = fit(rows);
    let [same, next] = [0, 1].map(|lag| fit.lag(lag).unwrap().pairs(&u, &v).unwrap());
    // Lag 1 and the noise are judged beside lag 0 and the variance, since either may be estimated as zero.
    [
        fit.mean().values(&u).unwrap(),
        same.clone(),
        [same, next].concat(),
        [fit.variance(&u).unwrap(), vec![fit.noise_variance()]].concat(),
    ]
}

fn worst_gap(found: &[Vec<f64>], expected: &[Vec<f64>]) -> f64 {
    found.iter().zip(expected).map(|(found, expected)| gap(found, expected)).fold(0.0, f64::max)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn row_order_is_irrelevant(seed: u64) {
        for rows in [false, true].map(|repeats| data(seed, repeats)) {
            let shuffled: Vec<Row> = internal::shuffled(rows.len(), seed).into_iter().map(|i| rows[i].clone()).collect();
            prop_assert_eq!(outputs(&shuffled), outputs(&rows));
        }
    }

    #[test]
    fn a_change_of_units_changes_only_the_units(seed: u64, exponent in -10.0..10.0f64, shift in -1e3..1e3f64) {
        let factor = 10f64.powf(exponent);
        for rows in [false, true].map(|repeats| data(seed, repeats)) {
            let changed: Vec<Row> = rows.iter().map(|(field, u, x)| (*field, u.clone(), factor * (x + shift))).collect();
            let mut found = outputs(&changed);
            found[0].iter_mut().for_each(|mean| *mean = *mean / factor - shift);
            found[1..].iter_mut().flatten().for_each(|moment| *moment /= factor * factor);
            let gap = worst_gap(&found, &outputs(&rows));
            prop_assert!(gap < 1e-9, "{gap}");
        }
    }

    #[test]
    fn a_change_of_sign_changes_only_the_mean(seed: u64) {
        for rows in [false, true].map(|repeats| data(seed, repeats)) {
            let mut found = outputs(&rows.iter().map(|(field, u, x)| (*field, u.clone(), -x)).collect::<Vec<Row>>());
            found[0].iter_mut().for_each(|mean| *mean = -*mean);
            let gap = worst_gap(&found, &outputs(&rows));
            // Samples at one place are put in the order of their values, so sums are rounded otherwise.
            prop_assert!(gap < 1e-6, "{gap}");
        }
    }

    #[test]
    fn a_turn_about_the_axis_turns_the_estimate(seed: u64, angle in 0.0..6.0f64) {
        let (sin, cos) = angle.sin_cos();
        let turn = |u: &[f64]| vec![cos * u[0] - sin * u[1], sin * u[0] + cos * u[1], u[2]];
        for rows in [false, true].map(|repeats| data(seed, repeats)) {
            let turned: Vec<Row> = rows.iter().map(|(field, u, x)| (*field, turn(u), *x)).collect();
            let probes = [1, 2].map(|seed| {
                let mut points = Points::default();
                probes(2, seed).iter().for_each(|u| points.push(turn(u)).unwrap());
                points
            });
            // The samples fall into other blocks, as they would under another seed.
            for (found, expected) in outputs_at(&turned, probes).iter().zip(outputs(&rows)) {
                let miss: f64 = found.iter().zip(&expected).map(|(a, b)| (a - b).powi(2)).sum();
                let apart = (miss / expected.iter().map(|x| x * x).sum::<f64>()).sqrt();
                prop_assert!(apart < 0.15, "{apart}");
            }
        }
    }

    #[test]
    fn the_covariance_is_valid_at_any_places(seed: u64) {
        for rows in [false, true].map(|repeats| data(seed, repeats)) {
            let fit = fit(&rows);
            let mut places = Points::fibonacci(200);
            fit.places().iter().take(100).for_each(|place| places.push(place).unwrap());
            let matrix = fit.lag(0).unwrap().matrix(&places, &places).unwrap();
            let eigenvalues = rkhs_solve::dense::eigen(matrix.as_ref()).unwrap().0;
            prop_assert!((&matrix - matrix.transpose()).norm_max() < 1e-10 * matrix.norm_max());
            prop_assert!(eigenvalues[0] > 0.0 && eigenvalues[places.len() - 1] > -1e-9 * eigenvalues[0]);
            prop_assert!(fit.noise_variance() >= 0.0);
        }
    }
}

#[test]
fn a_named_operator_serves_the_modes() {
    let samples = series(&rows(2, 60, 20..=20, 1));
    let operator = Sobolev::new(4.0).unwrap();
    let fit = Covariance::params(operator).estimator(Estimator::Automatic).fit(&samples).unwrap();
    assert_eq!(fit.summary(0).unwrap().operator, operator.name());
    // The fields have rank three, and noise that is uniform within ±0.2.
    let modes = fit.modes(Domain::Sphere).unwrap();
    let eigenvalues = modes.eigenvalues();
    assert!(
        eigenvalues[2] > 0.05 * eigenvalues[0] && eigenvalues[3] < 0.005 * eigenvalues[0],
        "{eigenvalues:?}"
    );
    assert!((fit.noise_variance() / (0.04 / 3.0) - 1.0).abs() < 0.25, "{}", fit.noise_variance());
    let chosen = Covariance::auto().fit(&samples).unwrap();
    assert!((1e-6..0.1).contains(&distance(fit.lag(0).unwrap(), chosen.lag(0).unwrap())));
}
