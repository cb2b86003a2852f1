//! Predictions against exact kriging with the true covariance.

use faer::prelude::{Col, Solve};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use sphere_core::chord;
use sphericov::{Centering, Covariance, Mat, Matern, Points, Samples};
use sphericov_predict::{Draws, Prediction, Predictor, Targets};

const NOISE: f64 = 0.2;

type Law = fn(&[f64], &[f64]) -> f64;

fn exponential(u: &[f64], v: &[f64]) -> f64 {
    (-chord(u, v) / 0.6).exp()
}

fn patterned(u: &[f64], v: &[f64]) -> f64 {
    let pattern = |u: &[f64]| 1.5 * (5.0 * u[0]).sin();
    pattern(u) * pattern(v) + 0.2 * (0.7 * (u[2] + v[2])).exp() * exponential(u, v)
}

/// Noisy fields on a fixed grid, a column each, which follow an autoregression.
struct World {
    grid: Points,
    law: Law,
    values: Mat<f64>,
    orders: Vec<Vec<usize>>,
}

impl World {
    fn new(law: Law, places: usize, fields: usize, persistence: f64) -> Self {
        let (grid, mut rng) = (Points::fibonacci(places), ChaCha8Rng::seed_from_u64(1));
        let root = Mat::from_fn(places, places, |i, j| law(&grid[i], &grid[j]))
            .llt(faer::Side::Lower)
            .unwrap()
            .L()
            .to_owned();
        let mut normals = || Mat::<f64>::from_fn(places, fields, |_, _| StandardNormal.sample(&mut rng));
        let mut white = normals();
        for (i, t) in (1..fields).flat_map(|t| (0..places).map(move |i| (i, t))) {
            white[(i, t)] =
                persistence * white[(i, t - 1)] + (1.0 - persistence * persistence).sqrt() * white[(i, t)];
        }
        let values = root * white + normals() * NOISE;
        Self {
            grid,
            law,
            values,
            orders: (0..fields).map(|t| sphericov::internal::shuffled(places, t as u64)).collect(),
        }
    }

    fn samples(&self, fields: std::ops::Range<usize>, count: usize) -> Samples {
        let mut samples = Samples::series(2).unwrap();
        for t in fields {
            self.orders[t][..count]
                .iter()
                .for_each(|&i| samples.push(t as i64, &self.grid[i], self.values[(i, t)]).unwrap());
        }
        samples.build().unwrap()
    }

    fn predictor(&self, lags: usize) -> Predictor {
        self.predictor_from(25, lags)
    }

    /// Fitted to so many samples of each of 200 fields.
    fn predictor_from(&self, count: usize, lags: usize) -> Predictor {
        self.predictor_about(Centering::Residual, count, lags)
    }

    fn predictor_about(&self, centering: Centering, count: usize, lags: usize) -> Predictor {
        let samples = self.samples(0..200, count);
        let params = Covariance::params(Matern::new(2.5, 0.6).unwrap()).centering(centering);
        let estimate = params.lags(lags).fit(&samples).unwrap();
        Predictor::params().fit(&estimate, &samples).unwrap()
    }

    /// The RMSE and coverage on the unseen cells of some fields, and the RMSE of kriging with the true law.
    fn score(&self, predictor: &Predictor, fields: std::ops::Range<usize>, count: usize) -> [f64; 3] {
        let (given, mut sums) = (self.samples(fields.clone(), count), [0.0; 3]);
        for t in fields.clone() {
            let (seen, unseen) = self.orders[t].split_at(count);
            let between = |a: &[usize], b: &[usize]| {
                Mat::from_fn(a.len(), b.len(), |i, j| (self.law)(&self.grid[a[i]], &self.grid[b[j]]))
            };
            let system = between(seen, seen) + Mat::<f64>::identity(count, count) * (NOISE * NOISE);
            let exact = between(unseen, seen)
                * system.partial_piv_lu().solve(Col::from_fn(count, |i| self.values[(seen[i], t)]));
            let found = predictor
                .given(&given)
                .unwrap()
                .predict(t as i64, None, &self.grid.select(unseen.iter().copied()))
                .unwrap();
            for ((&i, found), exact) in unseen.iter().zip(found).zip(exact.iter()) {
                let (miss, least) = (self.values[(i, t)] - found.mean, self.values[(i, t)] - exact);
                sums = [
                    sums[0] + miss * miss,
                    sums[1] + f64::from(miss.abs() < 1.96 * found.sd_observed),
                    sums[2] + least * least,
                ];
            }
        }
        let total = (fields.len() * (self.grid.len() - count)) as f64;
        [(sums[0] / total).sqrt(), sums[1] / total, (sums[2] / total).sqrt()]
    }
}

