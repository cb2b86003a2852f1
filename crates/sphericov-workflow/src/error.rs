//! What can go wrong.

/// The result of a step of work.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a step of work failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Options that do not suit each other, the model or the data.
    #[error("{0}")]
    Setting(String),
    /// Work that would not fit in the memory limit.
    #[error("this needs about {} MB of memory, but the limit is {} MB; ask for less, or raise --memory", needed / 1_000_000, limit / 1_000_000)]
    #[non_exhaustive]
    Memory {
        /// In bytes.
        needed: usize,
        /// In bytes.
        limit: usize,
    },
    /// From fitting or predicting, or a cancelled session.
    #[error(transparent)]
    Estimator(#[from] sphericov::Error),
    /// From reading or writing.
    #[error(transparent)]
    File(#[from] sphericov_io::Error),
    /// From simulating.
    #[error(transparent)]
    Simulation(#[from] sphericov_sim::Error),
    /// From drawing.
    #[error(transparent)]
    Plot(#[from] sphericov_plot::Error),
}

impl From<sph_operators::Error> for Error {
    fn from(error: sph_operators::Error) -> Self {
        Self::Estimator(error.into())
    }
}

/// Fails with these words unless a condition holds.
pub(crate) fn require(condition: bool, words: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Setting(words.to_owned())) }
}
