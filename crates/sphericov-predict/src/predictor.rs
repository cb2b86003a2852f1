//! The fitted predictor.

use std::sync::Arc;

use sphericov::internal::Expansion;
use sphericov::{Error, Mean, Result, Samples};

use crate::conditioned::Conditioned;
use crate::format1::model::{Format1Dynamics, Format1Model};
use crate::format1::sites::ResidualField;
use crate::format1::spread::Spread;
use crate::model::process::PredictionProcess;
use crate::model::seasons;
use crate::{PredictorSummary, Preparation};

/// A Gaussian model of a field that is ready to predict: the automatic estimate, with calibrated variances.
///
/// On a network it adds the stations' own covariance, and it remembers the samples that show what lasts. The crate's
/// front page has an example.
#[derive(Debug, Clone)]
pub struct Predictor {
    pub(crate) mean: Mean,
    /// The size of one unit of the anomalies.
    pub(crate) unit: f64,
    pub(crate) functions: Option<Expansion>,
    /// These three make up a predictor of format 1.
    pub(crate) residual: Option<ResidualField>,
    pub(crate) spread: Option<Spread>,
    pub(crate) dynamics: Option<Format1Dynamics>,
    pub(crate) summary: PredictorSummary,
    pub(crate) process: Option<PredictionProcess>,
    pub(crate) preparation: Preparation,
    /// For directions, the predictor of their component along the mean one.
    pub(crate) along: Option<Arc<Predictor>>,
}

sphere_core::checked_serde!(
    Predictor,
    |predictor| {
        let modes = predictor.summary.modes;
        let functions = predictor.functions.as_ref().map(Expansion::count);
        let is_format_1 = || {
            predictor.residual.is_some_and(|residual| residual.is_valid())
                && predictor.spread.is_some_and(|spread| spread.factor > 0.0 && spread.variability >= 0.0)
                && predictor.dynamics.as_ref().is_none_or(|d| d.transition.shape() == (modes, modes) && d.persistence.abs() < 1.0)
                && functions.map_or(0, |count| count.wrapping_sub(predictor.dimension() + 2)) == modes
        };
        predictor.unit > 0.0
            && predictor.unit.is_finite()
            && predictor.along.as_ref().is_none_or(|own| own.along.is_none() && own.dimension() == predictor.dimension())
            && predictor.functions.as_ref().is_none_or(|all| all.dimension() == predictor.dimension())
            && predictor.process.as_ref().map_or_else(is_format_1, |process| process.is_valid(predictor.dimension(), functions.unwrap_or(0)))
    },
    {
        mean: Mean,
        unit: f64,
        functions: Option<Expansion>,
        residual: Option<ResidualField>,
        spread: Option<Spread>,
        dynamics: Option<Format1Dynamics>,
        summary: PredictorSummary,
        #[serde(default)]
        process: Option<PredictionProcess>,
        #[serde(default)]
        preparation: Preparation,
        #[serde(default)]
        along: Option<Arc<crate::Predictor>>,
    }
);

impl Predictor {
    pub(crate) fn new(fitted: crate::train::fit::TrainedParts, preparation: Preparation) -> Self {
        let crate::train::fit::TrainedParts { mean, unit, functions, process, summary } = fitted;
        Self {
            mean,
            unit,
            functions: Some(functions),
            residual: None,
            spread: None,
            dynamics: None,
            summary,
            process: Some(process),
            preparation,
            along: None,
        }
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.mean.dimension()
    }

    /// What was chosen.
    pub fn summary(&self) -> &PredictorSummary {
        &self.summary
    }

    /// Whether predictions draw on neighbouring time steps, as they do if the estimate had lags.
    pub fn uses_lags(&self) -> bool {
        self.dynamics.is_some() || self.process.as_ref().is_some_and(|process| process.lags)
    }

    /// How many sampled steps on each side of a field can bear on its prediction.
    pub fn window(&self) -> usize {
        // Whether a sample is stuck depends on its place's visits before and after.
        let of_process = |own: &PredictionProcess| {
            own.window() + own.screen.and_then(|screen| screen.flatness).map_or(0, |flatness| flatness.length)
        };
        let own = self
            .process
            .as_ref()
            .map_or(usize::from(self.uses_lags()) * crate::format1::conditioned::WINDOW, of_process);
        own.max(self.along.as_ref().map_or(0, |along| along.window()))
    }

    /// The same predictor, which takes no given sample for a gross error.
    #[doc(hidden)]
    pub fn trusting(mut self) -> Self {
        self.process.iter_mut().for_each(|process| process.screen = None);
        self
    }

    /// The same predictor without its trend, whose prior is then what is usual at a place and a time of year.
    #[doc(hidden)]
    pub fn without_trend(mut self) -> Self {
        self.preparation.regression.trend = None;
        self
    }

    /// Whether no sample of the fit was taken within a month or so of this time of year.
    #[doc(hidden)]
    pub fn has_not_seen(&self, season: f64) -> bool {
        let sampled = self.process.as_ref().map_or(0, |process| process.seasons.sampled);
        sampled != 0 && seasons::is_unseen(sampled, seasons::month(season))
    }

    /// The factor on the variance of the anomalies at a place and a time of year.
    #[doc(hidden)]
    pub fn liveliness(&self, place: &[f64], season: Option<f64>) -> f64 {
        self.process.as_ref().map_or(1.0, |process| process.seasons.liveliness(place, season))
    }

    /// The model conditioned on samples of fields, seen in the fit or new.
    ///
    /// # Errors
    /// If the samples lie on another sphere, or lack the time steps, seasons or covariates that the model needs.
    pub fn given<'a>(&'a self, samples: &'a Samples) -> Result<Conditioned<'a>> {
        if self.uses_lags() && !samples.is_series() {
            return Err(Error::Unsupported("a predictor with lags needs the given samples as a time series"));
        }
        self.prior().with(samples)
    }

    /// The model with nothing given.
    pub fn prior(&self) -> Conditioned<'_> {
        match self.preparation.direction.zip(self.along.as_ref()) {
            Some((direction, along)) => {
                Conditioned::direction(direction, [self.own_prior(), along.own_prior()])
            }
            None => self.own_prior(),
        }
    }

    fn own_prior(&self) -> Conditioned<'_> {
        let mean = &self.mean;
        let unit = self.unit;
        let functions = self.functions.as_ref();
        match (&self.process, self.residual.zip(self.spread)) {
            (Some(process), _) => Conditioned::new(process.view(mean, unit, functions), &self.preparation),
            (None, Some((residual, spread))) => Conditioned::format1(Format1Model {
                mean,
                unit,
                functions,
                modes: self.summary.modes,
                residual,
                spread,
                dynamics: self.dynamics.as_ref(),
            }),
            (None, None) => unreachable!("a predictor is made or read with one of its two kinds of model"),
        }
    }
}
