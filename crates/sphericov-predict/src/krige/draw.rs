//! Sequential simulation of the prediction errors, within a field and from one field to the next.
//!
//! A draw is the prediction plus its standard deviation times a standardised error. Most of that error is drawn
//! [piece by piece](super::pieces), given the errors drawn so far. The share that is the mean's error is one smooth field
//! for all time.

use std::collections::HashMap;
use std::f64::consts::{SQRT_2, TAU};

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::chord;
use sphere_gp::internal::{Layer, NEVER};
use sphericov::internal::{evenly_spaced, hash_words};
use sphericov::{Points, Result};

use super::given::Given;
use super::pieces::{DRAWN, DrawPiece};
use crate::Targets;

/// The waves that make up the lasting part of one draw.
const WAVES: usize = 12;
/// The targets about which its range is measured.
const PROBES: usize = 16;

/// The standardised errors of the last fields that were drawn, latest first.
#[derive(Debug, Clone)]
pub(crate) struct Chain {
    pub count: usize,
    seed: u64,
    /// How many maps have been drawn of each field.
    maps: HashMap<i64, u64>,
    past: Vec<(i64, Layer, Mat<f64>)>,
    /// That of the lasting part, which the first map sets.
    range: Option<f64>,
}

impl Chain {
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed, maps: HashMap::new(), past: Vec::new(), range: None }
    }

    /// The random numbers of each draw, for one more map of a field. No two maps share any.
    pub fn streams(&mut self, key: i64) -> Vec<ChaCha8Rng> {
        let earlier = *self.maps.entry(key).and_modify(|count| *count += 1).or_insert(0);
        let seed = if earlier == 0 { self.seed } else { hash_words([self.seed, earlier]) };
        let stream = |draw: usize| {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            rng.set_stream(key as u64);
            rng.set_word_pos((draw as u128) << 36);
            rng
        };
        (0..self.count).map(stream).collect()
    }

    /// One draw of a field with the covariance exp(−d²/2ℓ²), as a sum of random waves. It is the same in every map.
    fn lasting(&self, draw: usize, points: &Points, range: f64) -> Vec<f64> {
        let mut rng = ChaCha8Rng::seed_from_u64(hash_words([self.seed, u64::MAX, draw as u64]));
        let mut values = vec![0.0; points.len()];
        for _ in 0..WAVES {
            let frequency: Vec<f64> =
                StandardNormal.sample_iter(&mut rng).take(points.dimension() + 1).collect();
            let phase = TAU * rng.random::<f64>();
            for (value, place) in values.iter_mut().zip(points.iter()) {
                let along: f64 = frequency.iter().zip(place).map(|(a, b)| a * b).sum();
                *value += (2.0 / WAVES as f64).sqrt() * (along / range + phase).cos();
            }
        }
        values
    }
}

impl Given<'_> {
    /// The ℓ of a lasting field that is alike over as many targets as their errors are, which have these sizes.
    fn range_of_errors(&self, key: i64, layer: &Layer, sd: impl Fn(usize) -> f64) -> Result<f64> {
        let loads = Mat::from_fn(layer.len(), 1, |i, _| sd(i));
        let apart = loads.squared_norm_l2();
        let patch = if apart > 0.0 { self.quadratic_form(key, layer, loads)?[(0, 0)] / apart } else { 1.0 };
        let radius = |probe: usize| {
            let members = layer.nearest(&layer.points[probe], (patch.round() as usize).max(1), |_| true);
            members.iter().map(|&other| chord(&layer.points[probe], &layer.points[other])).fold(0.0, f64::max)
        };
        // The integral of exp(−d²/2ℓ²) is the area of a disc of radius √2·ℓ.
        let mean =
            evenly_spaced(layer.len(), PROBES).map(radius).sum::<f64>() / layer.len().clamp(1, PROBES) as f64;
        Ok((mean / SQRT_2).max(1e-6))
    }

    /// Draws of the prepared values, a column each.
    pub fn draw(&self, targets: &Targets, chain: &mut Chain) -> Result<Mat<f64>> {
        let (wanted, key) = (self.wanted(targets)?, targets.field);
        let mut streams = chain.streams(key);
        let lag = |position: usize, past: i64| {
            if self.view.process.lags || past == key {
                (past as f64 - key as f64).clamp(-NEVER, NEVER)
            } else {
                -NEVER * position as f64
            }
        };
        let past = chain.past.iter().enumerate().map(|(i, (past, layer, _))| (lag(i + 1, *past), layer));
        let layers: Vec<(f64, &Layer)> = std::iter::once((0.0, &wanted.layer)).chain(past).collect();
        let mut errors = Mat::zeros(wanted.layer.len(), chain.count);
        let pools = self.pools(key, self.window(key))?;
        self.for_each_piece(
            &self.planner(key, &pools)?,
            &layers,
            false,
            |DrawPiece { targets, drawn, lower }| {
                // With e = L·z, the drawn errors fix the first entries of z, and the rest are new.
                let known: Vec<(usize, usize)> = drawn
                    .iter()
                    .flat_map(|(position, members)| members.iter().map(|&i| (*position, i)))
                    .collect();
                let mut white = Mat::from_fn(lower.nrows(), chain.count, |i, j| match known.get(i) {
                    Some(&(0, site)) => errors[(site, j)],
                    Some(&(position, site)) => chain.past[position - 1].2[(site, j)],
                    None => StandardNormal.sample(&mut streams[j]),
                });
                dense::solve_lower(lower.get(..known.len(), ..known.len()), white.get_mut(..known.len(), ..));
                let new = dense::product(lower.get(known.len().., ..), white.as_ref());
                targets
                    .iter()
                    .enumerate()
                    .for_each(|(i, &target)| errors.row_mut(target).copy_from(new.row(i)));
            },
        )?;
        let found = self.calibrated(key, &wanted)?;
        let shares = self.lasting_shares(&wanted, &found)?;
        let range = match chain.range {
            Some(range) => range,
            None => self.range_of_errors(key, &wanted.layer, |i| found[i].prediction.sd)?,
        };
        chain.range = Some(range).filter(|_| !found.is_empty());
        let mut draws = errors.clone();
        draws.col_iter_mut().collect::<Vec<_>>().into_par_iter().enumerate().for_each(|(j, column)| {
            for (i, (own, lasting)) in
                column.iter_mut().zip(chain.lasting(j, targets.points, range)).enumerate()
            {
                let error = (1.0 - shares[i]).sqrt() * *own + shares[i].sqrt() * lasting;
                *own = found[i].prediction.mean + found[i].prediction.sd * error;
            }
        });
        chain.past.truncate(DRAWN.len() - 2);
        chain.past.insert(0, (key, wanted.layer, errors));
        Ok(draws)
    }
}
