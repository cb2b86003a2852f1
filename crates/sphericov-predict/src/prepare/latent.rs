//! Values beyond a bound for the samples that lie at it, so that a fit can treat all of them as Gaussian.
//!
//! They are drawn by stochastic EM under a small working model. A sample's anomaly from its place's mean is
//!
//! ```text
//! a = β·(mean anomaly of its neighbours) + γ·(what that left at the same place in the steps beside it) + τ·noise
//! ```

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use sphere_core::{Neighbours, chord};
use sphericov::{Field, Samples};
use statrs::function::erf::{erfc, erfc_inv};

use super::bounds::beyond;

const NEIGHBOURS: usize = 4;
/// The sweeps that settle the places' means, and those that draw.
const SWEEPS: [usize; 2] = [12, 16];
/// A place with fewer visits than this has no mean of its own.
const VISITS: u32 = 8;
/// β and γ are at most these, which keeps the working model stationary.
const MOST_SLOPES: [f64; 2] = [0.99, 0.9];

/// A standard normal number beyond z, from a uniform one.
fn draw_beyond(z: f64, uniform: f64) -> f64 {
    let (root, uniform) = (std::f64::consts::SQRT_2, uniform.max(1e-12));
    if z > 8.0 { z - uniform.ln() / z } else { root * erfc_inv(uniform * erfc(z / root)) }
}

/// Each sample's nearest in its field, with weights that fall with the square of the distance and sum to 1 or 0.
fn neighbours(field: &Field) -> Vec<[(u32, f32); NEIGHBOURS]> {
    let points = field.points();
    let tree = Neighbours::new(&points);
    let of_sample = |i: usize| {
        let near = tree.nearest(&points[i], NEIGHBOURS, |j| j != i);
        let weight = |j: usize| (chord(&points[i], &points[j]) + 1e-9).powi(-2);
        let total: f64 = near.iter().map(|&j| weight(j)).sum();
        std::array::from_fn(|k| {
            near.get(k).map_or((0, 0.0), |&j| ((field.rows().start + j) as u32, (weight(j) / total) as f32))
        })
    };
    (0..points.len()).map(of_sample).collect()
}

/// Replaces each value whose side is not 0 by a draw from beyond it.
pub(super) fn draw(samples: &Samples, sides: &[i8], values: &mut [f64]) {
    let (fields, visits): (Vec<Field>, _) = (samples.fields().collect(), samples.visits());
    let near: Vec<_> = fields.par_iter().flat_map_iter(neighbours).collect();
    // The places that are seen seldom share the last mean.
    let group = |&place: &u32| if visits[place as usize] >= VISITS { place as usize } else { visits.len() };
    let groups: Vec<usize> = fields.iter().flat_map(|field| field.place_indices()).map(group).collect();
    let (mut beside, mut last) = (vec![[None; 2]; values.len()], vec![None; visits.len()]);
    for field in fields.iter().filter(|_| samples.is_series()) {
        for (row, &place) in field.rows().zip(field.place_indices()) {
            if let Some((_, before)) =
                last[place as usize].replace((field.key(), row)).filter(|last| last.0 + 1 == field.key())
            {
                (beside[row][0], beside[before][1]) = (Some(before as u32), Some(row as u32));
            }
        }
    }
    let (bounds, count) = (values.to_vec(), values.len() as f64);
    let piled = || (0..sides.len()).filter(|&row| sides[row] != 0).map(|row| (row, f64::from(sides[row])));
    let means = |values: &[f64]| {
        let mut sums = vec![[0.0, f64::MIN_POSITIVE]; visits.len() + 1];
        groups
            .iter()
            .zip(values)
            .for_each(|(&group, value)| sums[group] = [sums[group][0] + value, sums[group][1] + 1.0]);
        sums.into_iter().map(|[sum, count]| sum / count).collect::<Vec<f64>>()
    };

    // Tobit's model by EM: each value beyond its bound is its conditional mean.
    let mut hidden = 0.0;
    for _ in 0..SWEEPS[0] {
        let means = means(values);
        let squares: f64 =
            values.iter().zip(&groups).map(|(value, &group)| (value - means[group]).powi(2)).sum();
        let sd = ((squares + std::mem::take(&mut hidden)) / count).sqrt().max(1e-150);
        for (row, side) in piled() {
            let (mean, variance) = beyond(side * (bounds[row] - means[groups[row]]) / sd);
            values[row] = means[groups[row]] + side * sd * mean;
            hidden += sd * sd * variance;
        }
    }

    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    for _ in 0..SWEEPS[1] {
        let means = means(values);
        let mut anomalies: Vec<f64> =
            values.iter().zip(&groups).map(|(value, &group)| value - means[group]).collect();
        let around = |all: &[f64], row: usize| {
            near[row].iter().map(|&(j, weight)| f64::from(weight) * all[j as usize]).sum::<f64>()
        };
        let in_time = |all: &[f64], row: usize| {
            0.5 * beside[row].iter().flatten().map(|&j| all[j as usize]).sum::<f64>()
        };
        // A slope by least squares, and what it leaves.
        let regress = |all: &[f64], regressor: &dyn Fn(&[f64], usize) -> f64, most: f64| {
            let own: Vec<f64> = (0..all.len()).map(|row| regressor(all, row)).collect();
            let dot = rkhs_solve::dense::dot;
            let slope = (dot(&own, all) / (dot(&own, &own) + f64::MIN_POSITIVE)).clamp(0.0, most);
            (slope, all.iter().zip(own).map(|(value, x)| value - slope * x).collect::<Vec<f64>>())
        };
        let (beta, left) = regress(&anomalies, &around, MOST_SLOPES[0]);
        let (gamma, noise) = regress(&left, &in_time, MOST_SLOPES[1]);
        let tau = (rkhs_solve::dense::dot(&noise, &noise) / count).sqrt().max(1e-150);
        for (row, side) in piled() {
            let mean = means[groups[row]] + beta * around(&anomalies, row) + gamma * in_time(&left, row);
            values[row] = mean + side * tau * draw_beyond(side * (bounds[row] - mean) / tau, rng.random());
            anomalies[row] = values[row] - means[groups[row]];
        }
    }
}
