//! What may be known about a sample beside its place and value.

/// A number that every sample of a set carries. The paper's estimator ignores these. The automatic one uses
/// times and errors, and predictors use them all.
///
/// ```
/// # use sphericov::{Detail, Samples};
/// let mut samples = Samples::series(2)?.with_details(vec![Detail::Error])?;
/// samples.push_detailed(0, [0.0, 0.0, 1.0], 271.3, &[0.4])?;
/// assert_eq!(samples.build()?.detail(&Detail::Error), Some(&[0.4][..]));
/// # Ok::<(), sphericov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Detail {
    /// When the sample was taken, from 0 at the start of its time step to 1 at the end.
    Time,
    /// The standard error of its value.
    Error,
    /// The quantity of this name, such as an elevation.
    Covariate(String),
}

impl Detail {
    pub(super) fn check(&self, value: f64) -> crate::Result<()> {
        let (name, expected, range) = match self {
            Self::Time => ("a time within its step", "from 0 to 1", 0.0..=1.0),
            Self::Error => ("a standard error", "from 0 to 1e100", 0.0..=1e100),
            Self::Covariate(_) => ("a covariate", "within ±1e100", -1e100..=1e100),
        };
        crate::error::check_option(name, expected, value, range.contains(&value))
    }
}
