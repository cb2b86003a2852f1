//! The likelihood against a dense density, and its gradient against central differences.

use rand::{RngExt, SeedableRng};
use sphere_core::Points;

use super::*;
use crate::Data;
use crate::condition::law::Law;
use crate::fit::basis::Eigenbasis;
use crate::fit::blocks::Sampler;
use crate::fit::maximum::row_sums;
use crate::fit::state::Prior;
use crate::model::barrier::Barrier;
use crate::model::local::{Local, Persistence};
use crate::model::mixing::{Joint, Mixing};
use crate::model::scores::Scores;

/// Three steps of so many samples among 150 places, with their own times and errors.
fn data(count: usize) -> Data {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let points = Points::fibonacci(150)
        .select((0..3 * count).map(|i| 7 * (i % count) % 150 + i / count % 2).map(|i| i % 150));
    let steps: Vec<i64> = (0..3 * count).map(|i| (i / count) as i64).collect();
    let mut numbers = || (0..3 * count).map(|_| rng.random()).collect::<Vec<f64>>();
    let data = Data::new(&points, &steps, &numbers()).unwrap();
    data.with_times(&numbers()).unwrap().with_errors(&numbers()).unwrap()
}

/// One pool of all the samples, and a model with every part.
fn setting(data: &Data) -> (Training, FitState) {
    let sampler = Sampler { data, offset: 0.0, unit: 1.0, has_lags: true, seed: 0 };
    let sampling = sampler.sampling(sampler.blocks(&[vec![0, 1, 2]], 10_000));
    let basis = Eigenbasis::new(&sampling.places, 12, None, None).unwrap();
    let weights = Mat::from_fn(basis.len(), FIRST_MODE + 2, |m, k| 0.15 * ((3 * m + 7 * k) as f64).sin());
    let scores = Scores::new(Mat::from_fn(2, 2, |i, j| [[0.5, 0.2], [-0.3, 0.4]][i][j]));
    let is_open = |lat: f64, lon: f64| lon.abs() > 9.0 || lat > 50.0;
    let wall = Some(Barrier::new([-90.0, 90.0, -180.0, 180.0], 5.0, is_open).unwrap());
    let law = Anomalies { dimension: 2, local: Local::noise_alone(0.0, wall), scores };
    let mut state = FitState::new(law, weights);
    state.restart(0.0);
    for (kind, log_range) in [
        (Persistence::Moving, -0.5),
        (Persistence::Moving, -1.5),
        (Persistence::Lasting, -1.0),
        (Persistence::Own, -6.0),
    ] {
        state.add_rung(kind, log_range, 0.0, 0.3);
    }
    state.free_drift();
    (state.law.local.drift, state.law.local.has_ellipses) = ([0.1, -0.2, 0.3], true);
    (Training::new(sampling, &basis).unwrap(), state)
}

#[test]
fn the_gradient_matches_central_differences() {
    let (training, state) = setting(&data(40));
    check_gradient(&training, &state, Varying::SizesAndEllipses, 9 + 13 + 8 * 4 - 2);
}

#[test]
fn so_does_that_of_three_variables() {
    let own = data(14);
    let (training, mut state) = setting(
        &Data::of_variables(&[(&own, [0.0, 1.0]), (&own, [0.5, 2.0]), (&data(12), [1.0, -1.0])]).unwrap(),
    );
    state.law.local.joint =
        Some(Joint { mark: 0, variable: 0, noises: vec![[-1.0, 0.8], [-0.5, 0.3], [-1.5, 1.0]] });
    state.priors.extend([Prior::normal(0.0, 1.0); 3]);
    for (j, rung) in state.law.local.rungs.iter_mut().enumerate() {
        // The first field's variables are not correlated at all.
        let wave = |k: usize| ((j * (k + 1)) as f64).sin();
        rung.mixing = Some(Mixing {
            log_sds: std::array::from_fn(|k| wave(k) - 1.0),
            tilts: std::array::from_fn(wave),
        });
        let prior = |k: usize| if k < 9 && k % 6 < 3 { Prior::normal(0.0, 1.0) } else { Prior::HELD };
        state.priors.extend((0..Mixing::SCALARS).map(prior));
    }
    check_gradient(&training, &state, Varying::Nothing, 8 + 10 + 3 + 4 * 6);
}

fn check_gradient(training: &Training, state: &FitState, varying: Varying, parameters: usize) {
    let blocks: Vec<&VecchiaBlock> = training.sampling.blocks.iter().collect();
    assert!(blocks.iter().any(|block| block.given > 0));
    let functions = blocks[0].gather(&training.values(&state.weights), state.weights.ncols());
    let table = blocks[0].table(&state.law, &training.sampling.places, &functions);
    let diagonal = state.law.diagonal(&table, 0..table.len(), 0);
    let variances = state.law.variances(&table, 0..table.len());
    assert!(variances.iter().zip(diagonal).all(|([own, _], of_pair)| (own / of_pair - 1.0).abs() < 1e-12));
    let likelihood = Likelihood::new(training, &blocks, state, varying, 1.0);
    let each = likelihood.of_blocks(&state.law, &state.weights, true).unwrap().1;
    let (found, by_block) = (likelihood.gradient(&each), row_sums(&likelihood.slopes(&each)));
    assert!((dense::column(&found) - dense::column(&by_block)).norm_max() < 1e-10);
    assert_eq!(found.len(), parameters);
    for (index, found) in found.into_iter().enumerate() {
        let at = |step: f64| {
            let (mut theta, mut moved) = (likelihood.read(state), state.clone());
            theta[index] += step;
            likelihood.write(&theta, &mut moved.law, &mut moved.weights);
            likelihood.loss(&moved.law, &moved.weights).unwrap()
        };
        let expected = (at(1e-5) - at(-1e-5)) / 2e-5;
        assert!((found - expected).abs() < 1e-6, "parameter {index}: {found} against {expected}");
    }
}

#[test]
fn one_block_has_the_dense_density_and_several_come_near_it() {
    for (count, tolerance) in [(20, 1e-12), (100, 0.03)] {
        let (training, state) = setting(&data(count));
        let blocks: Vec<&VecchiaBlock> = training.sampling.blocks.iter().collect();
        let (at_places, mut sites, mut values) =
            (training.values(&state.weights), state.law.sites(0), Vec::new());
        for (block, i) in
            blocks.iter().flat_map(|block| (block.given..block.places.len()).map(move |i| (block, i)))
        {
            let (place, functions) =
                (&training.sampling.places[block.places[i]], at_places.col_as_slice(block.places[i]));
            sites.push(block.times[i], block.errors[i], |numbers| {
                state.law.describe(place, functions, numbers)
            });
            values.push(block.values[i] - functions[0]);
        }
        assert_eq!(values.len(), 3 * count);
        let all = 0..values.len();
        let (eigenvalues, vectors) =
            dense::eigen(state.law.between_samples(&state.law.table(&sites), all.clone(), all).as_ref())
                .unwrap();
        let term =
            |(k, x): (usize, &f64)| 0.5 * (x.ln() + dense::dot(vectors.col_as_slice(k), &values).powi(2) / x);
        let dense: f64 = eigenvalues.iter().enumerate().map(term).sum();
        let found = Likelihood::new(&training, &blocks, &state, Varying::Nothing, 1.0)
            .loss(&state.law, &state.weights)
            .unwrap();
        assert!((found - dense).abs() < tolerance * values.len() as f64, "{found} against {dense}");
    }
}
