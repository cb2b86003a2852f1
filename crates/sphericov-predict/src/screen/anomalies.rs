//! Values about the median of their own place.

use rayon::prelude::*;
use sphericov::Samples;

use super::rules::median;

/// The visits from which a place has a level and a spread of its own.
const VISITS: usize = 8;
/// The samples that fix a median or a unit.
pub(super) const SEEN: usize = 100_000;

pub(super) struct Departures<'a> {
    values: &'a [f64],
    usual: f64,
    places: Vec<u32>,
    by_place: Vec<u32>,
    levels: Vec<Option<f64>>,
}

impl<'a> Departures<'a> {
    /// Of some values at these samples. The ignored ones have no say in the medians.
    pub fn new(samples: &Samples, values: &'a [f64], ignored: &[bool]) -> Self {
        let places: Vec<u32> = samples.fields().flat_map(|field| field.place_indices()).copied().collect();
        let mut by_place: Vec<u32> = (0..values.len() as u32).filter(|&row| !ignored[row as usize]).collect();
        let usual =
            median(by_place.iter().step_by(values.len().div_ceil(SEEN)).map(|&row| values[row as usize]));
        by_place.par_sort_unstable_by_key(|&row| places[row as usize]);
        let mut levels = vec![None; samples.places().len()];
        for rows in by_place.chunk_by(|&a, &b| places[a as usize] == places[b as usize]) {
            levels[places[rows[0] as usize] as usize] =
                (rows.len() >= VISITS).then(|| median(rows.iter().map(|&row| values[row as usize])));
        }
        Self { values, usual, places, by_place, levels }
    }

    /// A sample's anomaly, if its place has a level.
    pub fn own(&self, row: usize) -> Option<f64> {
        Some(self.values[row] - self.levels[self.places[row] as usize]?)
    }

    /// All the samples at the place of one, if that has a level.
    pub fn rows_beside(&self, row: usize) -> Option<&[u32]> {
        let before = |place: u32| self.by_place.partition_point(|&own| self.places[own as usize] < place);
        Some(&self.by_place[before(self.places[row])..before(self.places[row] + 1)])
            .filter(|rows| rows.len() >= VISITS)
    }

    /// A sample's anomaly and its neighbours', and whether they are from their own places' levels or else the median of all.
    pub fn beside(&self, row: usize, near: &[usize]) -> (f64, Vec<f64>, bool) {
        let others: Vec<f64> = near.iter().filter_map(|&other| self.own(other)).collect();
        let plain = |row: &usize| self.values[*row] - self.usual;
        match self.own(row).filter(|_| 2 * others.len() >= near.len()) {
            Some(own) => (own, others, true),
            None => (plain(&row), near.iter().map(plain).collect(), false),
        }
    }
}
