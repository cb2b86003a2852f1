//! Approximate inverses that speed up conjugate gradients.

use faer::{Mat, MatRef};

use crate::error::{check_length, check_positive};
use crate::{Result, dense};

/// An approximation to the inverse of a system. It may itself be an inner iteration. Closures qualify.
pub trait Preconditioner {
    /// The approximate solution for this right-hand side.
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>>;
}

impl<F: Fn(&[f64]) -> Result<Vec<f64>>> Preconditioner for F {
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        self(residual)
    }
}

/// No preconditioning.
#[derive(Debug, Clone, Copy, Default)]
pub struct Identity;

impl Preconditioner for Identity {
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        Ok(residual.to_vec())
    }
}

/// The inverse of a diagonal matrix.
///
/// ```
/// # use rkhs_solve::*;
/// assert!(Diagonal::new(vec![1.0, 4.0]).is_ok() && Diagonal::new(vec![0.0]).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Diagonal(Vec<f64>);

impl Diagonal {
    /// For a system whose diagonal is about these positive entries.
    ///
    /// # Errors
    /// If the sizes differ, or the matrix that it stands for is not positive definite.
    pub fn new(entries: Vec<f64>) -> Result<Self> {
        check_positive("a diagonal entry", &entries)?;
        Ok(Self(entries))
    }
}

impl Preconditioner for Diagonal {
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        check_length("entries", self.0.len(), residual.len())?;
        Ok(residual.iter().zip(&self.0).map(|(r, d)| r / d).collect())
    }
}

/// The inverse of F·Fᵀ plus a diagonal, by the Woodbury identity.
#[derive(Debug, Clone)]
pub struct LowRank<'a> {
    factor: MatRef<'a, f64>,
    diagonal: Diagonal,
    inner: Mat<f64>,
}

impl<'a> LowRank<'a> {
    /// For a Gram matrix near `factor`·`factor`ᵀ, such as [`PivotedCholesky`](crate::PivotedCholesky) gives,
    /// plus the positive `diagonal` λ/w.
    ///
    /// # Errors
    /// If the sizes differ, or the matrix that it stands for is not positive definite.
    pub fn new(factor: MatRef<'a, f64>, diagonal: Vec<f64>) -> Result<Self> {
        let diagonal = Diagonal::new(diagonal)?;
        let mut inner = dense::weighted_gram(factor, &diagonal.solve(&vec![1.0; factor.nrows()])?);
        (0..inner.nrows()).for_each(|i| inner[(i, i)] += 1.0);
        Ok(Self { factor, diagonal, inner: dense::cholesky(inner.as_ref())? })
    }
}

impl Preconditioner for LowRank<'_> {
    fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        let mut weights =
            dense::product(self.factor.transpose(), dense::column(&self.diagonal.solve(residual)?));
        dense::solve_factored(self.inner.as_ref(), weights.as_mut());
        let mut rest = residual.to_vec();
        dense::add_product(dense::column_mut(&mut rest), -1.0, self.factor, weights.as_ref());
        self.diagonal.solve(&rest)
    }
}
