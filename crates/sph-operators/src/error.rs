//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operator or kernel could not be made or used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter outside its range.
    #[error("{name} is {value}, but must be from {min} to {max}")]
    #[non_exhaustive]
    Parameter {
        /// The parameter.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The smallest value allowed.
        min: f64,
        /// The largest value allowed.
        max: f64,
    },
    /// A coefficient that is zero or not finite.
    #[error(
        "the operator is not admissible: its coefficient at degree {degree} is {value}, not a finite non-zero number"
    )]
    #[non_exhaustive]
    Coefficient {
        /// The first such degree.
        degree: usize,
        /// The coefficient.
        value: f64,
    },
    /// Coefficients that do not grow at the stated order.
    #[error(
        "the operator is not admissible: its order is given as {stated}, but its coefficients grow at order {measured:.2}"
    )]
    #[non_exhaustive]
    Growth {
        /// The order the operator claims.
        stated: f64,
        /// The slope of its coefficients at high degree.
        measured: f64,
    },
    /// A kernel that is not the one that the coefficients define.
    #[error(
        "the operator's kernel does not belong to its coefficients: at degree {degree} the kernel's spectrum is \
         {found:.4e}, but 1/D² is {expected:.4e}"
    )]
    #[non_exhaustive]
    KernelMismatch {
        /// The first degree at which they differ.
        degree: usize,
        /// The kernel's Funk-Hecke integral there.
        found: f64,
        /// 1/D_ℓ².
        expected: f64,
    },
    /// An order at which the kernel would be unbounded.
    #[error("order {order} is too low for this kernel to exist; it must exceed {least}")]
    #[non_exhaustive]
    OrderTooLow {
        /// The operator's order.
        order: f64,
        /// The bound it must exceed.
        least: f64,
    },
    /// A kernel with a spectrum that is not positive.
    #[error("the kernel is not positive definite: its spectrum is not positive at degree {0}")]
    NotPositiveDefinite(usize),
    /// A kernel value that is not finite.
    #[error("the kernel is not finite at chord distance {0}")]
    NotFinite(f64),
    /// Things that live on different spheres.
    #[error("cannot combine S^{expected} with S^{found}")]
    #[non_exhaustive]
    Dimension {
        /// The sphere of the first.
        expected: usize,
        /// That of the second.
        found: usize,
    },
    /// A slice whose length does not fit.
    #[error("a slice of length {found} was given where {expected} is needed")]
    #[non_exhaustive]
    Length {
        /// What is needed.
        expected: &'static str,
        /// The length given.
        found: usize,
    },
    /// An error from the geometry layer.
    #[error(transparent)]
    Sphere(#[from] sphere_core::Error),
}

pub(crate) fn check(name: &'static str, value: f64, min: f64, max: f64) -> Result<f64> {
    if (min..=max).contains(&value) { Ok(value) } else { Err(Error::Parameter { name, value, min, max }) }
}

pub(crate) fn check_order(order: f64) -> Result<f64> {
    check("the order", order, 0.0, 64.0)
}

pub(crate) fn check_scale(scale: f64) -> Result<f64> {
    check("the scale", scale, 1e-4, 100.0)
}

pub(crate) fn check_dimension(dimension: usize) -> Result<usize> {
    sphere_core::Gegenbauer::new(dimension)?;
    Ok(dimension)
}

pub(crate) fn check_same_sphere(expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Dimension { expected, found }) }
}
