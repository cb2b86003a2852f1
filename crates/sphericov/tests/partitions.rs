//! A record in partitions gives what the whole does.

mod common;

use common::{Row, dense_moment, distance, gap, gridded, probes, rows, series};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sphericov::{Centering, Covariance, Error, Matern, Partition, Penalty, Samples, Solver};

/// Partitions that start at these keys, each with `borrowed` earlier steps.
fn cut(samples: &Samples, starts: &[i64], borrowed: i64) -> Vec<Partition> {
    let keys: Vec<i64> = samples.fields().flat_map(|field| field.rows().map(move |_| field.key())).collect();
    let ends = starts[1..].iter().map(|start| start - 1).chain([i64::MAX]);
    let partition = |(&start, end): (&i64, i64)| {
        Partition::new(samples.filter(|row| (start - borrowed..=end).contains(&keys[row])).ok(), start..=end)
    };
    starts.iter().zip(ends).map(partition).collect()
}

/// A series with a yearly cycle of twelve steps.
fn seasonal(rows: &[Row]) -> Samples {
    let mut samples = Samples::series(2).unwrap();
    for (step, place, value) in rows {
        let season = *step as f64 / 12.0;
        let cycle = place[2] * (std::f64::consts::TAU * season).cos();
        samples.push(*step, place, 280.0 + value + cycle).unwrap();
        samples.set_season(*step, season).unwrap();
    }
    samples.build().unwrap()
}

fn assert_close(found: &Covariance, expected: &Covariance, tolerance: f64) {
    let points = probes(2, 1);
    for season in [None, Some(0.1)] {
        let [found, expected] = [found, expected].map(|fit| {
            let values = fit.mean().values_in_season(&points, season).unwrap();
            values
                .into_iter()
                .map(|value| value % 280.0)
                .map(|x| if x > 140.0 { x - 280.0 } else { x })
                .collect::<Vec<_>>()
        });
        assert!(gap(&found, &expected) < 3.0 * tolerance, "the means differ by {}", gap(&found, &expected));
    }
    for lag in 0..=expected.max_lag() as i64 {
        let distance = distance(found.lag(lag).unwrap(), expected.lag(lag).unwrap());
        assert!(distance < tolerance, "lag {lag} differs by {distance}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_partition_gives_the_dense_solution(starts in prop::collection::btree_set(1..16i64, 1..8), seed in 0..100u64) {
        // Steps 5 and 6 are a gap, and the last partitions may be empty.
        let mut rows = rows(2, 12, 1..=5, seed);
        rows.retain(|row| !(5..=6).contains(&row.0));
        let starts: Vec<i64> = [0].into_iter().chain(starts).collect();
        let operator = Matern::new(2.5, 0.8).unwrap();
        let params = Covariance::params(operator).penalty(0.05).centering(Centering::None).lags(3).tolerance(1e-9);
        let fit = params.fit_partitions(&cut(&series(&rows), &starts, 3), None).unwrap();
        let [u, v] = [1, 2].map(|seed| probes(2, seed));
        for lag in 0..=3 {
            let found = fit.unprojected(lag).unwrap().pairs(&u, &v).unwrap();
            prop_assert!(gap(&found, &dense_moment(&rows, &operator, 0.05, lag, &u, &v)) < 1e-6);
        }
    }
}

#[test]
fn a_grid_gives_the_same_seasonal_mean_lags_and_noise() {
    let samples = seasonal(&gridded(rows(2, 50, 40..=90, 3), 120));
    let params = Covariance::params(Matern::new(2.5, 0.8).unwrap())
        .penalty(Penalty::Rate(1.0))
        .mean_penalty(Penalty::Rate(1.0))
        .seasonal_harmonics(2)
        .lags(2)
        .tolerance(1e-6);
    let whole = params.fit(&samples).unwrap();
    let parts = cut(&samples, &[0, 1, 2, 20, 33], 2);
    let joined = parts[1..].iter().try_fold(parts[0].clone(), Partition::join).unwrap();
    for parts in [parts, vec![joined.caching(false).memory(0)]] {
        let fit = params.fit_partitions(&parts, None).unwrap();
        assert_close(&fit, &whole, 1e-5);
        assert!((fit.noise_variance() / whole.noise_variance() - 1.0).abs() < 1e-4);
    }
}

#[test]
fn more_places_than_any_pass_carries_give_the_same_within_the_tolerance() {
    let rows = rows(2, 1200, 25..=35, 4);
    let params = Covariance::params(Matern::new(2.5, 1.5).unwrap()).penalty(0.1).mean_penalty(0.01);
    let cases = [
        (params.clone().seasonal_harmonics(1).lags(1), seasonal(&rows)),
        (params.centering(Centering::Raw), series(&rows)),
    ];
    for (params, samples) in cases {
        let fit = params.fit_partitions(&cut(&samples, &[0, 100, 700], 1), None).unwrap();
        assert_close(&fit, &params.fit(&samples).unwrap(), 1e-2);
        assert_close(&fit, &params.fit_partitions(&cut(&samples, &[0, 555], 1), None).unwrap(), 1e-8);
    }
}

#[test]
fn choices_from_a_quarter_of_the_fields_come_near_the_automatic_fit_of_all() {
    let mut rows = gridded(rows(2, 400, 60..=60, 5), 300);
    // Each station has an offset of its own, and the north is livelier.
    rows.iter_mut().for_each(|(_, u, value)| *value = *value * (1.5 + u[2]) + (1e3 * u[0]).sin());
    let samples = series(&rows);
    let params = Covariance::auto().lags(1);
    let choices = params.choose(&samples.filter(|row| row < 6000).unwrap()).unwrap();
    let fit = params.fit_partitions(&cut(&samples, &[0, 130, 300], 1), Some(&choices)).unwrap();
    let whole = params.fit(&samples).unwrap();
    assert!(fit.is_shrunk() && fit.mean().has_fine_part());
    let [found, expected] = [&fit, &whole].map(|fit| fit.mean().values(samples.places()).unwrap());
    assert!(gap(&found, &expected) < 0.03, "{}", gap(&found, &expected));
    for lag in 0..=1 {
        let distance = distance(fit.lag(lag).unwrap(), whole.lag(lag).unwrap());
        assert!(distance < 0.1, "{distance}");
    }
}

#[test]
fn partitions_that_would_lose_or_repeat_a_pair_are_refused() {
    let samples = series(&rows(2, 10, 4..=4, 6));
    let params = Covariance::params(Matern::new(2.5, 0.8).unwrap()).penalty(0.1).mean_penalty(0.1).lags(2);
    let refusal = |parts: Vec<Partition>| params.fit_partitions(&parts, None).unwrap_err().to_string();
    assert!(refusal(cut(&samples, &[0, 5], 1)).contains("starts at step 5 also needs step 3"));
    let twice = vec![Partition::new(samples.clone(), 0..=5), Partition::new(samples.clone(), 5..=9)];
    assert!(refusal(twice).contains("field 5 lies within the keys of two partitions"));
    assert_eq!(params.fit_partitions(&Partition::new(None, 0..=9), None).unwrap_err(), Error::Empty);
    let parts = cut(&samples, &[0, 5], 2);
    assert!(parts[1].clone().join(&parts[0]).is_err());
    assert!(Covariance::auto().fit_partitions(&parts, None).is_err());
    assert!(params.solver(Solver::Exact).fit_partitions(&parts, None).is_err());
}
