//! Functions that are sums of kernel translates.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;
use sphere_gp::internal::{Barrier, Splines};

use super::direct::{add_direct, direct};
use super::far_field;
use crate::Result;
use crate::basis::kernel::Tile;
use crate::error::check_dimension;

/// Several functions Σ_j c_jk ψ(·, z_j) on one set of centres z_j.
#[derive(Debug, Clone, PartialEq)]
pub struct Expansion {
    pub(crate) kernel: Kernel,
    pub(crate) centres: Points,
    /// A row for each centre and a column for each function.
    pub(crate) coefficients: Mat<f64>,
    /// What the functions do not cross, if they are those of a Gaussian process.
    pub(crate) barrier: Option<Barrier>,
}

sphere_core::checked_serde!(
    Expansion,
    |expansion| expansion.coefficients.nrows() == expansion.centres.len()
        && expansion.count() <= expansion.centres.len() + 256
        && (expansion.barrier.is_none() || expansion.dimension() == 2),
    {
        kernel: Kernel,
        centres: Points,
        #[serde(with = "dense::stored")]
        coefficients: Mat<f64>,
        #[serde(default)]
        barrier: Option<Barrier>,
    }
);

impl Expansion {
    pub(crate) fn new(kernel: Kernel, centres: Points, coefficients: Mat<f64>) -> Self {
        Self { kernel, centres, coefficients, barrier: None }
    }

    /// The number of functions.
    pub fn count(&self) -> usize {
        self.coefficients.ncols()
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.centres.dimension()
    }

    /// The values, a row for each point.
    pub fn values(&self, points: &Points) -> Result<Mat<f64>> {
        self.leading(points, self.count())
    }

    /// The same for the first so many functions.
    pub(crate) fn leading(&self, points: &Points, count: usize) -> Result<Mat<f64>> {
        check_dimension(self.dimension(), points.dimension())?;
        let (Self { kernel, centres, barrier, .. }, own) = (self, self.coefficients.subcols(0, count));
        if barrier.is_none() {
            return Ok(sum(kernel, centres, own, points));
        }
        let (kernel, centres, barrier) = (kernel.clone(), centres.clone(), barrier.clone());
        Ok(Splines { kernel, centres, coefficients: own.to_owned(), barrier }
            .values(points)?
            .transpose()
            .to_owned())
    }

    /// The combinations of these functions in the columns of `weights`.
    pub fn combine(&self, weights: MatRef<f64>) -> Self {
        let coefficients = dense::product(self.coefficients.as_ref(), weights);
        Self {
            kernel: self.kernel.clone(),
            centres: self.centres.clone(),
            coefficients,
            barrier: self.barrier.clone(),
        }
    }

    /// Each point's values, reduced to one number without holding them all. It serves the paper's estimator, which has no
    /// barrier.
    pub(crate) fn reduce(
        &self,
        points: &Points,
        row: impl Fn(usize, faer::RowRef<f64>) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        check_dimension(self.dimension(), points.dimension())?;
        let mut results = vec![0.0; points.len()];
        let reduced = |(indices, values): (&[usize], Mat<f64>)| {
            indices.iter().zip(values.row_iter()).map(|(&i, values)| (i, row(i, values))).collect::<Vec<_>>()
        };
        for (i, result) in by_patch(&self.kernel, &self.centres, self.coefficients.as_ref(), points, reduced)
            .into_iter()
            .flatten()
        {
            results[i] = result;
        }
        Ok(results)
    }
}

/// The kernel matrix between `points` and `centres` times `coefficients`, never held whole.
pub(crate) fn sum(kernel: &Kernel, centres: &Points, coefficients: MatRef<f64>, points: &Points) -> Mat<f64> {
    let mut values = Mat::zeros(points.len(), coefficients.ncols());
    if far_field::is_worthwhile(centres, coefficients.ncols(), points) {
        for (indices, patch) in
            by_patch(kernel, centres, coefficients, points, |(indices, patch)| (indices.to_vec(), patch))
        {
            indices.iter().zip(patch.row_iter()).for_each(|(&i, row)| values.row_mut(i).copy_from(row));
        }
    } else {
        dense::row_chunks(values.as_mut(), 192).for_each(|(first, out)| {
            add_direct(kernel, centres, coefficients, &points.select(first..first + out.nrows()), out);
        });
    }
    values
}

/// The kernel matrix of some points times a vector, with each entry made once for both of its places.
pub(crate) fn symmetric_sum(kernel: &Kernel, points: &Points, vector: &[f64]) -> Vec<f64> {
    const SIDE: usize = 128;
    const LEAVES: usize = 16;
    let parts: Vec<Points> = (0..points.len())
        .step_by(SIDE)
        .map(|first| points.select(first..points.len().min(first + SIDE)))
        .collect();
    let leaf = |leaf: usize| {
        let mut sums = vec![0.0; points.len()];
        let mut tile = Tile::zeros(0, 0);
        for (i, j) in (leaf..parts.len()).step_by(LEAVES).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            tile.refill(kernel, &parts[i], &parts[j]);
            for (out, matrix, from) in [(i, tile.view(), j), (j, tile.view().transpose(), i)]
                .into_iter()
                .take(1 + usize::from(i != j))
            {
                let out = &mut sums[out * SIDE..][..matrix.nrows()];
                let from = &vector[from * SIDE..][..matrix.ncols()];
                dense::add_product(dense::column_mut(out), 1.0, matrix, dense::column(from));
            }
        }
        sums
    };
    dense::reduce(0..LEAVES, &leaf, &|sums, part| dense::add_scaled(sums, 1.0, &part))
}

/// Hands the values on each patch of the points, with their indices, to `take`.
fn by_patch<T: Send>(
    kernel: &Kernel,
    centres: &Points,
    coefficients: MatRef<f64>,
    points: &Points,
    take: impl Fn((&[usize], Mat<f64>)) -> T + Sync,
) -> Vec<T> {
    let interpolate = far_field::is_worthwhile(centres, coefficients.ncols(), points);
    let patches = if interpolate {
        far_field::patches(centres, points)
    } else {
        (0..points.len()).step_by(192).map(|first| (first..points.len().min(first + 192)).collect()).collect()
    };
    let patch = |indices: &Vec<usize>| {
        let points = points.select(indices.iter().copied());
        let sum = if interpolate { far_field::sum } else { direct };
        take((indices, sum(kernel, centres, coefficients, &points)))
    };
    patches.par_iter().with_max_len(1).map(patch).collect()
}

impl From<Splines> for Expansion {
    fn from(Splines { kernel, centres, coefficients, barrier }: Splines) -> Self {
        Self { kernel, centres, coefficients, barrier }
    }
}
