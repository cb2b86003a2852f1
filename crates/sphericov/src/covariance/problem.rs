//! From samples, their mean and the chosen settings to the paper's estimate.

use super::assembly::Assembly;
use super::smoothed::Smoothed;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::normalized;
use crate::moments::pairs::Pairs;
use crate::moments::task::Task;
use crate::passes::record::with_whole;
use crate::{Centering, Mean, Result, Samples, Summary, moments};

/// What is subtracted from the values before the mean is fitted.
pub(super) fn offset(samples: &Samples, centering: Centering) -> f64 {
    if centering == Centering::Residual { samples.average(|i| samples.values[i]) } else { 0.0 }
}

/// The values whose products are smoothed, in units of `scale`.
pub(super) struct SmoothingProblem<'a> {
    samples: &'a Samples,
    mean: Mean,
    centering: Centering,
    pub values: Vec<f64>,
    scale: f64,
}

impl<'a> SmoothingProblem<'a> {
    pub fn new(samples: &'a Samples, mean: Mean, centering: Centering) -> Result<Self> {
        let values = if centering == Centering::Residual {
            mean.standardised_residuals(samples)?
        } else {
            samples.values.clone()
        };
        let (values, scale) = normalized(values);
        Ok(Self { samples, mean, centering, values, scale })
    }

    fn assembly(&self) -> Assembly<'_> {
        Assembly {
            mean: &self.mean,
            centering: self.centering,
            unit: self.scale,
            mean_square: self.samples.average(|i| self.values[i] * self.values[i]),
            places: &self.samples.places,
        }
    }

    /// The paper's estimator at a lag for each summary, which holds its penalty.
    pub fn solve(&self, smoother: Smoother, chosen: Vec<Summary>, settings: &Settings) -> Result<Smoothed> {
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
}

impl Smoothed {
    /// The same estimator at lag 0, with every choice kept, on other samples.
    pub(crate) fn refit(&self, samples: &Samples, settings: &Settings) -> Result<Self> {
        let mean = self.mean.refit(samples, offset(samples, self.centering), settings)?;
        let problem = SmoothingProblem::new(samples, mean, self.centering)?;
        let fit = problem.solve(self.smoother.clone(), vec![self.lags[0].summary.clone()], settings)?;
        Ok(Self { mean_overlap: self.mean_overlap.clone(), ..fit })
    }
}
