//! Fitting: the options, and the steps from samples to a [`Covariance`].

use std::sync::{Arc, OnceLock};

use sph_operators::{Operator, OperatorExt};
use sphere_core::surface_area;

use super::estimate::{Covariance, Lag};
use crate::basis::kernel::Smoother;
use crate::config::settings::{Settings, setters};
use crate::data::places::evenly_spaced;
use crate::error::check_option;
use crate::moments::{self, coefficients::Coefficients, pairs::Pairs, select::Selection, task::Task};
use crate::{Centering, Error, Mean, Penalty, Result, Samples, Summary, mean};

const MAX_LAGS: usize = 1000;
const MOST_PLACES: usize = 30_000;

/// The options of a [`Covariance`] fit, checked when it runs.
#[derive(Debug, Clone)]
pub struct CovarianceParams {
    operator: Option<Arc<dyn Operator>>,
    mean_operator: Option<Arc<dyn Operator>>,
    penalty: Penalty,
    mean_penalty: Penalty,
    centering: Centering,
    lags: usize,
    settings: Settings,
}

impl Covariance {
    /// Options for a fit with this operator, which also serves the mean unless that is given its own.
    pub fn params(operator: impl Operator + 'static) -> CovarianceParams {
        CovarianceParams { operator: Some(Arc::new(operator)), ..Self::auto() }
    }

    /// Options for a fit that chooses Matérn operators for the mean and the covariance by cross-validation.
    pub fn auto() -> CovarianceParams {
        let (penalty, centering, settings) = Default::default();
        CovarianceParams {
            operator: None,
            mean_operator: None,
            penalty,
            mean_penalty: penalty,
            centering,
            lags: 0,
            settings,
        }
    }

    /// The same estimator at lag 0, with every choice kept, on other samples.
    pub(crate) fn refit(&self, samples: &Samples, settings: &Settings) -> Result<Self> {
        let mean = self.mean.refit(samples, offset(samples, self.centering), settings)?;
        let problem = Problem::new(samples, mean, self.centering)?;
        let fit = problem.solve(self.smoother.clone(), vec![self.lags[0].summary.clone()], settings)?;
        Ok(Self { mean_overlap: self.mean_overlap.clone(), ..fit })
    }
}

impl CovarianceParams {
    /// Sets the penalty η of the second moments; cross-validated for each lag by default.
    pub fn penalty(self, penalty: impl Into<Penalty>) -> Self {
        Self { penalty: penalty.into(), ..self }
    }

    /// Sets the mean's operator.
    pub fn mean_operator(self, operator: impl Operator + 'static) -> Self {
        Self { mean_operator: Some(Arc::new(operator)), ..self }
    }

    /// Sets the mean's penalty; cross-validated by default.
    pub fn mean_penalty(self, penalty: impl Into<Penalty>) -> Self {
        Self { mean_penalty: penalty.into(), ..self }
    }

    /// Sets how the mean is taken out; [`Centering::Residual`] by default.
    pub fn centering(self, centering: Centering) -> Self {
        Self { centering, ..self }
    }

    /// Also fits the autocovariances of a time series up to this lag, at most 1000. Each must have pairs.
    pub fn lags(self, lags: usize) -> Self {
        Self { lags, ..self }
    }

    setters!();

