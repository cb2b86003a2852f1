//! What a fit is told.

use std::sync::Arc;

use sphericov::sphere_gp::internal::Barrier;
use sphericov::{
    Centering, Covariance, CovarianceParams, Estimator, Folds, Operator, Penalty, Samples, Solver,
};
use sphericov_io::Description;
use sphericov_predict::{Preparation, Transform};

use crate::error::require;
use crate::{Result, Session};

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
    /// Turns the seasons on or off, with so many annual harmonics. If neither is asked for, they stay automatic.
    #[doc(hidden)]
    pub fn set_seasons(&mut self, [on, off]: [bool; 2], harmonics: Option<usize>) -> Result<()> {
        require(!(on && off), "--deseasonalize cannot be used with --no-seasons")?;
        require(on || harmonics.is_none(), "--harmonics needs --deseasonalize")?;
        require(harmonics.is_none_or(|own| (1..=6).contains(&own)), "--harmonics must be from 1 to 6")?;
        self.harmonics = on.then_some(harmonics.unwrap_or(2)).or(off.then_some(0));
        self.cycles = (on || off).then_some(on);
        Ok(())
    }

    /// With no lags or seasons unless they were given, as for a fit that is not for a fill.
    #[doc(hidden)]
    pub fn as_given(self) -> Self {
        Self { lags: self.lags.or(Some(0)), harmonics: self.harmonics.or(Some(0)), ..self }
    }

    /// The flag of the first option that was given, and that means nothing beside a saved model.
    pub(crate) fn first_tuning(&self) -> Option<&'static str> {
        let usual = Self::default();
        let given = [
            ("--lags", self.lags.is_some_and(|lags| lags > 0)),
            ("--deseasonalize", self.harmonics.is_some_and(|count| count > 0)),
            ("--transform", self.transform.is_some()),
            ("--trend", self.trend),
            ("--bounds", self.bounds.is_some()),
            ("--circular", self.circular.is_some()),
            ("--estimator", self.estimator.is_some()),
            ("--operator", self.operator.is_some()),
            ("--mean-operator", self.mean_operator.is_some()),
            ("--penalty", self.penalty != usual.penalty),
            ("--mean-penalty", self.mean_penalty != usual.mean_penalty),
            ("--centering", self.centering != usual.centering),
            ("--solver", self.solver != usual.solver),
            ("--tolerance", self.tolerance.is_some()),
            ("--folds", self.folds != usual.folds),
        ];
        given.into_iter().find(|own| own.1).map(|own| own.0)
    }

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
