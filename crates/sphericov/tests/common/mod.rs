//! Data and a dense reference solver for the tests.
#![allow(dead_code)]

use faer::prelude::{Col, Mat, Solve};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sphere_core::{Quadrature, chord, surface_area};
use sphericov::{Operator, Points, Samples, Surface};

pub type Row = (i64, Vec<f64>, f64);

/// A noisy field of rank three with a mean, seen at `counts` places in each of `fields` consecutive steps.
pub fn rows(dimension: usize, fields: i64, counts: std::ops::RangeInclusive<usize>, seed: u64) -> Vec<Row> {
    let (mut rng, mut rows, mut scores) = (ChaCha8Rng::seed_from_u64(seed), Vec::new(), [0.0; 3]);
    for field in 0..fields {
        scores = [scores[2], scores[0], scores[1]].map(|x| 0.5 * x + rng.random_range(-1.5..1.5));
        for u in Points::uniform(dimension, rng.random_range(counts.clone()), &mut rng).unwrap().iter() {
            let signal = scores[0] * u[0]
                + scores[1] * (3.0 * u[1] * u[2]).sin()
                + scores[2] * (4.0 * (u[2] - 1.0)).exp();
            rows.push((field, u.to_vec(), 0.5 * u[1] + signal + rng.random_range(-0.2..0.2)));
        }
    }
    rows
}

pub fn series(rows: &[Row]) -> Samples {
    let mut samples = Samples::series(rows[0].1.len() - 1).unwrap();
    rows.iter().for_each(|(field, place, value)| samples.push(*field, place, *value).unwrap());
    samples.build().unwrap()
}

/// Moves every sample to the nearest of `count` fixed places.
pub fn gridded(rows: Vec<Row>, count: usize) -> Vec<Row> {
    let grid = Points::fibonacci(count);
    let tree = sphere_core::Neighbours::new(&grid);
    rows.into_iter()
        .map(|(field, u, value)| (field, grid[tree.nearest(&u, 1, |_| true)[0]].to_vec(), value))
        .collect()
}

/// The lag's minimiser for a zero mean at pairs of points, from an LU solve over all pairs of samples.
pub fn dense_moment(
    rows: &[Row],
    operator: &dyn Operator,
    penalty: f64,
    lag: i64,
    u: &Points,
    v: &Points,
) -> Vec<f64> {
    let kernel = operator.kernel().unwrap();
    let k = |a: &[f64], b: &[f64]| kernel.at(chord(a, b));
    let all = (0..rows.len()).flat_map(|a| (0..rows.len()).map(move |b| (a, b)));
    let pairs: Vec<_> = all
        .filter(|&(a, b)| a != b && rows[a].0 == rows[b].0 + lag)
        .map(|(a, b)| (&rows[a], &rows[b]))
        .collect();
    let in_block = |field: i64| pairs.iter().filter(|pair| pair.0.0 == field).count() as f64;
    let blocks = pairs.iter().map(|pair| pair.0.0).collect::<std::collections::HashSet<_>>().len() as f64;
    let ridge = penalty * blocks / surface_area(u.dimension()).powi(2);
    let system = Mat::from_fn(pairs.len(), pairs.len(), |i, j| {
        k(&pairs[i].0.1, &pairs[j].0.1) * k(&pairs[i].1.1, &pairs[j].1.1)
            + if i == j { ridge * in_block(pairs[i].0.0) } else { 0.0 }
    });
    let beta = system.partial_piv_lu().solve(Col::from_fn(pairs.len(), |i| pairs[i].0.2 * pairs[i].1.2));
    u.iter()
        .zip(v.iter())
        .map(|(u, v)| {
            pairs.iter().zip(beta.iter()).map(|((a, b), beta)| beta * k(u, &a.1) * k(v, &b.1)).sum()
        })
        .collect()
}

pub fn probes(dimension: usize, seed: u64) -> Points {
    Points::uniform(dimension, 20, &mut ChaCha8Rng::seed_from_u64(seed)).unwrap()
}

/// The largest difference as a share of the largest expected value.
pub fn gap(found: &[f64], expected: &[f64]) -> f64 {
    assert!(found.len() == expected.len() && found.iter().all(|x| x.is_finite()));
    let peak = |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, |peak, x| x.abs().max(peak));
    peak(&mut found.iter().zip(expected).map(|(a, b)| a - b)) / peak(&mut expected.iter().copied())
}

/// The relative L² distance between two surfaces, by quadrature.
pub fn distance(found: Surface, expected: Surface) -> f64 {
    let rule = Quadrature::product(2, 44).unwrap();
    let [found, expected] = [found, expected].map(|surface| {
        let values = surface.matrix(rule.points(), rule.points()).unwrap();
        Mat::from_fn(values.nrows(), values.ncols(), |i, j| {
            values[(i, j)] * (rule.weights()[i] * rule.weights()[j]).sqrt()
        })
    });
    (found - &expected).norm_l2() / expected.norm_l2()
}
