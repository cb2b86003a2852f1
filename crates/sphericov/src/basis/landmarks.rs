//! A growing set of places whose kernel translates nearly span those of all places.

use std::collections::HashSet;

use faer::Mat;
use rkhs_solve::{Entries, PivotedCholesky};
use sph_operators::Kernel;
use sphere_core::Points;

use crate::Result;
use crate::basis::kernel::Tile;

/// Landmarks are chosen among about this many places, which bounds the cost for any amount of data.
pub(crate) const CANDIDATES: usize = 16_384;

/// The matrix of a kernel on a list of points.
pub(crate) struct KernelEntries<'a>(pub &'a Kernel, pub Points);

impl Entries for KernelEntries<'_> {
    fn diagonal(&self) -> Vec<f64> {
        vec![self.0.at(0.0); self.1.len()]
    }

    fn block(&self, rows: &[usize], columns: &[usize]) -> Mat<f64> {
        let [rows, columns] = [rows, columns].map(|indices| self.1.select(indices.iter().copied()));
        Tile::new(self.0, &rows, &columns).view().to_owned()
    }
}

/// Nested Nyström bases for a kernel on weighted places.
pub struct Landmarks<'a> {
    pub(crate) kernel: &'a Kernel,
    pub(crate) places: &'a Points,
    /// The candidates' indices among the places, and the weight that each stands for.
    candidates: Vec<usize>,
    pub(crate) weights: Vec<f64>,
    pub(crate) cholesky: PivotedCholesky<KernelEntries<'a>>,
}

impl<'a> Landmarks<'a> {
    /// No landmarks yet, for places with these positive weights.
    pub fn new(kernel: &'a Kernel, places: &'a Points, weights: &[f64]) -> Result<Self> {
        let (candidates, weights) = candidates(places, weights);
        let entries = KernelEntries(kernel, places.select(candidates.iter().copied()));
        let cholesky = PivotedCholesky::new(entries, &weights, floor(kernel))?;
        Ok(Self { kernel, places, candidates, weights, cholesky })
    }

    /// Adds landmarks up to this number, unless fewer already span everything.
    pub fn grow(&mut self, rank: usize) -> Result<()> {
        Ok(self.cholesky.grow(rank)?)
    }

    pub(crate) fn rank(&self) -> usize {
        self.cholesky.pivots().len()
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.cholesky.is_complete()
    }

    pub(crate) fn points(&self) -> Points {
        self.places.select(self.cholesky.pivots().iter().map(|&pivot| self.candidates[pivot]))
    }
}

/// The share of a kernel's peak below which a Cholesky pivot is rounding or tabulation error.
pub(crate) fn floor(kernel: &Kernel) -> f64 {
    kernel.error().clamp(1e-12, 1e-9)
}

/// All places if they are few. Otherwise one from every occupied cell of a coarse grid, so that no outlier is
/// missed, and a systematic sample of the rest by weight.
fn candidates(places: &Points, weights: &[f64]) -> (Vec<usize>, Vec<f64>) {
    if places.len() <= CANDIDATES {
        return ((0..places.len()).collect(), weights.to_vec());
    }
    let mut cells = HashSet::new();
    let mut kept = (Vec::new(), Vec::new());
    let stride = weights.iter().sum::<f64>() / (CANDIDATES - 2048) as f64;
    let mut carried = 0.0;
    for (i, (place, &weight)) in places.iter().zip(weights).enumerate() {
        let cell =
            place.iter().fold(0u64, |cell, x| cell.wrapping_mul(32).wrapping_add((10.0 * (x + 1.0)) as u64));
        if weight >= stride || (cells.len() < 2048 && cells.insert(cell)) {
            kept.extend([(i, weight)]);
            continue;
        }
        carried += weight;
        if carried >= stride {
            carried -= stride;
            kept.extend([(i, stride)]);
        }
    }
    kept
}
