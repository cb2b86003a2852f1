//! Dealing fields and places into folds.
//!
//! A test sample should be as new to the fit as the places between the samples are. So a fold holds out some fields
//! and some stations. It trains on what has neither, and is scored in its own fields on whatever touches a place that
//! the training has not seen. Scattered places are all unseen, so there this is a plain split of the fields.

use crate::data::places::shuffled;
use crate::{Folds, Samples};

/// The fold of each of `count` things in order: contiguous stretches for a series, otherwise at random.
pub fn field_folds(count: usize, folds: usize, series: bool, seed: u64) -> Vec<usize> {
    let order = if series { (0..count).collect() } else { shuffled(count, seed) };
    order.into_iter().map(|position| position * folds.min(count) / count).collect()
}

/// The fold that holds out each station.
pub(crate) struct PlaceFolds(Vec<Option<u8>>);

impl PlaceFolds {
    /// Nothing unless `folds` holds out places and each fold would have two stations.
    pub fn new(samples: &Samples, folds: Folds, seed: u64) -> Option<Self> {
        let Folds::Places(count) = folds else { return None };
        let count = count.min(samples.runs.len());
        let is_station = samples.stations();
        let stations: Vec<usize> = (0..is_station.len()).filter(|&place| is_station[place]).collect();
        if stations.len() < 2 * count {
            return None;
        }
        let mut fold_of = vec![None; is_station.len()];
        for (&place, fold) in stations.iter().zip(field_folds(stations.len(), count, false, seed)) {
            fold_of[place] = Some(fold as u8);
        }
        Some(Self(fold_of))
    }

    /// Whether a fold may train on a place.
    pub fn trains(&self, fold: usize, place: usize) -> bool {
        self.0[place] != Some(fold as u8)
    }

    /// Whether a place is a station that a fold trains on, and so no test for it.
    pub fn knows(&self, fold: usize, place: usize) -> bool {
        self.0[place].is_some_and(|own| usize::from(own) != fold)
    }
}
