//! Numbers for each of some places, in an order that every partition agrees on.

use sphere_core::Points;

use crate::data::places::hash_place;
use crate::{Error, Result};

/// A row for each place, by increasing hash.
#[derive(Debug, Clone)]
pub(crate) struct PlaceTable {
    pub places: Points,
    pub hashes: Vec<u64>,
    width: usize,
    numbers: Vec<f64>,
}

sphere_core::checked_serde!(
    PlaceTable,
    |table| table.hashes.len() == table.places.len()
        && table.hashes.len().checked_mul(table.width) == Some(table.numbers.len()),
    {
        places: Points,
        hashes: Vec<u64>,
        width: usize,
        numbers: Vec<f64>,
    }
);

impl PlaceTable {
    /// Some of the places, where `numbers` has `width` for each of them all.
    pub fn new(places: &Points, chosen: impl Iterator<Item = usize>, width: usize, numbers: &[f64]) -> Self {
        let mut order: Vec<(u64, usize)> = chosen.map(|place| (hash_place(&places[place]), place)).collect();
        order.sort_unstable();
        Self {
            places: places.select(order.iter().map(|entry| entry.1)),
            hashes: order.iter().map(|entry| entry.0).collect(),
            width,
            numbers: order.iter().flat_map(|entry| &numbers[entry.1 * width..][..width]).copied().collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.hashes.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn row(&self, index: usize) -> &[f64] {
        &self.numbers[index * self.width..][..self.width]
    }

    pub fn select(&self, chosen: impl Iterator<Item = usize>) -> Self {
        Self::new(&self.places, chosen, self.width, &self.numbers)
    }

    /// The places of both, with the rows of those that they share added up.
    pub fn merge(mut self, other: &Self) -> Result<Self> {
        if self.width != other.width {
            return Err(crate::error::different_passes());
        }
        let known = self.len();
        for (index, hash) in other.hashes.iter().enumerate() {
            match self.hashes.binary_search(hash) {
                Ok(own) => rkhs_solve::dense::add_scaled(
                    &mut self.numbers[own * self.width..][..self.width],
                    1.0,
                    other.row(index),
                ),
                Err(_) => {
                    self.places.push(&other.places[index])?;
                    self.numbers.extend_from_slice(other.row(index));
                }
            }
        }
        Ok(if self.places.len() == known { self } else { self.select(0..self.places.len()) })
    }
}

/// The position of each place's hash among some increasing ones.
pub(crate) fn find_all(hashes: &[u64], places: &Points) -> Result<Vec<usize>> {
    let changed = |_| Error::Partitions("a partition's places changed from one pass to the next".into());
    places.iter().map(|place| hashes.binary_search(&hash_place(place)).map_err(changed)).collect()
}
