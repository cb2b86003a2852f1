//! From samples to a model.

use std::sync::Arc;

use sphericov::sphere_gp::internal::Barrier;
use sphericov::{
    Centering, Covariance, CovarianceParams, Estimator, Folds, Operator, Penalty, Samples, Solver,
};
use sphericov_io::{Dataset, Description, Model};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Predictor, Preparation, Transform};

use crate::error::require;
use crate::prepare::without;
use crate::suspects::Suspects;
use crate::{Result, Session, diagnose};

/// The bytes that a sample takes while it is held: its place, its value and its share of the indices.
const SAMPLE_BYTES: usize = 56;
/// A fit is made again if the spikes that only its model could see have added this share to the variance of a residual.
const SPOILED: f64 = 0.25;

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
    /// The least and the most that a value can be, either of which may be infinite. Unless given, they come from the
    /// quantity's valid range or name, or from where its values pile up.
    pub bounds: Option<[f64; 2]>,
    /// The period, such as 360, if the values are directions. Unless given, that is told by their name.
    pub circular: Option<f64>,
    /// Whether to trust every sample, however far from its neighbours or however constant.
    pub keep_outliers: bool,
    /// Whether to model a daily cycle that the data show. Unless given, a fill does, and a fit mentions any cycle.
    pub cycles: Option<bool>,
    /// Whether the model is for filling gaps, so that its moments need not be those of the values themselves.
    #[doc(hidden)]
    pub is_for_gaps: bool,
    /// What the local fields do not cross.
    #[doc(hidden)]
    pub barrier: Option<Barrier>,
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
            bounds: None,
            circular: None,
            keep_outliers: false,
            cycles: None,
            is_for_gaps: false,
            barrier: None,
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
            self.bounds.is_none_or(|[lower, upper]| lower < upper),
            "--bounds needs the lower below the upper",
        )?;
        require(
            self.circular.is_none() || self.bounds.is_none() && self.transform.is_none(),
            "--circular cannot be used with --bounds or --transform",
        )?;
        require(
            self.lags.unwrap_or(0) == 0 || data.is_series(),
            "--lags needs a time series, but these fields are replicates; name the time column with --time",
        )?;
        require(
            self.harmonics.unwrap_or(0) == 0 || data.keys().season(0).is_some(),
            "--deseasonalize needs dates, or whole time steps with --steps-per-year",
        )
    }

    pub(crate) fn given_bounds(&self) -> Option<[Option<f64>; 2]> {
        self.bounds.map(|ends| ends.map(|end| end.is_finite().then_some(end)))
    }

    pub(crate) fn is_papers(&self) -> bool {
        self.estimator_params().is_papers()
    }

    /// With no annual harmonics if a daily cycle was what they asked for, and the data cannot carry any.
    pub(crate) fn beside(&self, preparation: &Preparation, samples: &Samples) -> Self {
        let seasons = || Vec::from_iter(samples.fields().map(|field| field.season()));
        let is_brief = preparation.is_daily() && sphericov::internal::most_harmonics(1, &seasons()) == 0;
        Self { harmonics: if is_brief { Some(0) } else { self.harmonics }, ..self.clone() }
    }

    pub(crate) fn params(&self, session: &Session) -> CovarianceParams {
        self.estimator_params().memory(session.memory).observer(session.observer())
    }

    fn estimator_params(&self) -> CovarianceParams {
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
            .barrier(self.barrier.clone())
    }
}

/// A model but for its predictor.
pub(crate) struct Estimate {
    pub covariance: Covariance,
    pub preparation: Preparation,

    pub has_stuck: bool,
}

impl Session {
    /// Fits the mean, the covariance and a predictor. The crate's front page has an example.
    ///
    /// # Errors
    /// If the options ask for times that the data lack, or as [`CovarianceParams::fit`].
    pub fn fit(&self, data: &Dataset, options: &FitOptions) -> Result<Model> {
        let (model, faults) = self.fit_and_judge(data, options)?;
        self.warn_of(data, &faults);
        Ok(model)
    }