#[test]
fn isotropic_fields_lose_under_two_percent_to_exact_kriging() {
    let world = World::new(exponential, 500, 260, 0.0);
    let predictor = world.predictor(0);
    let [rmse, coverage, exact] = world.score(&predictor, 200..260, 25);
    assert!(rmse < 1.02 * exact && (0.93..0.97).contains(&coverage), "{rmse} {coverage} {exact}");
    assert_eq!(predictor.summary().modes, 0);
}

#[test]
fn patterns_are_found_and_large_fields_match_exact_kriging() {
    let world = World::new(patterned, 1800, 240, 0.0);
    let predictor = world.predictor(0);
    assert!(predictor.summary().modes > 0);
    for (fields, count) in [(200..240, 25), (200..203, 1400)] {
        let [rmse, coverage, exact] = world.score(&predictor, fields, count);
        assert!(
            rmse < 1.08 * exact && (0.92..0.98).contains(&coverage),
            "{count} given: {rmse} {coverage} {exact}"
        );
    }
}

#[test]
fn lags_sharpen_predictions_and_forecasts_decay_to_the_prior() {
    let world = World::new(patterned, 300, 260, 0.85);
    let predictor = world.predictor(1);
    let [rmse, coverage, one_step_only] = world.score(&predictor, 200..260, 25);
    assert!(
        rmse < 0.95 * one_step_only && (0.92..0.98).contains(&coverage),
        "{rmse} {coverage} {one_step_only}"
    );

    let past = world.samples(200..230, 25);
    let at = |step: i64| predictor.given(&past).unwrap().predict(step, None, &world.grid).unwrap();
    let spread = |found: &[Prediction]| found.iter().map(|found| found.sd).sum::<f64>();
    let prior = predictor.prior().predict(0, None, &world.grid).unwrap();
    assert!(spread(&at(229)) < spread(&at(230)) && spread(&at(230)) < 0.8 * spread(&prior));
    assert!(
        at(1 << 40).iter().zip(&prior).all(|(a, b)| (a.mean - b.mean).abs() + (a.sd - b.sd).abs() < 1e-9)
    );
}

#[test]
fn simulations_have_the_predicted_mean_and_spread() {
    let world = World::new(patterned, 1300, 201, 0.0);
    let (predictor, targets) = (world.predictor(0), world.grid.select([5, 5, 400, 900, 1299]));
    for count in [20, 1100] {
        let samples = world.samples(200..201, count);
        let given = predictor.given(&samples).unwrap();
        let draws = given.simulate(200, None, &targets, 2000, 3).unwrap();
        for (row, expected) in draws.row_iter().zip(given.predict(200, None, &targets).unwrap()) {
            let z: Vec<f64> = row.iter().map(|x| (x - expected.mean) / expected.sd).collect();
            assert!(
                z.iter().sum::<f64>().abs() < 0.1 * 2000.0
                    && (z.iter().map(|z| z * z).sum::<f64>() / 2000.0 - 1.0).abs() < 0.12
            );
        }
        assert!((draws.row(0) - draws.row(1)).norm_max() < 1e-3, "one place has one value");
        assert!((given.simulate(200, None, &targets, 2, 3).unwrap() - draws.subcols(0, 2)).norm_max() < 1e-9);
        assert_eq!(
            given.predict(7, None, &targets).unwrap(),
            predictor.prior().predict(7, None, &targets).unwrap()
        );
    }
}

