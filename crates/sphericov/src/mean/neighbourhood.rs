//! The mean seen through a few neighbours at a time, which is accurate exactly where a low rank is not.

use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::{Neighbours, Points};

use crate::Result;
use crate::basis::kernel::Tile;
use crate::data::places::evenly_spaced;
use crate::selection::pooled::PooledFold;

const NEIGHBOURS: usize = 40;
const TARGETS: usize = 8000;

/// A held-out place, last in `points`, after its nearest training places.
struct HeldOutPlace {
    points: Points,
    weights: Vec<f64>,
    values: Vec<f64>,
    weight: f64,
    value: f64,
}

/// Cross-validation that predicts each of some held-out places from its neighbours in the other folds.
pub(super) struct LocalScore(Vec<HeldOutPlace>);

impl LocalScore {
    pub fn new(cells: &Points, splits: &[PooledFold]) -> Self {
        let tested: usize = splits.iter().map(|split| split.test.cells.len()).sum();
        let mut targets = Vec::new();
        for PooledFold { training, test, .. } in splits {
            let tree = Neighbours::new(&cells.select(training.cells.iter().copied()));
            let target = |i: usize| {
                let near = tree.nearest(&cells[test.cells[i]], NEIGHBOURS, |_| true);
                HeldOutPlace {
                    points: cells.select(near.iter().map(|&j| training.cells[j]).chain([test.cells[i]])),
                    weights: near.iter().map(|&j| training.weights[j]).collect(),
                    values: near.iter().map(|&j| training.values[j]).collect(),
                    weight: test.weights[i],
                    value: test.values[i],
                }
            };
            let chosen: Vec<usize> =
                evenly_spaced(test.cells.len(), (test.cells.len() * TARGETS / tested).max(1)).collect();
            targets.par_extend(chosen.into_par_iter().map(target));
        }
        Self(targets)
    }

    /// The ridge at which the noise equals the kernel's variation between neighbours.
    pub fn natural_ridge(&self, kernel: &Kernel) -> f64 {
        let one = |target: &HeldOutPlace| {
            let Some(middle) = target.weights.len().checked_sub(1).map(|last| last.min(3)) else {
                return 0.0;
            };
            let chord = sphere_core::chord(&target.points[middle], &target.points[target.weights.len()]);
            target.weights[middle] * (kernel.at(0.0) - kernel.at(chord))
        };
        self.0.iter().map(one).sum::<f64>() / self.0.len() as f64
    }

    /// The held-out squared error as a share of that of predicting zero.
    pub fn score(&self, kernel: &Kernel, ridge: f64) -> Result<f64> {
        let error = |target: &HeldOutPlace| {
            let tile = Tile::new(kernel, &target.points, &target.points);
            let near = target.weights.len();
            let coefficients = dense::solve_shifted(
                tile.view().get(..near, ..near),
                |i| ridge / target.weights[i],
                &target.values,
            )?;
            let predicted: f64 =
                coefficients.iter().zip(tile.view().col(near).iter()).map(|(c, k)| c * k).sum();
            Ok(target.weight * (target.value - predicted).powi(2))
        };
        let errors: Vec<f64> = self.0.par_iter().map(error).collect::<Result<_>>()?;
        Ok(errors.iter().sum::<f64>()
            / self.0.iter().map(|target| target.weight * target.value.powi(2)).sum::<f64>().max(1e-300))
    }
}
