//! What an iterative solve returns.

/// A converged iterative solve.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Solution {
    /// The solution vector.
    pub coefficients: Vec<f64>,
    /// The steps taken.
    pub iterations: usize,
    /// The norm of the residual over that of the right-hand side.
    pub relative_residual: f64,
}
