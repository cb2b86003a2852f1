//! From samples to a model.

use std::sync::Arc;

use sphericov::{Centering, Covariance, CovarianceParams, Folds, Operator, Penalty, Solver};
use sphericov_io::{Dataset, Model};
use sphericov_predict::{Predictor, Preparation, Transform};

use crate::error::require;
use crate::{Result, Session, diagnose};

/// The bytes that a sample takes while it is held: its place, its value and its share of the indices.
const SAMPLE_BYTES: usize = 56;

/// How to fit. The default chooses everything from the data.
///
/// ```
/// let mut options = sphericov_workflow::FitOptions::default();
/// options.lags = Some(2);
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FitOptions {
    /// The longest lag. Unless given, a fit has none, and a fill of a time series has one.
    pub lags: Option<usize>,
    /// The annual harmonics of the mean. Unless given, a fit has none, and a fill has two if the data show a cycle.
    pub harmonics: Option<usize>,
    /// Whether to fit the model that predictions need.
    pub predictor: bool,
    /// The transform of the values.
    pub transform: Option<Transform>,
    /// Whether the mean has a linear trend in time.
    pub trend: bool,
    /// The operator of the covariance.
    pub operator: Option<Arc<dyn Operator>>,
    /// The operator of the mean; by default that of the covariance.
    pub mean_operator: Option<Arc<dyn Operator>>,
    /// The penalty of the covariance.
    pub penalty: Penalty,
    /// The penalty of the mean.
    pub mean_penalty: Penalty,
    /// How the mean is taken out.
    pub centering: Centering,
    /// The solver.
    pub solver: Solver,
    /// The relative L² distance allowed from the exact minimiser.
    pub tolerance: Option<f64>,
    /// What cross-validation holds out.
    pub folds: Folds,
    /// The seed of the folds.
    pub seed: u64,
}

impl Default for FitOptions {
    fn default() -> Self {
        Self {
            lags: None,
            harmonics: None,
            predictor: true,
            transform: None,
            trend: false,
            operator: None,
            mean_operator: None,
            penalty: Penalty::CrossValidated,
            mean_penalty: Penalty::CrossValidated,
            centering: Centering::Residual,
            solver: Solver::Auto,
            tolerance: None,
            folds: Folds::default(),
            seed: 0,
        }
    }
}

impl FitOptions {
    fn params(&self, session: &Session) -> CovarianceParams {
        let mut params = self.operator.clone().map_or_else(Covariance::auto, Covariance::params);
        if let Some(operator) = &self.mean_operator {
            params = params.mean_operator(operator.clone());
        }
        if let Some(tolerance) = self.tolerance {
            params = params.tolerance(tolerance);
        }
        params
            .penalty(self.penalty)
            .mean_penalty(self.mean_penalty)
            .centering(self.centering)
            .solver(self.solver)
            .folds(self.folds)
            .seasonal_harmonics(self.harmonics.unwrap_or(0))
            .lags(self.lags.unwrap_or(0))
            .seed(self.seed)
            .memory(session.memory)
            .observer(session.observer())
    }
}

impl Session {
    /// Fits the mean, the covariance and a predictor. The crate's front page has an example.
    ///
    /// # Errors
    /// If the options ask for times that the data lack, or as [`CovarianceParams::fit`].
    pub fn fit(&self, data: &Dataset, options: &FitOptions) -> Result<Model> {
        let samples = data.samples();
        let harmonics = options.harmonics.unwrap_or(0);
        require(
            options.lags.unwrap_or(0) == 0 || samples.is_series(),
            "--lags needs a time series, but these fields are replicates; name the time column with --time",
        )?;
        require(
            harmonics == 0 || samples.fields().all(|field| field.season().is_some()),
            "--deseasonalize needs dates, or whole time steps with --steps-per-year",
        )?;
        let preparation = Preparation::params()
            .transform(options.transform)
            .seasonal_harmonics(harmonics)
            .trend(options.trend)
            .fit(samples)?;
        let is_plain = preparation.transform().is_none()
            && preparation.trend().is_none()
            && preparation.covariates().next().is_none();
        let prepared =
            (!is_plain).then(|| samples.clone().with_values(preparation.values(samples)?)).transpose()?;
        let session = self.beside(SAMPLE_BYTES * samples.sample_count() * (1 + usize::from(!is_plain)));
        let estimate = options.params(&session).fit(prepared.as_ref().unwrap_or(samples))?;

        let mut doubts = Vec::new();
        if !options.trend {
            doubts.extend(diagnose::trend(estimate.mean(), prepared.as_ref().unwrap_or(samples))?);
        }
        drop(prepared);
        if options.transform.is_none() && options.predictor && Transform::suggested(samples).is_some() {
            doubts.push("the values are skewed and never negative, so intervals may reach below zero; try --transform auto".into());
        }
        let predictor = Predictor::params()
            .seed(options.seed)
            .memory(session.memory)
            .preparation(preparation.clone())
            .observer(self.observer());
        let predictor = options.predictor.then(|| predictor.fit(&estimate, samples)).transpose()?;
        let model =
            Model::new(estimate).with_description(data.description().clone()).with_preparation(preparation);
        let model = predictor.into_iter().fold(model, Model::with_predictor);
        model
            .warnings()?
            .iter()
            .skip(data.description().warnings().len())
            .chain(&doubts)
            .for_each(|warning| self.warn(warning));
        Ok(model)
    }
}
