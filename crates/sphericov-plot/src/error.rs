//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a picture could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was asked for cannot be drawn.
    #[error("{0}")]
    Drawing(String),
    /// An error from the model.
    #[error(transparent)]
    Estimator(#[from] sphericov::Error),
    /// An error in writing.
    #[error(transparent)]
    Io(#[from] sphericov_io::Error),
}

pub(crate) fn drawing(cause: impl ToString) -> Error {
    Error::Drawing(cause.to_string())
}
