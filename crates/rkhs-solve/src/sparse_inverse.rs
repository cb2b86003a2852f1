//! Vecchia's sparse approximation to an inverse.

use faer::Mat;
use rayon::prelude::*;

use crate::error::check_length;
use crate::{Error, Preconditioner, Result, dense};

/// A sparse triangular U with Uᵀ·U close to the inverse of a positive definite matrix.
///
/// Row i regresses variable i on a few that come before it in some order, so it suits rough kernels, where near
/// points screen far ones and a low rank will not do. With all earlier variables as neighbours it is exact.
/// See Vecchia (1988), *Estimation and model identification for continuous spatial processes*.
#[derive(Debug, Clone)]
pub struct SparseInverse {
    rows: Vec<(Vec<usize>, Vec<f64>)>,
}

impl SparseInverse {
    /// Builds U from each variable's earlier `neighbours` and from `block`, which gives the matrix restricted to
    /// a list of variables.
    ///
    /// ```
    /// # use rkhs_solve::{Preconditioner, SparseInverse, faer::Mat};
    /// // A Markov chain needs one neighbour.
    /// let block = |at: &[usize]| Mat::from_fn(at.len(), at.len(), |i, j| 0.5f64.powi(at[i].abs_diff(at[j]) as i32));
    /// let inverse = SparseInverse::new(3, |i| (i.saturating_sub(1)..i).collect(), block)?;
    /// assert!((inverse.solve(&[1.0, 0.5, 0.25])?[0] - 1.0).abs() < 1e-14);
    /// # Ok::<(), rkhs_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the neighbours do not suit the matrix, or it is not positive definite on them.
    pub fn new(
        size: usize,
        neighbours: impl Fn(usize) -> Vec<usize> + Sync,
        block: impl Fn(&[usize]) -> Mat<f64> + Sync,
    ) -> Result<Self> {
        let row = |i: usize| {
            let mut members = neighbours(i);
            if let Some(&found) = members.iter().find(|&&j| j >= size) {
                return Err(Error::Length {
                    name: "variables",
                    expected: size,
                    found: found.saturating_add(1),
                });
            }
            members.push(i);
            let matrix = block(&members);
            let mut entries = vec![0.0; members.len()];
            crate::gram::check_shape(&matrix, members.len())?;
            entries[members.len() - 1] = 1.0;
            dense::solve_transposed(
                dense::cholesky(matrix.as_ref())?.as_ref(),
                dense::column_mut(&mut entries),
            );
            Ok((members, entries))
        };
        Ok(Self { rows: (0..size).into_par_iter().map(row).collect::<Result<_>>()? })
    }
}

impl Preconditioner for SparseInverse {
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        check_length("entries", self.rows.len(), residual.len())?;
        let mut solution = vec![0.0; residual.len()];
        for (members, entries) in &self.rows {
            let white: f64 =
                members.iter().zip(entries).map(|(&member, entry)| entry * residual[member]).sum();
            members.iter().zip(entries).for_each(|(&member, entry)| solution[member] += entry * white);
        }
        Ok(solution)
    }
}
