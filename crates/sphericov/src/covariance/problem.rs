//! From samples, their mean and the chosen settings to a fitted [`Covariance`].

use super::assembly::Assembly;
use super::estimate::Covariance;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::normalized;
use crate::moments::amplitude::Amplitude;
use crate::moments::pairs::Pairs;
use crate::moments::shrunk::{Choices, Target, samples_per_field};
use crate::moments::task::Task;
use crate::passes::record::with_whole;
use crate::{Centering, Mean, Result, Samples, Summary, moments};

/// What is subtracted from the values before the mean is fitted.
pub(super) fn offset(samples: &Samples, centering: Centering) -> f64 {
    if centering == Centering::Residual { samples.average(|i| samples.values[i]) } else { 0.0 }
}

/// The values whose products are smoothed, in units of `scale`.
pub(super) struct Problem<'a> {
    samples: &'a Samples,
    mean: Mean,
    centering: Centering,
    pub values: Vec<f64>,
    scale: f64,
    /// What the values have been divided by besides.
    amplitude: Option<Amplitude>,
}

impl<'a> Problem<'a> {
    pub fn new(samples: &'a Samples, mean: Mean, centering: Centering) -> Result<Self> {
        let values = if centering == Centering::Residual {
            mean.standardised_residuals(samples)?
        } else {
            samples.values.clone()
        };
        let (values, scale) = normalized(values);
        Ok(Self { samples, mean, centering, values, scale, amplitude: None })
    }

    /// Divides the values by their smooth standard deviation, if it varies. With `like`, its bandwidth is kept.
    pub fn standardise(&mut self, like: Option<&Amplitude>, settings: &Settings) -> Result<()> {
        self.amplitude = Amplitude::fit(self.samples, &self.values, like, settings)?;
        if let Some(amplitude) = &self.amplitude {
            amplitude.divide(&self.samples.places, &self.samples.place, &mut self.values)?;
        }
        Ok(())
    }

    fn assembly(&self) -> Assembly<'_> {
        Assembly {
            mean: &self.mean,
            centering: self.centering,
            unit: self.scale,
            amplitude: self.amplitude.as_ref(),
            mean_square: self.samples.average(|i| self.values[i] * self.values[i]),
            places: &self.samples.places,
        }
    }

    /// The paper's estimator at a lag for each summary, which holds its penalty.
    pub fn solve(&self, smoother: Smoother, chosen: Vec<Summary>, settings: &Settings) -> Result<Covariance> {
        let task = |(lag, &ridge): (usize, &f64)| {
            Ok(Task { pairs: Pairs::new(self.samples, lag)?.watched_by(&settings.monitor), ridge })
        };
        with_whole(self.samples, &self.values, chosen.len() - 1, &settings.monitor, |record| {
            self.assembly().papers(smoother, chosen, |smoother, ridges| {
                let tasks = ridges.iter().enumerate().map(task).collect::<Result<Vec<_>>>()?;
                moments::solve::solve(smoother, &tasks, record, &self.values, settings)
            })
        })
    }

    /// The estimator that shrinks towards an isotropic fit.
    pub fn shrink(&self, target: &Target, choices: Choices, settings: &Settings) -> Result<Covariance> {
        let lags = choices.summaries.len() - 1;
        let thinned =
            self.samples.thinned(&self.values, samples_per_field(self.samples.runs.len()), usize::MAX);
        let thinned = thinned.filter(|thinned| (0..=lags).all(|lag| Pairs::new(thinned, lag).is_ok()));
        let (samples, values) =
            thinned.as_ref().map_or((self.samples, &self.values), |thinned| (thinned, &thinned.values));
        with_whole(samples, values, lags, &settings.monitor, |record| {
            self.assembly().shrunk(target, record, choices, settings)
        })
    }
}

impl Covariance {
    /// The same estimator at lag 0, with every choice kept, on other samples.
    pub(crate) fn refit(&self, samples: &Samples, settings: &Settings) -> Result<Self> {
        let mean = self.mean.refit(samples, offset(samples, self.centering), settings)?;
        let mut problem = Problem::new(samples, mean, self.centering)?;
        if let Some(like) = self.shrinkage.as_ref().and_then(|shrinkage| shrinkage.amplitude.as_ref()) {
            problem.standardise(Some(like), settings)?;
        }
        let summaries = vec![self.lags[0].summary.clone()];
        match &self.shrinkage {
            Some(shrinkage) => problem.shrink(
                &Target::fit(samples, &problem.values, 0)?,
                Choices { tilt: shrinkage.tilt, summaries },
                settings,
            ),
            None => Ok(Self {
                mean_overlap: self.mean_overlap.clone(),
                ..problem.solve(self.smoother.clone(), summaries, settings)?
            }),
        }
    }
}
