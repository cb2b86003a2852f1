//! The record of one smoothing problem.

use crate::Solver;

/// What was chosen for the mean or for one lag, and how it was solved.
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Summary {
    /// The operator's name.
    pub operator: String,
    /// The penalty η.
    pub penalty: f64,
    /// The solver that ran; never [`Solver::Auto`].
    pub solver: Solver,
    /// The number of kernel functions in the basis.
    pub rank: usize,
    /// The conjugate-gradient steps of the last solve; zero for a direct one.
    pub iterations: usize,
    /// Penalties tried, in increasing order, each with its held-out mean squared error as a share of that of
    /// estimating zero. Empty if the penalty was given.
    pub penalty_curve: Vec<(f64, f64)>,
    /// Operators tried, each with its best score on the same scale. Empty if the operator was given.
    pub operator_scores: Vec<(String, f64)>,
}

impl Summary {
    /// These choices with the solver's part of another summary.
    pub(crate) fn solved_as(self, solved: &Self) -> Self {
        Self { solver: solved.solver, rank: solved.rank, iterations: solved.iterations, ..self }
    }
}
