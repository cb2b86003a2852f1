//! Invariances of the paper's estimator, and what every fit must do. `automatic.rs` has those of the default.

mod common;

use common::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sphericov::*;

fn params(chosen: bool) -> CovarianceParams {
    let params = Covariance::params(Matern::new(2.5, 0.8).unwrap()).lags(1).solver(Solver::Exact);
    if chosen { params } else { params.penalty(0.05).mean_penalty(0.02) }
}

/// The mean, then the projected lag 0 and lag 1.
fn outputs(fit: &Covariance, u: &Points, v: &Points) -> [Vec<f64>; 3] {
    [
        fit.mean().values(u).unwrap(),
        fit.lag(0).unwrap().pairs(u, v).unwrap(),
        fit.lag(1).unwrap().pairs(u, v).unwrap(),
    ]
}

fn fitted(params: &CovarianceParams, rows: &[Row]) -> [Vec<f64>; 3] {
    outputs(&params.fit(&series(rows)).unwrap(), &probes(2, 1), &probes(2, 2))
}

fn map_values(rows: &[Row], map: impl Fn(f64) -> f64) -> Vec<Row> {
    rows.iter().map(|(field, place, value)| (*field, place.clone(), map(*value))).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn lag_zero_is_symmetric(seed: u64, low_rank: bool) {
        let solver = if low_rank { Solver::LowRank } else { Solver::Exact };
        let (fit, u, v) = (params(false).solver(solver).fit(&series(&rows(2, 20, 1..=9, seed))).unwrap(), probes(2, 1), probes(2, 2));
        for surface in [fit.lag(0).unwrap(), fit.unprojected(0).unwrap()] {
            prop_assert!(gap(&surface.pairs(&u, &v).unwrap(), &surface.pairs(&v, &u).unwrap()) < 1e-10);
        }
    }

    #[test]
    fn rotating_the_data_rotates_the_fit(seed: u64, chosen: bool, angle in 0.0..6.0f64) {
        let (sin, cos) = angle.sin_cos();
        let turn = |u: &[f64]| Point::from_vector([u[2], cos * u[0] - sin * u[1], sin * u[0] + cos * u[1]]).unwrap();
        let rows = rows(2, 20, 2..=9, seed);
        let turned: Vec<Row> = rows.iter().map(|(field, u, value)| (*field, turn(u).as_ref().to_vec(), *value)).collect();
        let [u, v] = [1, 2].map(|seed| probes(2, seed).iter().map(turn).collect());
        let found = outputs(&params(chosen).fit(&series(&turned)).unwrap(), &u, &v);
        prop_assert!(found.iter().zip(fitted(&params(chosen), &rows)).all(|(found, expected)| gap(found, &expected) < 1e-7));
    }

    #[test]
    fn row_order_is_irrelevant(shuffled in Just(rows(2, 20, 1..=9, 3)).prop_shuffle()) {
        prop_assert_eq!(fitted(&params(true), &shuffled), fitted(&params(true), &rows(2, 20, 1..=9, 3)));
    }

    #[test]
    fn a_constant_moves_only_the_mean(seed: u64, chosen: bool, constant in -1e4..1e4f64) {
        let rows = rows(2, 20, 1..=9, seed);
        let (before, mut after) = (fitted(&params(chosen), &rows), fitted(&params(chosen), &map_values(&rows, |x| x + constant)));
        after[0].iter_mut().for_each(|mean| *mean -= constant);
        prop_assert!(after.iter().zip(&before).all(|(after, before)| gap(after, before) < 1e-7));
    }

    #[test]
    fn scaling_the_values_scales_the_covariance_by_the_square(seed: u64, choose_operator: bool, exponent in -20.0..20.0f64, negative: bool) {
        let (rows, factor) = (rows(2, 20, 3..=9, seed), 10f64.powf(exponent) * if negative { -1.0 } else { 1.0 });
        let params = if choose_operator { Covariance::auto().lags(1).solver(Solver::Exact) } else { params(true) };
        let (before, after) = (fitted(&params, &rows), fitted(&params, &map_values(&rows, |x| x * factor)));
        for ((before, after), factor) in before.iter().zip(&after).zip([factor, factor * factor, factor * factor]) {
            prop_assert!(gap(&after.iter().map(|x| x / factor).collect::<Vec<_>>(), before) < 1e-7);
        }
    }
}

