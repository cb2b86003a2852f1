//! From samples to a model.

use std::sync::Arc;

use sphericov::{
    Centering, Covariance, CovarianceParams, Estimator, Folds, Operator, Penalty, Samples, Solver,
};
use sphericov_io::{Dataset, Description, Model};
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
    /// The annual harmonics of the mean. Unless given, a fit has none, and a fill has up to two if the data show a
    /// cycle.
    pub harmonics: Option<usize>,
    /// Whether to fit the model that predictions need.
    pub predictor: bool,
    /// The transform of the values.
    pub transform: Option<Transform>,
    /// Whether the mean has a linear trend in time.
    pub trend: bool,
    /// The estimator. Unless given, it is the paper's if any of that one's settings is, and else the automatic one.
    pub estimator: Option<Estimator>,
    /// The operator of the covariance or, if the automatic estimator is named, of its modes.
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
            estimator: None,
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
    /// Fails if they ask for times that the data lack.
    pub(crate) fn check(&self, data: &Description) -> Result<()> {
        require(
            self.lags.unwrap_or(0) == 0 || data.is_series(),
            "--lags needs a time series, but these fields are replicates; name the time column with --time",
        )?;
        require(
            self.harmonics.unwrap_or(0) == 0 || data.keys().season(0).is_some(),
            "--deseasonalize needs dates, or whole time steps with --steps-per-year",
        )
    }

    pub(crate) fn preparation(&self, data: &Dataset) -> Result<Preparation> {
        let params =
            Preparation::params().transform(self.transform).trend(self.trend).least(data.whole().least);
        Ok(params.seasonal_harmonics(self.harmonics.unwrap_or(0)).fit(data.samples())?)
    }

    pub(crate) fn params(&self, session: &Session) -> CovarianceParams {
        let mut params = self.operator.clone().map_or_else(Covariance::auto, Covariance::params);
        if let Some(operator) = &self.mean_operator {
            params = params.mean_operator(operator.clone());
        }
        if let Some(tolerance) = self.tolerance {
            params = params.tolerance(tolerance);
        }
        params
            .estimator(self.estimator)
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

/// A model but for its predictor.
pub(crate) struct Estimate {
    pub covariance: Covariance,
    pub preparation: Preparation,
    pub doubts: Vec<String>,
}

impl Session {
    /// Fits the mean, the covariance and a predictor. The crate's front page has an example.
    ///
    /// # Errors
    /// If the options ask for times that the data lack, or as [`CovarianceParams::fit`].
    pub fn fit(&self, data: &Dataset, options: &FitOptions) -> Result<Model> {
        options.check(data.description())?;
        let samples = data.samples();
        let preparation = options.preparation(data)?;
        let prepared = preparation.applied(samples)?;
        let session =
            self.beside(SAMPLE_BYTES * samples.sample_count() * (1 + usize::from(prepared.is_some())));
        let covariance = options.params(&session).fit(prepared.as_ref().unwrap_or(samples))?;
        let doubts =
            diagnose::doubts(covariance.mean(), samples, prepared.as_ref().unwrap_or(samples), options)?;
        drop(prepared);
        session.assemble(
            Estimate { covariance, preparation, doubts },
            data.description().clone(),
            Some(samples),
            options,
        )
    }

    /// Fits a predictor to some or all of the described samples if it is wanted, and warns of what is in doubt.
    pub(crate) fn assemble(
        &self,
        Estimate { covariance, preparation, doubts }: Estimate,
        description: Description,
        samples: Option<&Samples>,
        options: &FitOptions,
    ) -> Result<Model> {
        let fit_predictor = |samples: &Samples| {
            Predictor::params()
                .seed(options.seed)
                .memory(self.memory)
                .preparation(preparation.clone())
                .record_ratio(description.field_count() as f64 / samples.fields().len() as f64)
                .observer(self.observer())
                .fit(&covariance, samples)
        };
        let predictor = samples.filter(|_| options.predictor).map(fit_predictor).transpose()?;
        let announced = description.warnings().len();
        let model = Model::new(covariance).with_description(description).with_preparation(preparation);
        let model = predictor.into_iter().fold(model, Model::with_predictor);
        model.warnings()?.iter().skip(announced).chain(&doubts).for_each(|warning| self.warn(warning));
        Ok(model)
    }
}
