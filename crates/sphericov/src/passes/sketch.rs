//! A bounded sample of a record's places that does not depend on how the record is partitioned.
//!
//! It keeps the places with the least hashes, and the least in each cell of a coarse grid so that no outlier is missed.
//! A place that the whole record keeps is kept by every partition that has it, so its weight comes out whole.

use sphere_core::Points;

use super::place_table::PlaceTable;
use crate::Result;
use crate::data::places::hash_place;

/// As many places as a model remembers, and nearly twice those that landmarks are chosen among.
const PLACES: usize = 30_000;
/// Cells along each of the first three axes, of 640 km on the Earth.
const SIDE: usize = 20;

#[derive(Debug, Clone)]
pub(crate) struct Sketch {
    /// Each place with its weight.
    table: PlaceTable,
    /// The weight of all places in each cell.
    cells: Vec<f64>,
}

sphere_core::checked_serde!(
    Sketch,
    |sketch| sketch.table.width() == 1 && sketch.cells.len() == SIDE.pow(3),
    {
        table: PlaceTable,
        cells: Vec<f64>,
    }
);

fn cell(place: &[f64]) -> usize {
    let along = |x: &f64| ((0.5 * SIDE as f64 * (x + 1.0)) as usize).min(SIDE - 1);
    place.iter().take(3).fold(0, |cell, x| cell * SIDE + along(x))
}

/// Those of some places that are kept.
fn kept(places: &Points, among: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> {
    let mut entries: Vec<(u64, usize)> = among.map(|place| (hash_place(&places[place]), place)).collect();
    let mut least = vec![u64::MAX; SIDE.pow(3)];
    for &(hash, place) in &entries {
        let least = &mut least[cell(&places[place])];
        *least = hash.min(*least);
    }
    let last = if entries.len() > PLACES { entries.select_nth_unstable(PLACES - 1).1.0 } else { u64::MAX };
    entries.retain(|&(hash, place)| hash <= last || hash == least[cell(&places[place])]);
    entries.into_iter().map(|entry| entry.1)
}

impl Sketch {
    /// Of the places whose weight is not zero.
    pub fn new(places: &Points, weights: &[f64]) -> Self {
        let mut cells = vec![0.0; SIDE.pow(3)];
        places.iter().zip(weights).for_each(|(place, weight)| cells[cell(place)] += weight);
        let seen = (0..places.len()).filter(|&place| weights[place] > 0.0);
        Self { table: PlaceTable::new(places, kept(places, seen), 1, weights), cells }
    }

    pub fn merge(mut self, other: &Self) -> Result<Self> {
        rkhs_solve::dense::add_scaled(&mut self.cells, 1.0, &other.cells);
        let both = self.table.merge(&other.table)?;
        Ok(Self { table: both.select(kept(&both.places, 0..both.len())), cells: self.cells })
    }

    pub fn places(&self) -> &Points {
        &self.table.places
    }

    /// Whether it has every place.
    pub fn is_whole(&self) -> bool {
        self.table.len() < PLACES
    }

    /// The number of distinct places in the record, to about a percent.
    pub fn place_count(&self) -> f64 {
        // Of P uniform hashes, the kth least lies at about k/P of their range.
        let estimate = |&last: &u64| PLACES as f64 * u64::MAX as f64 / last as f64;
        self.table.hashes.get(PLACES - 1).map_or(self.table.len() as f64, estimate)
    }

    /// Weights that add up to 1, with which the places of each cell stand for all of its own.
    pub fn weights(&self) -> Vec<f64> {
        let entries =
            || self.places().iter().enumerate().map(|(i, place)| (cell(place), self.table.row(i)[0]));
        let mut present = vec![0.0; self.cells.len()];
        entries().for_each(|(cell, weight)| present[cell] += weight);
        let total: f64 = self.cells.iter().sum();
        entries().map(|(cell, weight)| weight * self.cells[cell] / (present[cell] * total)).collect()
    }
}