    /// Fits the mean and the second moments.
    pub fn fit(&self, samples: &Samples) -> Result<Covariance> {
        let settings = &self.settings.beside(samples)?;
        let dimension = samples.dimension();
        self.check(samples)?;
        let blocks = (0..=self.lags)
            .map(|lag| Ok(Pairs::new(samples, lag)?.block_count()))
            .collect::<Result<Vec<_>>>()?;
        let given = self.operator.as_ref().map(|operator| Smoother::new(operator, dimension)).transpose()?;

        let (mean, mean_operator) = match self.centering {
            Centering::None => (Mean::zero(dimension), None),
            centering => {
                let operator = self.mean_operator.as_ref().or(self.operator.as_ref());
                let (mean, operator) = mean::fit::fit(
                    samples,
                    operator,
                    self.mean_penalty,
                    offset(samples, centering),
                    settings,
                )?;
                (mean, Some(operator))
            }
        };
        let problem = Problem::new(samples, mean, self.centering)?;

        let mut selection = None;
        let select = || Selection::new(samples, &problem.values, self.lags, settings);
        let (operator, smoother, mut operator_scores) = match (self.operator.clone(), given) {
            (Some(operator), Some(smoother)) => (operator, smoother, Vec::new()),
            _ => {
                let (operator, scores) = selection.insert(select()).operator()?;
                (Arc::new(operator) as Arc<dyn Operator>, Smoother::new(&operator, dimension)?, scores)
            }
        };
        let by_rule = |&count: &usize| {
            let size = count as f64 * samples.harmonic_count() / (count as f64).ln().max(1.0);
            self.penalty.resolve(size, smoother.order, dimension).map(|penalty| (penalty, Vec::new()))
        };
        let penalties = match blocks.iter().map(by_rule).collect() {
            Some(penalties) => penalties,
            None => selection.unwrap_or_else(select).penalties(&smoother, self.lags)?,
        };
        let summary = |(penalty, penalty_curve)| {
            let operator_scores = std::mem::take(&mut operator_scores);
            Summary {
                operator: operator.name(),
                penalty,
                penalty_curve,
                operator_scores,
                ..Default::default()
            }
        };
        let summaries = penalties.into_iter().map(summary).collect();
        let mean_overlap = match mean_operator.filter(|_| self.centering == Centering::Raw) {
            Some(mean_operator) => Some(operator.compose(mean_operator)?.kernel()?),
            None => None,
        };
        Ok(Covariance { mean_overlap, ..problem.solve(smoother, summaries, settings)? })
    }

    fn check(&self, samples: &Samples) -> Result<()> {
        self.penalty.check("the penalty")?;
        self.mean_penalty.check("the mean's penalty")?;
        check_option("the number of lags", "at most 1000", self.lags as f64, self.lags <= MAX_LAGS)?;
        if self.lags > 0 && !samples.is_series() {
            return Err(Error::Unsupported(
                "lags need a time series, but these fields are independent replicates",
            ));
        }
        if self.settings.harmonics > 0 && self.centering != Centering::Residual {
            return Err(Error::Unsupported("a seasonal mean needs residual centering"));
        }
        Ok(())
    }
}

fn offset(samples: &Samples, centering: Centering) -> f64 {
    if centering == Centering::Residual { samples.average(|i| samples.values[i]) } else { 0.0 }
}

/// The values whose products are smoothed, in units of `scale`.
struct Problem<'a> {
    samples: &'a Samples,
    mean: Mean,
    centering: Centering,
    values: Vec<f64>,
    scale: f64,
}

impl<'a> Problem<'a> {
    fn new(samples: &'a Samples, mean: Mean, centering: Centering) -> Result<Self> {
        let values =
            if centering == Centering::Residual { mean.residuals(samples)? } else { samples.values.clone() };
        let (values, scale) = crate::data::places::normalized(values);
        Ok(Self { samples, mean, centering, values, scale })
    }

    /// Solves a lag for each summary, which holds its penalty.
    fn solve(self, smoother: Smoother, chosen: Vec<Summary>, settings: &Settings) -> Result<Covariance> {
        let Self { samples, mean, centering, values, scale } = self;
        let area = surface_area(samples.dimension());
        let task = |(lag, summary): (usize, &Summary)| {
            Ok(Task { pairs: Pairs::new(samples, lag)?, ridge: summary.penalty / (area * area) })
        };
        let solved = moments::solve::solve(
            &smoother,
            &chosen.iter().enumerate().map(task).collect::<Result<Vec<_>>>()?,
            &values,
            settings,
        )?;
        let lag = |((mut coefficients, solved), chosen): ((Coefficients, Summary), Summary)| {
            coefficients.0.iter_mut().for_each(|patch| patch.entries *= scale * scale);
            Lag { coefficients, summary: chosen.solved_as(&solved) }
        };
        Ok(Covariance {
            mean,
            centering,
            smoother,
            mean_overlap: None,
            centres: solved.centres,
            lags: solved.lags.into_iter().zip(chosen).map(lag).collect(),
            noise_variance: scale
                * scale
                * (samples.average(|i| values[i] * values[i]) - solved.mean_diagonal).max(0.0),
            tolerance: solved.tolerance,
            places: samples.places.select(evenly_spaced(samples.places.len(), MOST_PLACES)),
            projection: OnceLock::new(),
        })
    }
}
