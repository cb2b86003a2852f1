//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a simulation could not be set up or run.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument that breaks the stated requirement.
    #[error("{0}")]
    Invalid(&'static str),
    /// A truncation error that the largest degree does not reach.
    #[error("degree {degree}, the largest, leaves out {reachable:.1e} of the variance; allow at least that")]
    #[non_exhaustive]
    Truncation {
        /// The largest degree.
        degree: usize,
        /// The share of the variance beyond it.
        reachable: f64,
    },
    /// An error from a lower layer.
    #[error(transparent)]
    Estimator(#[from] sphericov::Error),
}

impl From<sphere_core::Error> for Error {
    fn from(error: sphere_core::Error) -> Self {
        Self::Estimator(error.into())
    }
}

impl From<sph_operators::Error> for Error {
    fn from(error: sph_operators::Error) -> Self {
        Self::Estimator(error.into())
    }
}

pub(crate) fn require(holds: bool, requirement: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(requirement)) }
}
