//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a solve failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Sizes that do not agree.
    #[error("expected {expected} {name}, found {found}")]
    #[non_exhaustive]
    Length {
        /// What was counted.
        name: &'static str,
        /// The number needed.
        expected: usize,
        /// The number given.
        found: usize,
    },
    /// A number that must be positive and finite.
    #[error("{name} must be positive and finite, not {value}")]
    #[non_exhaustive]
    NotPositive {
        /// What the number is.
        name: &'static str,
        /// Its value.
        value: f64,
    },
    /// An infinity or NaN among the data.
    #[error("the system holds a number that is not finite")]
    NotFinite,
    /// A matrix or preconditioner that is not positive definite to working precision.
    #[error("the system is not positive definite to working precision; a larger penalty may help")]
    Indefinite,
    /// A Gram matrix that differs from its transpose.
    #[error("the Gram matrix is not symmetric: its entries ({row}, {column}) and ({column}, {row}) differ")]
    #[non_exhaustive]
    Asymmetric {
        /// The row of the first such entry.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// An iteration that ran out of steps.
    #[error("the solve did not converge in {iterations} iterations (relative residual {residual:.1e})")]
    NotConverged {
        /// The steps taken.
        iterations: usize,
        /// The relative residual reached.
        residual: f64,
    },
    /// An observer asked to stop.
    #[error("the solve was cancelled")]
    Cancelled,
}

pub(crate) fn check_length(name: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Length { name, expected, found }) }
}

pub(crate) fn check_positive(name: &'static str, values: &[f64]) -> Result<()> {
    match values.iter().find(|value| !(**value > 0.0 && value.is_finite())) {
        Some(&value) => Err(Error::NotPositive { name, value }),
        None => Ok(()),
    }
}
