//! A transform and a regression, taken out before the moments are estimated and put back in predictions.

use faer::Mat;
use sphericov::{Detail, Error, Result, Samples};

use super::bounds::Bounds;
use super::daily::Daily;
use super::direction::Direction;
use super::regression::Regression;
use super::transform::{self, Scale, Transform};
use crate::screen::strays::Fences;
use crate::{Prediction, Targets};

const OUT_OF_RANGE: Error = Error::Unsupported(
    "the transform needs values that are not negative, and a logarithm fitted to positive ones cannot take a zero",
);

/// What is done to values before their mean and covariance are estimated: a transform, and then the removal of what
/// the samples' covariates and a trend in time explain. It also keeps predictions within bounds, or on a circle. The
/// default does nothing.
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
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) bounds: Bounds,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) direction: Option<Direction>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) daily: Option<Daily>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) fences: Option<Fences>,
}

/// The options of a [`Preparation`], which has an example.
#[derive(Debug, Clone, Default)]
pub struct PreparationParams {
    transform: Option<Transform>,
    harmonics: usize,
    trend: bool,
    least: Option<f64>,
    bounds: Bounds,
    period: Option<f64>,
    classes: Vec<String>,
    clock: Option<[f64; 2]>,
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

    /// Keeps predictions, their intervals and draws from a lower bound to an upper.
    pub fn bounds(self, lower: Option<f64>, upper: Option<f64>) -> Self {
        Self { bounds: Bounds { lower, upper, ..self.bounds }, ..self }
    }

    /// Takes the values as directions that wrap with this period, such as 360. What is prepared is then the sine of the turn
    /// from their mean direction.
    pub fn circular(self, period: impl Into<Option<f64>>) -> Self {
        Self { period: period.into(), ..self }
    }

    /// Says that a covariate's numbers name classes, each of which gets a level of its own.
    pub fn classes(mut self, covariate: &str) -> Self {
        self.classes.push(covariate.to_owned());
        self
    }

    /// Says at which bounds the samples pile up, and whether they stand there for a Gaussian field beyond.
    #[doc(hidden)]
    pub fn piles(self, piles: [bool; 2], is_latent: bool) -> Self {
        Self {
            bounds: Bounds { piles, is_latent: is_latent && piles.contains(&true), ..self.bounds },
            ..self
        }
    }

    /// Looks for a daily cycle, given the days in a step and the time of day at the start of step 0.
    #[doc(hidden)]
    pub fn clock(self, clock: Option<[f64; 2]>) -> Self {
        Self { clock, ..self }
    }

    /// Sets the least value of a record that the samples are only a part of.
    #[doc(hidden)]
    pub fn least(self, least: Option<f64>) -> Self {
        Self { least, ..self }
    }

    /// Fits the preparation, with every covariate that the samples carry.
    ///
    /// # Errors
    /// If a covariate is constant or collinear, a transform meets a negative value, a trend has no time series, or the
    /// bounds or the period are impossible.
    pub fn fit(&self, samples: &Samples) -> Result<Preparation> {
        if self.trend && !samples.is_series() {
            return Err(Error::Unsupported(
                "a trend needs a time series, but these fields are independent replicates",
            ));
        }
        let Bounds { lower, upper, .. } = self.bounds;
        if lower.into_iter().chain(upper).any(|x| !x.is_finite())
            || lower.zip(upper).is_some_and(|(a, b)| a >= b)
        {
            return Err(Error::Unsupported("the bounds must be finite, with the lower below the upper"));
        }
        let is_plain = self.transform.is_none() && lower.or(upper).is_none();
        if self.period.is_some_and(|period| !(period > 0.0 && period.is_finite() && is_plain)) {
            return Err(Error::Unsupported(
                "directions need a positive period, and take no transform or bounds",
            ));
        }
        let least = self.bounds.hold(transform::least(samples, self.least));
        let scale = self.transform.map_or(Scale::Plain, |transform| Scale::new(transform, samples, least));
        if scale.transform().is_some() && least < 0.0 {
            return Err(OUT_OF_RANGE);
        }
        let direction = self.period.map(|period| Direction::new(period, samples.values()));
        self.complete(Preparation { scale, bounds: self.bounds, direction, ..Default::default() }, samples)
    }

