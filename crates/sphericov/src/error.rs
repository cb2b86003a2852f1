//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a fit or an evaluation failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No samples at all.
    #[error("there are no samples")]
    Empty,
    /// A sample value that is not finite or is beyond ±1e100.
    #[error("field {field} has the value {value:e}; values must be finite and within ±1e100")]
    #[non_exhaustive]
    Value {
        /// The field's key.
        field: i64,
        /// The value.
        value: f64,
    },
    /// A parameter outside its range.
    #[error("{name} must be {expected}, not {value}")]
    #[non_exhaustive]
    Parameter {
        /// The parameter.
        name: &'static str,
        /// What it may be.
        expected: &'static str,
        /// What it was.
        value: f64,
    },
    /// Options that do not suit each other or the samples.
    #[error("{0}")]
    Unsupported(&'static str),
    /// No field has the two samples that a covariance needs.
    #[error("no field has two samples, so there are no pairs to learn a covariance from")]
    NoPairs,
    /// No two fields are this many steps apart.
    #[error("lag {0} has no pairs: no two fields are that many time steps apart")]
    NoPairsAtLag(usize),
    /// A lag beyond those fitted.
    #[error("lag {lag} was not fitted; the model has lags up to {fitted}")]
    LagNotFitted {
        /// The lag asked for.
        lag: i64,
        /// The largest lag fitted.
        fitted: usize,
    },
    /// Points, samples or operators on different spheres.
    #[error("expected S^{expected}, found S^{found}")]
    #[non_exhaustive]
    Dimension {
        /// The sphere of the samples or model.
        expected: usize,
        /// The other sphere.
        found: usize,
    },
    /// A job that cannot fit in the memory allowed.
    #[error("{job} needs about {} MB of memory, but the limit is {} MB; {advice}", needed.div_ceil(1_000_000), limit / 1_000_000)]
    Memory {
        /// What was to be done.
        job: &'static str,
        /// The bytes it needs.
        needed: usize,
        /// The bytes allowed.
        limit: usize,
        /// What would fit.
        advice: &'static str,
    },
    /// A tolerance that the largest affordable rank does not meet.
    #[error(
        "tolerance {wanted:e} cannot be met at rank {rank}, the largest that the memory limit and the low-rank solver \
         allow; a tolerance of {reachable:.1e} can, and a larger penalty or smoother operator also helps"
    )]
    #[non_exhaustive]
    Tolerance {
        /// The tolerance asked for.
        wanted: f64,
        /// A tolerance that is met.
        reachable: f64,
        /// The last rank tried.
        rank: usize,
    },
    /// A covariate that cannot be used.
    #[error("the covariate {name:?} {cause}")]
    Covariate {
        /// Its name.
        name: String,
        /// What is wrong with it.
        cause: &'static str,
    },
    /// Partitions that do not make up one record, or a failure of whatever holds them.
    #[error("{0}")]
    Partitions(String),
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
    Solve(rkhs_solve::Error),
}

pub(crate) const NO_RANK: Error = Error::Unsupported(
    "no affordable rank comes near the minimiser; allow more memory, or use a larger scale or penalty",
);

impl Error {
    /// Whether the low-rank solver ran out of ranks.
    #[doc(hidden)]
    pub fn needs_larger_rank(&self) -> bool {
        matches!(self, Self::Tolerance { .. }) || *self == NO_RANK
    }
}

impl From<rkhs_solve::Error> for Error {
    fn from(error: rkhs_solve::Error) -> Self {
        if error == rkhs_solve::Error::Cancelled { Self::Cancelled } else { Self::Solve(error) }
    }
}

impl From<sphere_gp::Error> for Error {
    fn from(error: sphere_gp::Error) -> Self {
        match error {
            sphere_gp::Error::Input(message) => Self::Unsupported(message),
            sphere_gp::Error::Cancelled => Self::Cancelled,
            sphere_gp::Error::Sphere(error) => error.into(),
            sphere_gp::Error::Operator(error) => error.into(),
            sphere_gp::Error::Solve(error) => error.into(),
            _ => Self::Unsupported("the Gaussian process could not be fitted"),
        }
    }
}

pub(crate) fn check_option(
    name: &'static str,
    expected: &'static str,
    value: f64,
    valid: bool,
) -> Result<()> {
    if valid { Ok(()) } else { Err(Error::Parameter { name, expected, value }) }
}

pub(crate) fn different_passes() -> Error {
    Error::Partitions("these sums belong to different passes".into())
}

pub(crate) fn check_dimension(expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Dimension { expected, found }) }
}
