//! Dealing fields into folds.

use crate::data::places::shuffled;

/// The fold of each of `count` things in order: contiguous stretches for a series, otherwise at random.
pub fn field_folds(count: usize, folds: usize, series: bool, seed: u64) -> Vec<usize> {
    let order = if series { (0..count).collect() } else { shuffled(count, seed) };
    order.into_iter().map(|position| position * folds.min(count) / count).collect()
}
