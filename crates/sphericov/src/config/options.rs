//! The choices that a fit offers.

use crate::Result;
use crate::error::check_option;

/// Which estimate of the mean and the covariance is made.
///
/// ```
/// # use sphericov::*;
/// // The paper's estimator, with its operators and penalties cross-validated.
/// let params = Covariance::auto().estimator(Estimator::Paper);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// A Gaussian process that is fitted by likelihood, and needs no tuning.
    Automatic,
    /// The smoothing splines of Caponera, Fageot, Simeoni and Panaretos.
    Paper,
}

/// How the mean is taken out of the second moments.
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::auto().centering(Centering::Raw);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Centering {
    /// Subtract the grand mean, fit the mean to what is left, and smooth products of the residuals.
    #[default]
    Residual,
    /// The paper's: smooth products of the values and subtract μ ⊗ μ. Poor for data far from zero.
    Raw,
    /// Take the mean as zero.
    None,
}

/// How the minimiser is computed.
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::params(Matern::new(2.5, 0.4)?).solver(Solver::Exact);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Solver {
    /// Whichever is expected to cost less; exact for a compactly supported kernel, unless that is prohibitive.
    #[default]
    Auto,
    /// One unknown for every pair of samples. Time grows with the square of the number of samples.
    Exact,
    /// A basis that grows until the tolerance is met. Time is linear in the number of samples.
    LowRank,
}

/// How a penalty η is set. A number converts to [`Penalty::Fixed`].
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::auto().penalty(Penalty::Fixed(0.1)).mean_penalty(Penalty::Rate(1.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Penalty {
    /// By K-fold cross-validation.
    #[default]
    CrossValidated,
    /// To this value.
    Fixed(f64),
    /// To this constant times the paper's rate: (nr)^(−2p/(2p+d)) for the mean, with nr/ln n in place of nr for
    /// second moments.
    Rate(f64),
}

impl From<f64> for Penalty {
    fn from(value: f64) -> Self {
        Self::Fixed(value)
    }
}

impl Penalty {
    pub(crate) fn check(self, name: &'static str) -> Result<()> {
        match self {
            Self::CrossValidated => Ok(()),
            Self::Fixed(x) | Self::Rate(x) => {
                check_option(name, "from 1e-100 to 1e100", x, (1e-100..=1e100).contains(&x))
            }
        }
    }

    /// The value, unless it is left to cross-validation. `size` is what the rate is a power of.
    pub(crate) fn resolve(self, size: f64, order: f64, dimension: usize) -> Option<f64> {
        match self {
            Self::CrossValidated => None,
            Self::Fixed(value) => Some(value),
            Self::Rate(constant) => Some(constant * rate(size, order, dimension)),
        }
    }
}

pub(crate) fn rate(size: f64, order: f64, dimension: usize) -> f64 {
    size.powf(-2.0 * order / (2.0 * order + dimension as f64))
}

/// What cross-validation holds out.
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::auto().folds(Folds::Fields(10));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Folds {
    /// Whole fields, in this many folds: at random, or in contiguous stretches for a time series.
    /// With a single field or pair of fields, products are held out instead.
    Fields(usize),
    /// The paper's shuffled products, in this many folds. Products share samples, so this leaks and undersmooths.
    Products(usize),
    /// Whole fields as [`Folds::Fields`] does, and with them some of the places that repeat. A fold is scored only on
    /// places that it was not trained on, so that a spike on each station earns nothing.
    Places(usize),
}

impl Default for Folds {
    fn default() -> Self {
        Self::Places(5)
    }
}

impl Folds {
    pub(crate) fn count(self) -> usize {
        let (Self::Fields(count) | Self::Products(count) | Self::Places(count)) = self;
        count
    }
}

/// What a long computation is doing.
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::auto().observer(|progress: &Progress| {
///     eprintln!("{}: {:.0}%", progress.stage, 100.0 * progress.fraction);
///     std::ops::ControlFlow::Continue(())
/// });
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The stage, in words for a person.
    pub stage: &'a str,
    /// An estimate of the share of this stage that is done, from 0 to 1.
    pub fraction: f64,
}
