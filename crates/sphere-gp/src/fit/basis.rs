//! The features that every function of place is made of.

use std::ops::Range;

use faer::Mat;
use sph_operators::{Kernel, Matern, Operator};
use sphere_core::{Points, chord};

use crate::Result;
use crate::algebra::{eigen, scaled_columns};
use crate::model::barrier::Barrier;
use crate::model::splines::Splines;
use crate::places::{centre, evenly_spaced, extent, hash_place};

/// The most features, and the fewest samples and places for each.
pub(super) const FEATURES: usize = 300;
const SAMPLES_EACH: usize = 3;
/// The places among which landmarks are picked.
const CANDIDATES: usize = 12_000;
/// The kernel's range, as a share of the extent of the places.
const RANGE: f64 = 0.4;

/// A kernel's leading eigenfunctions over evenly spread landmarks, each of mean square 1 there.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Eigenbasis {
    pub features: Splines,
    /// The kernel's eigenvalues, as shares of the first.
    eigenvalues: Vec<f64>,
    /// Whether the kernel is that of a given operator, and whether every place is a landmark.
    is_given: bool,
    has_every_place: bool,
}

impl Eigenbasis {
    /// For so many samples at these places. `given` is the Green kernel of the modes' operator.
    pub fn new(
        places: &Points,
        samples: usize,
        given: Option<&Kernel>,
        barrier: Option<Barrier>,
    ) -> Result<Self> {
        let mut most = (samples / SAMPLES_EACH).clamp(1, FEATURES);
        // With half as many landmarks again, the last features are still smooth.
        let has_every_place = places.len() <= most + most / 2;
        if !has_every_place {
            most = most.min((places.len() / SAMPLES_EACH).max(1));
        }
        let centres = places.select(evenly_spaced(places.len(), CANDIDATES));
        // A kernel of the chord is valid on every sphere, whichever one its operator was made for.
        let kernel = given
            .map_or_else(|| Matern::new(1.5, RANGE * extent(places))?.kernel(), |given| Ok(given.clone()))?;
        let mut features = Splines { kernel, centres, coefficients: Mat::new(), barrier };
        features.centres =
            landmarks(&features.centres, &features.coordinates(&features.centres), most + most / 2);
        let (mut values, vectors) = features.with_tile(&features.centres, eigen)?;
        values.truncate(values.partition_point(|&value| value > 1e-10 * values[0]).min(most));
        let scales: Vec<f64> =
            values.iter().map(|value| (features.centres.len() as f64).sqrt() / value).collect();
        features.coefficients = scaled_columns(vectors.subcols(0, values.len()).to_owned(), &scales);
        let eigenvalues = values.iter().map(|value| value / values[0]).collect();
        Ok(Self { features, eigenvalues, is_given: given.is_some(), has_every_place })
    }

    /// Functions that are to be used as they are.
    pub fn fixed(features: Splines) -> Self {
        Self { features, eigenvalues: Vec::new(), is_given: false, has_every_place: false }
    }

    pub fn len(&self) -> usize {
        self.features.coefficients.ncols()
    }

    /// 1/D² for each feature, if the modes' operator D was given.
    pub fn spectrum(&self) -> Option<&[f64]> {
        self.is_given.then_some(&self.eigenvalues)
    }

    /// The share of each of a function's weights that is smooth.
    ///
    /// Stations differ by chance in their gains and their noise. A function that followed that at every station would
    /// swing widely between them. So its weights are taken to have the variances c·(λ + ε), for the kernel's eigenvalues
    /// λ and the likeliest nugget ε, and the smooth share is λ/(λ + ε).
    pub fn smooth_shares(&self, weights: &[f64]) -> Vec<f64> {
        let used = weights.iter().rposition(|weight| weight.abs() > 1e-20).map_or(0, |last| last + 1);
        let loss = |nugget: f64| {
            let both = || weights[..used].iter().zip(&self.eigenvalues);
            let size: f64 = both().map(|(weight, value)| weight * weight / (value + nugget)).sum();
            used as f64 * size.ln() + both().map(|(_, value)| (value + nugget).ln()).sum::<f64>()
        };
        let nuggets = (2..80).filter(|_| self.has_every_place && used > 0).map(|step| 0.75f64.powi(step));
        let better = |best: f64, own: f64| if loss(own) < loss(best) - 1e-6 { own } else { best };
        let nugget = nuggets.fold(0.0, better);
        (0..weights.len())
            .map(|m| if nugget > 0.0 { 1.0 / (1.0 + nugget / self.eigenvalues[m]) } else { 1.0 })
            .collect()
    }

    /// Keeps the smooth share of some functions.
    pub fn smooth(&self, weights: &mut Mat<f64>, functions: Range<usize>) {
        for function in functions {
            let own = weights.col_as_slice_mut(function);
            self.smooth_shares(own).into_iter().zip(own).for_each(|(share, weight)| *weight *= share);
        }
    }
}

/// Each is the place farthest from those before it in some coordinates, which no turn of the sphere changes.
fn landmarks(places: &Points, coordinates: &[Vec<f64>], most: usize) -> Points {
    let middle = centre(places);
    let mut gaps: Vec<f64> = places.iter().map(|place| chord(place, &middle)).collect();
    let mut chosen = Vec::new();
    while chosen.len() < most {
        let farthest = (0..gaps.len()).fold(0, |best, i| {
            // On a grid there are ties, which must not go by the order of the places.
            let is_tie = (gaps[i] - gaps[best]).abs() <= 1e-9 * gaps[best];
            let is_farther = if is_tie {
                hash_place(&places[i]) < hash_place(&places[best])
            } else {
                gaps[i] > gaps[best]
            };
            if is_farther { i } else { best }
        });
        if chosen.is_empty() {
            gaps.fill(f64::INFINITY);
        } else if gaps[farthest] < 1e-6 {
            break;
        }
        chosen.push(farthest);
        gaps.iter_mut()
            .zip(coordinates)
            .for_each(|(gap, own)| *gap = gap.min(chord(own, &coordinates[farthest])));
    }
    places.select(chosen)
}