/// The correlations that a covariance matrix has.
fn correlations(covariance: Mat<f64>) -> Mat<f64> {
    let size = covariance.nrows();
    Mat::from_fn(size, size, |i, j| covariance[(i, j)] / (covariance[(i, i)] * covariance[(j, j)]).sqrt())
}

/// The correlations between these rows of draws.
fn sample_correlations(rows: &[faer::RowRef<f64>]) -> Mat<f64> {
    let count = rows[0].ncols();
    let means: Vec<f64> = rows.iter().map(|row| row.sum() / count as f64).collect();
    let centred = Mat::from_fn(rows.len(), count, |i, j| rows[i][j] - means[i]);
    correlations(&centred * centred.transpose())
}

#[test]
fn draws_are_correlated_between_places_and_steps_as_a_dense_solve_says() {
    const PERSISTENCE: f64 = 0.8;
    let world = World::new(exponential, 900, 203, PERSISTENCE);
    // The dense solve knows that the mean is zero. An estimated one would add its own lasting error to the draws.
    let predictor = world.predictor_about(Centering::None, 150, 1);
    let between = |a: &[(usize, usize)], b: &[(usize, usize)]| {
        Mat::from_fn(a.len(), b.len(), |i, j| {
            exponential(&world.grid[a[i].0], &world.grid[b[j].0])
                * PERSISTENCE.powi(a[i].1.abs_diff(b[j].1) as i32)
        })
    };
    let patch = sphere_core::Neighbours::new(&world.grid).nearest(&world.grid[450], 24, |_| true);
    let probes: Vec<(usize, usize)> = (200..203).flat_map(|t| patch.iter().map(move |&i| (i, t))).collect();
    // Few samples are all used, and a few targets are drawn at once. Many of each are taken in pieces.
    for (count, targets) in [(25, patch.clone()), (300, (0..900).collect())] {
        let seen: Vec<(usize, usize)> =
            (200..203).flat_map(|t| world.orders[t][..count].iter().map(move |&i| (i, t))).collect();
        let system = between(&seen, &seen) + Mat::<f64>::identity(seen.len(), seen.len()) * (NOISE * NOISE);
        let cross = between(&seen, &probes);
        let exact = correlations(
            between(&probes, &probes) - cross.transpose() * system.partial_piv_lu().solve(&cross),
        );

        let (samples, points) = (world.samples(200..203, count), world.grid.select(targets.iter().copied()));
        let (given, mut draws) = (predictor.given(&samples).unwrap(), Draws::new(2000, 1));
        let drawn = [200, 201, 202].map(|t| given.draw(&Targets::new(t, None, &points), &mut draws).unwrap());
        let row =
            |&(i, t): &(usize, usize)| drawn[t - 200].row(targets.iter().position(|&own| own == i).unwrap());
        let found = sample_correlations(&probes.iter().map(row).collect::<Vec<_>>());
        for lag in 0..3 {
            // Over the pairs that are clearly correlated, independent draws would give a slope of 0.
            let pairs = (0..probes.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let pairs: Vec<_> = pairs.filter(|&(a, b)| probes[a].1 - probes[b].1 == lag).collect();
            let clear = || pairs.iter().filter(|&&pair| exact[pair] > 0.1);
            let slope =
                clear().map(|&pair| found[pair]).sum::<f64>() / clear().map(|&pair| exact[pair]).sum::<f64>();
            let miss = |pair: &(usize, usize)| (found[*pair] - exact[*pair]).abs();
            let rms = (pairs.iter().map(|pair| miss(pair).powi(2)).sum::<f64>() / pairs.len() as f64).sqrt();
            let own_past =
                pairs.iter().filter(|&&(a, b)| probes[a].0 == probes[b].0).map(miss).fold(0.0, f64::max);
            // With 2,000 draws, chance alone moves a correlation by 0.022.
            assert!(
                (slope - 1.0).abs() < 0.1 && rms < 0.04 && own_past < 0.12,
                "{count} given, lag {lag}: {slope} {rms} {own_past}"
            );
        }
    }
}

#[test]
fn weighted_sums_have_the_mean_and_variance_of_a_dense_solve() {
    const PERSISTENCE: f64 = 0.8;
    let world = World::new(exponential, 900, 203, PERSISTENCE);
    let predictor = world.predictor_from(150, 1);
    let between = |a: &[(usize, usize)], b: &[(usize, usize)]| {
        Mat::from_fn(a.len(), b.len(), |i, j| {
            exponential(&world.grid[a[i].0], &world.grid[b[j].0])
                * PERSISTENCE.powi(a[i].1.abs_diff(b[j].1) as i32)
        })
    };
    let cap = Vec::from_iter((0..900).filter(|&i| world.grid[i][0] > 0.3));
    let (points, share) = (world.grid.select(cap.iter().copied()), 1.0 / cap.len() as f64);
    let probes = Vec::from_iter((200..203).flat_map(|t| cap.iter().map(move |&i| (i, t))));
    for count in [25, 300] {
        let seen =
            Vec::from_iter((200..203).flat_map(|t| world.orders[t][..count].iter().map(move |&i| (i, t))));
        let system = between(&seen, &seen) + Mat::<f64>::identity(seen.len(), seen.len()) * (NOISE * NOISE);
        let (cross, samples) = (between(&seen, &probes), world.samples(200..203, count));
        let gain = system.partial_piv_lu().solve(&cross);
        let errors = between(&probes, &probes) - cross.transpose() * &gain;
        let means = gain.transpose() * Col::from_fn(seen.len(), |i| world.values[seen[i]]);
        // One step, the mean of three, and a change.
        for steps in [[0.0, 1.0, 0.0], [1.0 / 3.0; 3], [0.0, -1.0, 1.0]] {
            let weights = Col::from_fn(probes.len(), |i| share * steps[probes[i].1 - 200]);
            let sd = (weights.transpose() * &errors * &weights).sqrt();
            let term =
                |t: usize| (Targets::new(200 + t as i64, None, &points), vec![share * steps[t]; cap.len()]);
            let terms = Vec::from_iter((0..3).filter(|&t| steps[t] != 0.0).map(term));
            let found = predictor.given(&samples).unwrap().sum(&terms).unwrap();
            let (miss, ratio) =
                ((found.mean - weights.transpose() * &means) / sd, found.variance.sqrt() / sd);
            assert!(miss.abs() < 0.6 && (ratio - 1.0).abs() < 0.15, "{count} {steps:?}: {miss} {ratio}");
        }
    }
    let unweighted = [(Targets::new(200, None, &points), vec![1.0])];
    assert!(predictor.prior().sum(&unweighted).is_err());
}

#[test]
fn two_maps_of_one_step_are_drawn_as_parts_of_one_field() {
    let world = World::new(exponential, 500, 200, 0.0);
    for lags in [0, 1] {
        let (predictor, mut draws) = (world.predictor_from(100, lags), Draws::new(2000, 1));
        // A pole, the other pole, and a place beside that.
        let places = [0, 499, 498];
        let drawn = places.map(|i| {
            predictor.prior().draw(&Targets::new(7, None, &world.grid.select([i])), &mut draws).unwrap()
        });
        let found = sample_correlations(&drawn.each_ref().map(|draws| draws.row(0)));
        for (a, b) in [(0, 1), (1, 2)] {
            let exact = exponential(&world.grid[places[a]], &world.grid[places[b]]);
            assert!((found[(a, b)] - exact).abs() < 0.1, "{} against {exact}", found[(a, b)]);
        }
    }
}

#[test]
fn constant_values_and_repeated_places_are_handled() {
    for varied in [0.0, 1.0] {
        let (mut samples, places) = (Samples::series(2).unwrap(), Points::fibonacci(3));
        (0..1500).for_each(|i| {
            samples.push(i as i64 / 100, &places[i % 3], 5.0 + varied * ((i / 100) as f64).sin()).unwrap()
        });
        let samples = samples.build().unwrap();
        let predictor =
            Predictor::params().fit(&Covariance::auto().lags(1).fit(&samples).unwrap(), &samples).unwrap();
        let found = predictor.given(&samples).unwrap().predict(2, None, &places).unwrap();
        assert!(
            found
                .iter()
                .all(|found| (found.mean - 5.0 - varied * 2f64.sin()).abs() < 0.01 && found.sd < 0.05),
            "{found:?}"
        );
    }
}

#[test]
fn each_prediction_has_the_mean_of_its_own_places_and_season() {
    let mut samples = Samples::series(2).unwrap();
    for (i, u) in Points::fibonacci(480).iter().enumerate() {
        let (step, season) = (i as i64 % 24, (i % 12) as f64 / 12.0);
        samples
            .push(step, u, u[2] * (std::f64::consts::TAU * season).cos() + 0.1 * (i as f64).sin())
            .unwrap();
        samples.set_season(step, season).unwrap();
    }
    let samples = samples.build().unwrap();
    let fit = Covariance::params(Matern::new(2.5, 1.0).unwrap()).seasonal_harmonics(1).fit(&samples).unwrap();
    let predictor = Predictor::params().fit(&fit, &samples).unwrap();
    let (prior, places) = (predictor.prior(), Points::fibonacci(4));
    // A twin that remembers no earlier question is asked for all places at once.
    let twin = |season| {
        Predictor::params().fit(&fit, &samples).unwrap().prior().predict(0, Some(season), &places).unwrap()
    };
    let twins = [0.0, 0.5].map(twin);
    for (place, season) in [(0, 0.0), (0, 0.0), (0, 0.5), (3, 0.5)] {
        let at = places.select([place]);
        let mean = twins[usize::from(season > 0.0)][place].mean;
        assert!((mean - at[0][2] * (std::f64::consts::TAU * season).cos()).abs() < 0.1, "{mean}");
        assert!((prior.predict(0, Some(season), &at).unwrap()[0].mean - mean).abs() < 1e-12);
    }
}

#[test]
fn a_draw_of_a_smooth_field_shows_no_edges_of_pieces() {
    const SIDE: usize = 80;
    let smooth = |u: &[f64], v: &[f64]| {
        let x = chord(u, v) / 0.25;
        (1.0 + x + x * x / 3.0) * (-x).exp()
    };
    let world = World::new(smooth, 500, 200, 0.0);
    let cell =
        |i: usize| sphericov::Point::from_lat_lon(0.5 * (i / SIDE) as f64, 0.5 * (i % SIDE) as f64).unwrap();
    let (predictor, map) = (world.predictor_from(100, 0), (0..SIDE * SIDE).map(cell).collect::<Points>());
    let draws = predictor.prior().simulate(0, None, &map, 40, 1).unwrap();
    // The steps between neighbours have about one variance everywhere. An edge would have a far larger one.
    let step = |i: usize| (draws.row(i + SIDE) - draws.row(i)).norm_l2();
    let mut steps: Vec<f64> = (0..SIDE * (SIDE - 1)).map(step).collect();
    steps.sort_by(f64::total_cmp);
    let ratio = steps[steps.len() - 1] / steps[steps.len() / 2];
    assert!(ratio < 1.8, "{ratio}");
}

#[test]
fn moving_on_changes_no_prediction_before_or_after() {
    let world = World::new(exponential, 100, 200, 0.8);
    let (predictor, samples) = (world.predictor(1), world.samples(0..40, 25));
    let given = predictor.given(&samples).unwrap();
    let means = |given: &sphericov_predict::Conditioned| {
        [3, 29, 30, 39].map(|step| given.predict(step, None, &world.grid).unwrap()[7].mean)
    };
    let expected = means(&given);
    assert!(expected[1] != expected[2] && means(&given.moved_on(30)) == expected);
    // A second step this short lets nothing go.
    assert_eq!(means(&given.moved_on(10).moved_on(30)), expected);
}