    pub(crate) fn warn_of(&self, data: &Dataset, faults: &[(usize, Fault)]) {
        Suspects::among(data.samples(), faults)
            .warn(self, &|own| data.origin(own.key, &own.place, own.value));
    }

    /// The model, and the samples that it does not trust.
    pub(crate) fn fit_and_judge(
        &self,
        data: &Dataset,
        options: &FitOptions,
    ) -> Result<(Model, Vec<(usize, Fault)>)> {
        options.check(data.description())?;
        let samples = data.samples();
        let (preparation, mut faults) = self.prepare(data, options)?;
        let options = &options.beside(&preparation, samples);
        let (mut model, mut doubts) = self.fit_without(data, &faults, &preparation, options)?;
        let Some(predictor) = model.predictor() else {
            self.qualify_model(&model, &doubts)?;
            return Ok((model, faults));
        };
        let mut judged = predictor.given(samples)?.faults();
        let unforeseen =
            || judged.iter().filter(|own| faults.binary_search_by_key(&own.0, |fault| fault.0).is_err());
        let squares: f64 =
            unforeseen().map(|own| if let Fault::Spike(size) = own.1 { size * size } else { 0.0 }).sum();
        if squares > SPOILED * samples.sample_count() as f64 {
            let more: Vec<_> = unforeseen().copied().collect();
            faults.extend(more);
            faults.sort_by_key(|fault| fault.0);
            (model, doubts) = self.fit_without(data, &faults, &preparation, options)?;
            judged = crate::predict::predictor(&model)?.given(samples)?.faults();
        }
        self.qualify_model(&model, &doubts)?;
        Ok((model, judged))
    }

    /// A model of all but some suspects, and what is in doubt about it.
    fn fit_without(
        &self,
        data: &Dataset,
        faults: &[(usize, Fault)],
        preparation: &Preparation,
        options: &FitOptions,
    ) -> Result<(Model, Vec<String>)> {
        let trusted = without(data.samples(), faults)?;
        // The paper's estimator is exact, and so takes every sample.
        let samples = if options.is_papers() { data.samples() } else { &*trusted };
        let prepared = preparation.applied(samples)?;
        let copies = 1 + usize::from(prepared.is_some()) + usize::from(!faults.is_empty());
        let session = self.beside(SAMPLE_BYTES * samples.sample_count() * copies);
        let covariance = options.params(&session).fit(prepared.as_ref().unwrap_or(samples))?;
        let doubts = diagnose::doubts(
            covariance.mean(),
            data,
            &trusted,
            prepared.as_ref().unwrap_or(samples),
            preparation,
            options,
        )?;
        drop(prepared);
        let has_stuck = faults.iter().any(|fault| fault.1 == Fault::Stuck);
        let estimate = Estimate { covariance, preparation: preparation.clone(), has_stuck };
        Ok((session.assemble(estimate, data.description().clone(), Some(&trusted), options)?, doubts))
    }

    /// Warns of what is in doubt about a model, but for what the reader has said.
    pub(crate) fn qualify_model(&self, model: &Model, doubts: &[String]) -> Result<()> {
        let announced = model.description().warnings().len();
        model.warnings()?.iter().skip(announced).chain(doubts).for_each(|warning| self.warn(warning));
        Ok(())
    }

    /// Fits a predictor to some or all of the described samples if it is wanted.
    pub(crate) fn assemble(
        &self,
        Estimate { covariance, preparation, has_stuck }: Estimate,
        description: Description,
        samples: Option<&Samples>,
        options: &FitOptions,
    ) -> Result<Model> {
        let fit_predictor = |samples: &Samples| {
            Predictor::params()
                .seed(options.seed)
                .memory(self.memory)
                .keep_outliers(options.keep_outliers)
                .has_stuck(has_stuck)
                .barrier(options.barrier.clone())
                .preparation(preparation.clone())
                .record_ratio(description.field_count() as f64 / samples.fields().len() as f64)
                .observer(self.observer())
                .fit(&covariance, samples)
        };
        let predictor = samples.filter(|_| options.predictor).map(fit_predictor).transpose()?;
        let model = Model::new(covariance).with_description(description).with_preparation(preparation);
        Ok(predictor.into_iter().fold(model, Model::with_predictor))
    }
}
