//! A transform and a regression, taken out before the moments are estimated and put back in predictions.

use faer::Mat;
use sphericov::{Detail, Error, Result, Samples};

use super::regression::Regression;
use super::transform::{self, Scale, Transform};
use crate::{Prediction, Targets};

const OUT_OF_RANGE: Error = Error::Unsupported(
    "the transform needs values that are not negative, and a logarithm fitted to positive ones cannot take a zero",
);

/// What is done to values before their mean and covariance are estimated: a transform, and then the removal of what
/// the samples' covariates and a trend in time explain. The default does nothing.
///
/// ```
/// # use sphericov_predict::{Points, Preparation, Samples, sphericov::Detail};
/// let mut samples = Samples::replicates(2)?.with_details(vec![Detail::Covariate("height".into())])?;
/// for (i, place) in Points::fibonacci(300).iter().enumerate() {
///     let height = ((i * i) % 1000) as f64;
///     samples.push_detailed(i as i64 % 3, place, 15.0 - 0.0065 * height, &[height])?;
/// }
/// let preparation = Preparation::params().fit(&samples.build()?)?;
/// assert!((preparation.covariates().next().unwrap().1 + 0.0065).abs() < 1e-9);
/// # Ok::<(), sphericov_predict::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Preparation {
    pub(crate) scale: Scale,
    pub(crate) regression: Regression,
}

/// The options of a [`Preparation`], which has an example.
#[derive(Debug, Clone, Default)]
pub struct PreparationParams {
    transform: Option<Transform>,
    harmonics: usize,
    trend: bool,
    least: Option<f64>,
}

impl PreparationParams {
    /// Sets the transform; none by default.
    pub fn transform(self, transform: impl Into<Option<Transform>>) -> Self {
        Self { transform: transform.into(), ..self }
    }

    /// Lets the covariates' effects vary over the year, with this many harmonics (at most 6).
    pub fn seasonal_harmonics(self, harmonics: usize) -> Self {
        Self { harmonics: harmonics.min(6), ..self }
    }

    /// Adds a linear trend in time, the same at every place.
    pub fn trend(self, trend: bool) -> Self {
        Self { trend, ..self }
    }

    /// Sets the least value of a record that the samples are only a part of.
    #[doc(hidden)]
    pub fn least(self, least: Option<f64>) -> Self {
        Self { least, ..self }
    }

    /// Fits the preparation, with every covariate that the samples carry.
    ///
    /// # Errors
    /// If a covariate is constant or collinear, a transform meets a negative value, or a trend has no time series.
    pub fn fit(&self, samples: &Samples) -> Result<Preparation> {
        if self.trend && !samples.is_series() {
            return Err(Error::Unsupported(
                "a trend needs a time series, but these fields are independent replicates",
            ));
        }
        let least = transform::least(samples, self.least);
        let scale = self.transform.map_or(Scale::Plain, |transform| Scale::new(transform, samples, least));
        if scale.transform().is_some() && least < 0.0 {
            return Err(OUT_OF_RANGE);
        }
        let values = Preparation { scale, regression: Regression::default() }.values(samples)?;
        Ok(Preparation { scale, regression: Regression::fit(samples, &values, self.harmonics, self.trend)? })
    }
}

impl Preparation {
    /// The default options.
    pub fn params() -> PreparationParams {
        PreparationParams::default()
    }

    /// The transform; never [`Transform::Auto`].
    pub fn transform(&self) -> Option<Transform> {
        self.scale.transform()
    }

    /// Each covariate's name and its coefficient, averaged over the year.
    pub fn covariates(&self) -> impl Iterator<Item = (&str, f64)> {
        self.regression
            .covariates
            .iter()
            .map(|covariate| (&*covariate.name, covariate.slopes.first().copied().unwrap_or(0.0)))
    }

    /// The trend for each time step, if one was fitted.
    pub fn trend(&self) -> Option<f64> {
        self.regression.trend.map(|trend| trend[0])
    }

    /// The prepared values, for [`Samples::with_values`].
    ///
    /// # Errors
    /// If the samples lack a covariate, or have a value outside the transform's range.
    pub fn values(&self, samples: &Samples) -> Result<Vec<f64>> {
        let mut values: Vec<f64> = samples.values().iter().map(|&value| self.scale.forward(value)).collect();
        if self.transform().is_some()
            && samples.values().iter().zip(&values).any(|(before, after)| *before < 0.0 || !after.is_finite())
        {
            return Err(OUT_OF_RANGE);
        }
        for field in samples.fields() {
            let detail = |detail: &Detail| samples.detail(detail).map(|all| &all[field.rows()]);
            self.regression.add(&mut values[field.rows()], -1.0, field.key(), field.season(), detail)?;
        }
        Ok(values)
    }

    /// What the covariates add at some targets, on the transformed scale. With `dated`, the trend is added too.
    ///
    /// # Errors
    /// If the targets lack a covariate.
    pub fn effects(&self, targets: &Targets, dated: bool) -> Result<Vec<f64>> {
        let mut effects = vec![0.0; targets.points.len()];
        let regression =
            Regression { trend: self.regression.trend.filter(|_| dated), ..self.regression.clone() };
        regression.add(&mut effects, 1.0, targets.field, targets.season, |detail| targets.detail(detail))?;
        Ok(effects)
    }

    /// The samples with their prepared values and errors, or nothing if that leaves them as they are.
    #[doc(hidden)]
    pub fn applied(&self, samples: &Samples) -> Result<Option<Samples>> {
        if self.transform().is_none() && self.trend().is_none() && self.covariates().next().is_none() {
            return Ok(None);
        }
        let errors = self.errors(samples).unwrap_or_default();
        Ok(Some(samples.clone().with_values(self.values(samples)?)?.with_errors(&errors)))
    }

    pub(crate) fn errors(&self, samples: &Samples) -> Option<Vec<f64>> {
        let errors = samples.detail(&Detail::Error)?;
        Some(
            samples
                .values()
                .iter()
                .zip(errors)
                .map(|(&value, &error)| self.scale.error(value, error))
                .collect(),
        )
    }

    pub(crate) fn restore(&self, targets: &Targets, found: Vec<Prediction>) -> Result<Vec<Prediction>> {
        let errors = targets.detail(&Detail::Error);
        let restore = |(i, (found, effect)): (usize, (Prediction, f64))| {
            let mean = found.mean + effect;
            let error = errors.map_or(0.0, |errors| self.scale.error(self.scale.back(mean), errors[i].abs()));
            self.scale.restore(Prediction::gaussian(mean, found.sd, found.sd_observed.hypot(error)))
        };
        Ok(found.into_iter().zip(self.effects(targets, true)?).enumerate().map(restore).collect())
    }

    pub(crate) fn restore_draws(&self, targets: &Targets, draws: Mat<f64>) -> Result<Mat<f64>> {
        let effects = self.effects(targets, true)?;
        Ok(Mat::from_fn(draws.nrows(), draws.ncols(), |i, j| self.scale.back(draws[(i, j)] + effects[i])))
    }
}
