//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a fit or a prediction failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Samples, points or options that cannot be used.
    #[error("{0}")]
    Input(&'static str),
    /// The observer asked to stop.
    #[error("the fit was cancelled")]
    Cancelled,
    /// An error from the geometry layer.
    #[error(transparent)]
    Sphere(#[from] sphere_core::Error),
    /// An error from the operator layer.
    #[error(transparent)]
    Operator(#[from] sph_operators::Error),
    /// An error from the solver layer.
    #[error(transparent)]
    Solve(#[from] rkhs_solve::Error),
}

pub(crate) fn require(holds: bool, message: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Input(message)) }
}
