//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why an input was refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A latitude outside [-90, 90].
    #[error("latitude {0} is outside -90 to 90")]
    Latitude(f64),
    /// A longitude that is not finite.
    #[error("longitude {0} is not finite")]
    Longitude(f64),
    /// A vector that is zero or not finite.
    #[error("a point needs a finite, non-zero vector")]
    Direction,
    /// A size, degree or index outside its range.
    #[error("{name} is {value}, but must be from {min} to {max}")]
    #[non_exhaustive]
    Range {
        /// What was given.
        name: &'static str,
        /// Its value.
        value: usize,
        /// The smallest value allowed.
        min: usize,
        /// The largest value allowed.
        max: usize,
    },
    /// A slice of the wrong length.
    #[error("expected {expected} {name}, found {found}")]
    Length {
        /// What the slice holds.
        name: &'static str,
        /// The length needed.
        expected: usize,
        /// The length given.
        found: usize,
    },
    /// A HEALPix resolution that has no NESTED numbering.
    #[error("NESTED order needs an nside that is a power of two, not {0}")]
    Nested(usize),
    /// An analysis whose corrections do not shrink, because the grid cannot carry the degree.
    #[error(
        "the analysis does not converge at degree {0} on this grid; HEALPix carries degrees up to about 2·nside"
    )]
    Diverged(usize),
}

pub(crate) fn check_range(name: &'static str, value: usize, min: usize, max: usize) -> Result<()> {
    if (min..=max).contains(&value) { Ok(()) } else { Err(Error::Range { name, value, min, max }) }
}

pub(crate) fn check_length(name: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Length { name, expected, found }) }
}

pub(crate) fn check_dimension(dimension: usize) -> Result<()> {
    check_range("the dimension", dimension, 2, crate::MAX_DIMENSION)
}
