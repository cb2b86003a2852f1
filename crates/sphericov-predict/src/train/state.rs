//! A candidate model.

use faer::Mat;

use crate::model::law::Law;

/// The weights on half the squared RKHS norms, beside a negative log likelihood that is summed over samples.
#[derive(Debug, Clone, Copy)]
pub(super) struct Penalties {
    pub modes: f64,
    pub level: f64,
    /// Nothing while the warp is held at zero.
    pub warp: Option<f64>,
}

#[derive(Debug, Clone)]
pub(super) struct State {
    pub law: Law,
    /// The weights on the basis: a column for the level, one for the warp along each axis, then the modes. It has no
    /// rows while the model is the same everywhere.
    pub weights: Mat<f64>,
    pub first_mode: usize,
    pub penalties: Penalties,
}

impl State {
    pub fn modes(&self) -> usize {
        self.weights.ncols() - self.first_mode
    }

    pub fn is_stationary(&self) -> bool {
        self.weights.nrows() == 0
    }

    /// Nothing for a function that is held at zero.
    pub fn penalty(&self, column: usize) -> Option<f64> {
        match column {
            0 => Some(self.penalties.level),
            _ if column < self.first_mode => self.penalties.warp,
            _ => Some(self.penalties.modes),
        }
    }
}