    /// Adds the regression and the daily cycle.
    fn complete(&self, mut found: Preparation, samples: &Samples) -> Result<Preparation> {
        found.regression =
            Regression::fit(samples, &found.values(samples)?, self.harmonics, self.trend, &self.classes)?;
        if let Some(clock) = self.clock.filter(|_| samples.is_series()) {
            found.daily = Daily::fit(samples, &found.values(samples)?, clock)?;
        }
        Ok(found)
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

    /// Each covariate's name and its coefficient, averaged over the year. One of classes has no single coefficient, and 0.
    pub fn covariates(&self) -> impl Iterator<Item = (&str, f64)> {
        self.regression.covariates.chunk_by(|a, b| a.name == b.name).map(|own| {
            (&*own[0].name, own[0].slopes.first().copied().filter(|_| own[0].class.is_none()).unwrap_or(0.0))
        })
    }

    /// A covariate's classes but for the commonest, each with its level above that one's.
    #[doc(hidden)]
    pub fn levels(&self, covariate: &str) -> Vec<(f64, f64)> {
        let own = self.regression.covariates.iter().filter(|own| own.name == covariate);
        own.filter_map(|own| Some((own.class?, *own.slopes.first()?))).collect()
    }

    /// The lower and the upper bound, where there is one.
    pub fn bounds(&self) -> [Option<f64>; 2] {
        [self.bounds.lower, self.bounds.upper]
    }

    /// The period, if the values are directions.
    pub fn period(&self) -> Option<f64> {
        self.direction.map(|direction| direction.period)
    }

    /// Whether the prepared values go on beyond a bound at which the samples pile up.
    #[doc(hidden)]
    pub fn is_latent(&self) -> bool {
        self.bounds.is_latent
    }

    /// The same, with the fences that a screening found.
    #[doc(hidden)]
    pub fn fenced(self, fences: Option<Fences>) -> Self {
        Self { fences, ..self }
    }

    /// Whether a daily cycle is taken out.
    #[doc(hidden)]
    pub fn is_daily(&self) -> bool {
        self.daily.is_some()
    }

    /// Whether some samples show a daily cycle, on a [clock](PreparationParams::clock).
    #[doc(hidden)]
    pub fn has_daily_cycle(samples: &Samples, clock: [f64; 2]) -> Result<bool> {
        Ok(Daily::fit(samples, samples.values(), clock)?.is_some())
    }

    /// For directions, the preparation of their other component.
    pub(crate) fn along(&self, samples: &Samples) -> Result<Option<Self>> {
        let covariates = &self.regression.covariates;
        let params = PreparationParams {
            harmonics: covariates.first().map_or(0, |own| own.slopes.len() / 2),
            trend: self.trend().is_some(),
            classes: covariates
                .iter()
                .filter(|own| own.class.is_some())
                .map(|own| own.name.clone())
                .collect(),
            clock: self.daily.as_ref().map(|daily| daily.clock),
            ..Default::default()
        };
        let direction = self.direction.map(|own| Direction { is_along: true, ..own });
        direction.map(|_| params.complete(Self { direction, ..Default::default() }, samples)).transpose()
    }

    /// A value on the transformed scale.
    pub(crate) fn forward(&self, value: f64) -> f64 {
        match self.direction {
            Some(direction) => direction.component(value),
            // A value beyond a bound stays as it is where it can, so that a gross one is seen to be.
            None if self.transform().is_some() || self.bounds.side(value) != 0 => {
                self.scale.forward(self.bounds.hold(value))
            }
            None => value,
        }
    }

    /// The same for a standard error at a value.
    pub(crate) fn error(&self, value: f64, error: f64) -> f64 {
        self.period().map_or_else(
            || self.scale.error(self.bounds.hold(value), error),
            |period| std::f64::consts::TAU * error / period,
        )
    }

    /// For each sample the side of its pile if that stands for values beyond, or nothing if none does.
    pub(crate) fn sides(&self, samples: &Samples) -> Vec<i8> {
        let values = if self.bounds.is_latent { samples.values() } else { &[] };
        values.iter().map(|&value| self.bounds.side(value)).collect()
    }

    /// The prepared values, with those in such piles drawn from beyond them.
    pub(crate) fn latent_values(&self, samples: &Samples) -> Result<Vec<f64>> {
        let (mut values, sides) = (self.values(samples)?, self.sides(samples));
        if sides.iter().any(|&side| side != 0) {
            super::latent::draw(samples, &sides, &mut values);
        }
        Ok(values)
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
        let mut values: Vec<f64> = samples.values().iter().map(|&value| self.forward(value)).collect();
        if self.transform().is_some()
            && samples
                .values()
                .iter()
                .zip(&values)
                .any(|(before, after)| self.bounds.hold(*before) < 0.0 || !after.is_finite())
        {
            return Err(OUT_OF_RANGE);
        }
        for field in samples.fields() {
            let detail = |detail: &Detail| samples.detail(detail).map(|all| &all[field.rows()]);
            self.regression.add(&mut values[field.rows()], -1.0, field.key(), field.season(), detail)?;
        }
        if let Some(daily) = &self.daily {
            let weights: Vec<Vec<f64>> =
                samples.places().iter().map(|place| daily.weights.at(place)).collect();
            let times = samples.detail(&Detail::Time);
            for field in samples.fields() {
                for (row, &place) in field.rows().zip(field.place_indices()) {
                    values[row] -=
                        daily.at(&weights[place as usize], field.key(), times.map(|times| times[row]));
                }
            }
        }
        Ok(values)
    }

    /// What the covariates add at some targets, on the transformed scale. With `dated`, a trend and a daily cycle
    /// are added too.
    ///
    /// # Errors
    /// If the targets lack a covariate.
    pub fn effects(&self, targets: &Targets, dated: bool) -> Result<Vec<f64>> {
        let mut effects = vec![0.0; targets.points.len()];
        let regression =
            Regression { trend: self.regression.trend.filter(|_| dated), ..self.regression.clone() };
        regression.add(&mut effects, 1.0, targets.field, targets.season, |detail| targets.detail(detail))?;
        if let Some(daily) = self.daily.as_ref().filter(|_| dated) {
            let times = targets.detail(&Detail::Time);
            for (i, (effect, place)) in effects.iter_mut().zip(targets.points.iter()).enumerate() {
                *effect += daily.at(&daily.weights.at(place), targets.field, times.map(|times| times[i]));
            }
        }
        Ok(effects)
    }

    /// The samples with their prepared values and errors, or nothing if that leaves them as they are.
    #[doc(hidden)]
    pub fn applied(&self, samples: &Samples) -> Result<Option<Samples>> {
        let is_plain = self.transform().is_none() && self.direction.is_none() && !self.bounds.is_latent;
        if is_plain && self.regression == Regression::default() && self.daily.is_none() {
            return Ok(None);
        }
        let errors = self.errors(samples).unwrap_or_default();
        Ok(Some(samples.clone().with_values(self.latent_values(samples)?)?.with_errors(&errors)))
    }

    pub(crate) fn errors(&self, samples: &Samples) -> Option<Vec<f64>> {
        let errors = samples.detail(&Detail::Error)?;
        Some(samples.values().iter().zip(errors).map(|(&value, &error)| self.error(value, error)).collect())
    }

    pub(crate) fn restore(&self, targets: &Targets, found: Vec<Prediction>) -> Result<Vec<Prediction>> {
        let errors = targets.detail(&Detail::Error);
        let restore = |(i, (found, effect)): (usize, (Prediction, f64))| {
            let mean = found.mean + effect;
            let error = errors.map_or(0.0, |errors| self.error(self.scale.back(mean), errors[i].abs()));
            self.scale
                .restore(&self.bounds, Prediction::gaussian(mean, found.sd, found.sd_observed.hypot(error)))
        };
        Ok(found.into_iter().zip(self.effects(targets, true)?).enumerate().map(restore).collect())
    }

    pub(crate) fn restore_draws(&self, targets: &Targets, draws: Mat<f64>) -> Result<Mat<f64>> {
        let effects = self.effects(targets, true)?;
        Ok(Mat::from_fn(draws.nrows(), draws.ncols(), |i, j| {
            self.bounds.hold(self.scale.back(draws[(i, j)] + effects[i]))
        }))
    }
}
