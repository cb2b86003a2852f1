//! Where predictions are wanted, and what they say.

use sphericov::{Detail, Error, Points, Result};

/// The 97.5% point of the standard normal law.
pub const NORMAL_95: f64 = 1.959_963_984_540_054;

/// The conditional distribution at one place, in the units of the samples.
///
/// The crate's front page has an example.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The conditional mean.
    pub mean: f64,
    /// The conditional median. It differs from the mean under a transform or near a bound.
    pub median: f64,
    /// The standard deviation of the field.
    pub sd: f64,
    /// The standard deviation of a noisy sample of it.
    pub sd_observed: f64,
    /// The lower end of a 95% interval for such a sample.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

impl Prediction {
    pub(crate) fn gaussian(mean: f64, sd: f64, sd_observed: f64) -> Self {
        Self {
            mean,
            median: mean,
            sd,
            sd_observed,
            lower: mean - NORMAL_95 * sd_observed,
            upper: mean + NORMAL_95 * sd_observed,
        }
    }
}

/// Some places in one field.
///
/// ```
/// # use sphericov_predict::{Points, Targets, sphericov::Detail};
/// let points = Points::fibonacci(2);
/// let targets = Targets::new(7, Some(0.5), &points).with_detail(Detail::Covariate("height".into()), vec![12.0, 950.0])?;
/// # Ok::<(), sphericov_predict::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Targets<'a> {
    pub(crate) field: i64,
    pub(crate) season: Option<f64>,
    pub(crate) points: &'a Points,
    details: Vec<(Detail, Vec<f64>)>,
}

impl<'a> Targets<'a> {
    /// Places in the field with this key. A seasonal mean needs its time of year, and others ignore it.
    pub fn new(field: i64, season: Option<f64>, points: &'a Points) -> Self {
        Self { field, season, points, details: Vec::new() }
    }

    /// Adds a detail of each place. Without a time, the middle of the step is meant.
    ///
    /// # Errors
    /// Unless there is one finite number for each place.
    pub fn with_detail(mut self, detail: Detail, numbers: Vec<f64>) -> Result<Self> {
        if numbers.len() != self.points.len() || !numbers.iter().all(|x| x.is_finite()) {
            return Err(Error::Unsupported(
                "a detail of the targets needs one finite number for each of them",
            ));
        }
        self.details.push((detail, numbers));
        Ok(self)
    }

    pub(crate) fn detail(&self, detail: &Detail) -> Option<&[f64]> {
        self.details.iter().rfind(|(own, _)| own == detail).map(|(_, numbers)| &numbers[..])
    }
}
