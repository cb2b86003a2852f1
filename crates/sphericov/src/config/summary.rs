//! The record of one smoothing problem.

use crate::Solver;

/// What was chosen for the mean or for one lag, and how it was solved.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).fit(&samples)?;
/// assert_eq!(fit.summary(0)?.operator, "matern:nu=2.5,scale=1.5");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
    /// The penalty that scored best, if the tolerance could only be met with the larger one that was used.
    #[cfg_attr(feature = "serde", serde(default))]
    pub raised_from: Option<f64>,
}

impl Summary {
    /// Raises a chosen penalty after a solve with it has failed in this way, if a larger one could help.
    pub(crate) fn raise_after(&mut self, failure: &crate::Error) -> bool {
        /// Each step about halves the rank that is needed.
        const STEP: f64 = 4.0;
        let raise = failure.needs_larger_rank()
            && !self.penalty_curve.is_empty()
            && self.penalty < 1e6 * self.raised_from.unwrap_or(self.penalty);
        if raise {
            self.raised_from.get_or_insert(self.penalty);
            self.penalty *= STEP;
        }
        raise
    }

    /// These choices with the solver's part of another summary.
    pub(crate) fn solved_as(self, solved: &Self) -> Self {
        Self { solver: solved.solver, rank: solved.rank, iterations: solved.iterations, ..self }
    }
}
