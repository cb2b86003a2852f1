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
    let (fit, [u, v]) = (fit(rows), [1, 2].map(|seed| probes(2, seed)));
    let [same, next] = [0, 1].map(|lag| fit.lag(lag).unwrap().pairs(&u, &v).unwrap());
    // Beside the variance, since the noise may be estimated as zero.
    [
        fit.mean().values(&u).unwrap(),
        same,
        next,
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
