//! From a mean and the chosen settings to a fitted [`Covariance`].

use std::sync::OnceLock;

use sphere_core::{Neighbours, Points, surface_area};

use super::amplitude::Amplitude;
use super::estimate::{Covariance, Lag, Shrinkage};
use super::modes::{Modes, significant};
use super::projection::Projection;
use crate::basis::expansion::Expansion;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::{evenly_spaced, normalized};
use crate::moments::coefficients::Coefficients;
use crate::moments::pairs::Pairs;
use crate::moments::shrunk::{Choices, Target};
use crate::moments::task::Task;
use crate::{Centering, Mean, Result, Samples, Summary, moments};

/// The places that a model remembers, for its region and its maps.
const MOST_PLACES: usize = 30_000;

/// What is subtracted from the values before the mean is fitted.
pub(super) fn offset(samples: &Samples, centering: Centering) -> f64 {
    if centering == Centering::Residual { samples.average(|i| samples.values[i]) } else { 0.0 }
}

pub(super) fn remembered(places: &Points) -> Points {
    if places.len() <= MOST_PLACES {
        return places.clone();
    }
    let tree = Neighbours::new(places);
    places.select(evenly_spaced(places.len(), MOST_PLACES).map(|rank| tree.spatial_order()[rank]))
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
            let at_places = amplitude.at(&self.samples.places)?;
            self.values
                .iter_mut()
                .zip(&self.samples.place)
                .for_each(|(value, &place)| *value /= at_places[place as usize]);
        }
        Ok(())
    }

    /// The paper's estimator at a lag for each summary, which holds its penalty.
    pub fn solve(&self, smoother: Smoother, chosen: Vec<Summary>, settings: &Settings) -> Result<Covariance> {
        let area = surface_area(self.samples.dimension());
        let task = |(lag, summary): (usize, &Summary)| {
            Ok(Task {
                pairs: Pairs::new(self.samples, lag)?.watched_by(&settings.monitor),
                ridge: summary.penalty / (area * area),
            })
        };
        let tasks = chosen.iter().enumerate().map(task).collect::<Result<Vec<_>>>()?;
        let solved = moments::solve::solve(&smoother, &tasks, &self.values, settings)?;
        let lags = solved
            .lags
            .into_iter()
            .zip(chosen)
            .map(|((coefficients, solved), chosen)| (coefficients, chosen.solved_as(&solved)));
        Ok(self.assemble(smoother, solved.centres, lags.collect(), solved.mean_diagonal, solved.tolerance))
    }

    /// The estimator that shrinks towards an isotropic fit.
    pub fn shrink(&self, target: &Target, choices: Choices, settings: &Settings) -> Result<Covariance> {
        let square = self.scale * self.scale;
        let tilt = choices.tilt;
        let solved = target.solve(self.samples, &self.values, choices, settings)?;
        let kept = significant(&solved.eigenvalues, 1e-2 * settings.tolerance());
        let coefficients = solved.modes.subcols(0, kept).to_owned();
        let functions =
            Expansion { kernel: target.kernel.clone(), centres: solved.centres.clone(), coefficients };
        let eigenvalues =
            solved.eigenvalues[..kept].iter().map(|x| (square * x).max(f64::MIN_POSITIVE)).collect();
        let negative_mass = square * solved.eigenvalues.iter().map(|x| (-x).max(0.0)).sum::<f64>();
        let modes = Modes { amplitude: self.amplitude.clone(), ..Modes::new(functions, None, eigenvalues) };
        let projection = Projection { modes, negative_mass, error: 0.0 };
        let isotropic = target.lags.iter().map(|lag| lag.times(square)).collect();
        let shrinkage = Shrinkage {
            isotropic,
            amplitude: self.amplitude.clone(),
            tilt,
            projected: solved.projected.scaled(square),
        };
        let smoother = Smoother {
            name: "isotropic fit".into(),
            order: target.correlation.order(),
            kernel: target.kernel.clone(),
            overlap: None,
        };
        // The noise is the isotropic fit's jump at zero distance, which near pairs show far better than the spline does.
        let mean_diagonal = target.lags[0].variance();
        let fit = self.assemble(smoother, solved.centres, solved.lags, mean_diagonal, settings.tolerance());
        Ok(Covariance { shrinkage: Some(shrinkage), projection: projection.into(), ..fit })
    }

    fn assemble(
        &self,
        smoother: Smoother,
        centres: Points,
        lags: Vec<(Coefficients, Summary)>,
        mean_diagonal: f64,
        tolerance: f64,
    ) -> Covariance {
        let square = self.scale * self.scale;
        let mean_square = self.samples.average(|i| self.values[i] * self.values[i]);
        Covariance {
            mean: self.mean.clone(),
            centering: self.centering,
            smoother,
            mean_overlap: None,
            centres,
            lags: lags
                .into_iter()
                .map(|(coefficients, summary)| Lag { coefficients: coefficients.scaled(square), summary })
                .collect(),
            noise_variance: if mean_square - mean_diagonal > 1e-12 * mean_square {
                square * (mean_square - mean_diagonal)
            } else {
                0.0
            },
            tolerance,
            places: remembered(&self.samples.places),
            projection: OnceLock::new(),
            shrinkage: None,
        }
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