#[test]
fn the_thread_count_changes_nothing() {
    let rows = rows(2, 80, 10..=20, 5);
    let on = |threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| fitted(&Covariance::auto().lags(1), &rows))
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn degenerate_samples_fit_or_fail_cleanly() {
    let varied = rows(2, 12, 2..=4, 1);
    let one_place: Vec<Row> = varied.iter().map(|row| (row.0, vec![0.0, 0.0, 1.0], row.2)).collect();
    for rows in [
        map_values(&varied, |_| 0.0),
        map_values(&varied, |_| 7.0),
        one_place,
        rows(2, 1, 2..=2, 1),
        rows(2, 1, 60..=60, 1),
    ] {
        let fit = Covariance::auto().fit(&series(&rows)).unwrap();
        assert!(fit.variance(&probes(2, 1)).unwrap().iter().all(|x| x.is_finite() && *x >= 0.0));
        assert!(fit.noise_variance() >= 0.0 && fit.modes(Domain::Sampled).is_ok());
    }
    assert_eq!(Covariance::auto().fit(&series(&rows(2, 9, 1..=1, 1))).unwrap_err(), Error::NoPairs);
    let even: Vec<Row> = varied.iter().map(|row| (2 * row.0, row.1.clone(), row.2)).collect();
    assert_eq!(params(false).fit(&series(&even)).unwrap_err(), Error::NoPairsAtLag(1));
    assert_eq!(
        params(false).fit(&series(&varied)).unwrap().lag(-2).unwrap_err(),
        Error::LagNotFitted { lag: -2, fitted: 1 }
    );
    let stop = Covariance::auto().observer(|_| std::ops::ControlFlow::Break(()));
    assert_eq!(stop.fit(&series(&varied)).unwrap_err(), Error::Cancelled);
}

#[test]
fn a_seasonal_mean_recovers_the_cycle_and_leaves_the_covariance() {
    let cycle = |u: &[f64], season: f64| 4.0 * u[2] * (std::f64::consts::TAU * season + u[0]).cos();
    let (rows, mut samples) = (rows(2, 120, 15..=15, 2), Samples::series(2).unwrap());
    for (step, u, value) in &rows {
        samples.push(*step, u, value + cycle(u, *step as f64 / 12.0)).unwrap();
        samples.set_season(*step, *step as f64 / 12.0).unwrap();
    }
    let params = Covariance::params(Matern::new(2.5, 1.0).unwrap());
    let (plain, seasonal) = (
        params.fit(&series(&rows)).unwrap(),
        params.seasonal_harmonics(2).fit(&samples.build().unwrap()).unwrap(),
    );
    assert!(distance(seasonal.lag(0).unwrap(), plain.lag(0).unwrap()) < 0.15);
    let (u, mean) = (probes(2, 3), seasonal.mean());
    let found: Vec<f64> = mean
        .values_in_season(&u, Some(0.1))
        .unwrap()
        .iter()
        .zip(mean.values(&u).unwrap())
        .map(|(a, b)| a - b)
        .collect();
    assert!(gap(&found, &u.iter().map(|u| cycle(u, 0.1)).collect::<Vec<_>>()) < 0.15);
}

#[test]
fn seasonal_terms_solved_by_iteration_match_those_solved_at_low_rank() {
    let mut samples = Samples::series(2).unwrap();
    // The fields cover the year unevenly, so the terms take several sweeps to settle.
    for (step, u, value) in rows(2, 90, 15..=15, 2) {
        let season = (step as f64 / 90.0).powf(1.5);
        samples.push(step, &u, value + 4.0 * u[2] * (std::f64::consts::TAU * season).cos()).unwrap();
        samples.set_season(step, season).unwrap();
    }
    let (samples, u) = (samples.build().unwrap(), probes(2, 3));
    let [exact, low_rank] = [Solver::Exact, Solver::LowRank].map(|solver| {
        let params = Mean::params(Matern::new(2.5, 1.0).unwrap()).penalty(0.02).seasonal_harmonics(1);
        let mean = params.solver(solver).tolerance(1e-4).fit(&samples).unwrap();
        mean.values_in_season(&u, Some(0.1)).unwrap()
    });
    assert!(gap(&exact, &low_rank) < 3e-4);
}

#[test]
fn a_matrix_of_any_shape_holds_the_values_of_its_pairs() {
    let (samples, points) = (series(&rows(2, 12, 3..=8, 4)), Points::fibonacci(7));
    for solver in [Solver::Exact, Solver::LowRank] {
        let fit = params(false).solver(solver).centering(Centering::Raw).fit(&samples).unwrap();
        for (lag, cut) in [(1, 2), (1, 5), (-1, 2), (-1, 5)] {
            let (surface, u, v) = (fit.lag(lag).unwrap(), points.select(0..cut), points.select(cut..7));
            let matrix = surface.matrix(&u, &v).unwrap();
            for j in 0..v.len() {
                let pairs = surface.pairs(&u, &v.select(vec![j; cut])).unwrap();
                assert!(gap(matrix.col_as_slice(j), &pairs) < 1e-9);
            }
        }
    }
}
