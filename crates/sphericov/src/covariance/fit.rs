//! Fitting: the options, and the steps from samples to a [`Covariance`].

use std::sync::Arc;

use sph_operators::{Kernel, Operator, OperatorExt};
use sphere_gp::internal::ProcessFit;

use super::estimate::{Covariance, Form};
use super::problem::{SmoothingProblem, offset};
use super::smoothed::Smoothed;
use crate::basis::kernel::Smoother;
use crate::config::settings::{Settings, setters};
use crate::error::check_option;
use crate::moments::pairs::Pairs;
use crate::moments::select::Selection;
use crate::{Centering, Error, Estimator, Mean, Penalty, Result, Samples, Solver, Summary, mean};

pub(super) const MAX_LAGS: usize = 1000;

/// The options of a [`Covariance`] fit, checked when it runs.
///
/// ```
/// # use sphericov::*;
/// let params = Covariance::params(Matern::new(2.5, 0.4)?).penalty(0.1).lags(2).tolerance(1e-3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct CovarianceParams {
    pub(super) operator: Option<Arc<dyn Operator>>,
    pub(super) mean_operator: Option<Arc<dyn Operator>>,
    pub(super) penalty: Penalty,
    pub(super) mean_penalty: Penalty,
    pub(super) centering: Centering,
    pub(super) lags: usize,
    pub(super) settings: Settings,
}

impl Covariance {
    /// Options for a fit with this operator, which also serves the mean unless that is given its own.
    pub fn params(operator: impl Operator + 'static) -> CovarianceParams {
        CovarianceParams { operator: Some(Arc::new(operator)), ..Self::auto() }
    }

    /// Options for the automatic estimate, which is fitted by likelihood and needs no tuning.
    ///
    /// With a penalty, raw centering or the exact solver it is the paper's estimator instead, with a Matérn operator
    /// chosen by cross-validation.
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
}

impl CovarianceParams {
    /// Names the estimator. By default it is the paper's if any of that one's settings is given: an operator, a
    /// penalty, raw centering or the exact solver. If the automatic one is named, an operator is that of its modes.
    /// [`Estimator`] has an example.
    pub fn estimator(mut self, estimator: impl Into<Option<Estimator>>) -> Self {
        self.settings.estimator = estimator.into();
        self
    }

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

    /// Sets what the automatic estimate's local fields do not cross.
    #[doc(hidden)]
    pub fn barrier(mut self, barrier: Option<sphere_gp::internal::Barrier>) -> Self {
        self.settings.barrier = barrier;
        self
    }

    setters!();

    /// Fits the mean and the second moments.
    ///
    /// # Errors
    /// If a setting is out of range, the samples have no pairs at a lag, the tolerance or the memory limit cannot be
    /// met, or the observer cancels.
    pub fn fit(&self, samples: &Samples) -> Result<Covariance> {
        Ok(self.fit_whole(samples)?.0)
    }

    /// The estimate and, if it is the automatic one, what lets it go on to learn from a longer record.
    pub(super) fn fit_whole(&self, samples: &Samples) -> Result<(Covariance, Option<ProcessFit>)> {
        let settings = self.settings.beside(samples)?;
        self.check(samples.is_series())?;
        let blocks = (0..=self.lags)
            .map(|lag| Ok(Pairs::new(samples, lag)?.block_count()))
            .collect::<Result<Vec<_>>>()?;
        let outcome = match self.is_papers() {
            true => self.fit_papers(samples, &blocks, &settings).map(|fit| (Form::Smoothed(fit), None)),
            false => {
                self.fit_automatic(samples, &settings).map(|(own, fit)| (Form::Automatic(own), Some(fit)))
            }
        };
        settings.monitor.check().and(outcome).map(|(form, fit)| (Covariance(form), fit))
    }

    /// With the number of blocks at each lag.
    fn fit_papers(&self, samples: &Samples, blocks: &[usize], settings: &Settings) -> Result<Smoothed> {
        let dimension = samples.dimension();
        let given = self.operator.as_ref().map(|operator| Smoother::new(operator, dimension)).transpose()?;

        let (mean, mean_operator) = match self.centering {
            Centering::None => (Mean::zero(dimension), None),
            centering => {
                let operator = self.mean_operator.as_ref().or(self.operator.as_ref());
                let offset = (centering == Centering::Residual).then(|| offset(samples, centering));
                let (mean, operator) =
                    mean::fit::fit(samples, operator, self.mean_penalty, offset, settings)?;
                (mean, Some(operator))
            }
        };
        let problem = SmoothingProblem::new(samples, mean, self.centering)?;

        let mut selection = None;
        let select = || Selection::new(samples, &problem.values, 0..=self.lags, settings);
        let (operator, smoother, mut operator_scores) = match (self.operator.clone(), given) {
            (Some(operator), Some(smoother)) => (operator, smoother, Vec::new()),
            _ => {
                let (operator, scores) = selection.insert(select()).operator()?;
                (Arc::new(operator) as Arc<dyn Operator>, Smoother::new(&operator, dimension)?, scores)
            }
        };
        let by_rule = |&count: &usize| {
            let penalty = self.penalty_by_rule(count, samples.harmonic_count(), &smoother, dimension);
            penalty.map(|penalty| (penalty, Vec::new()))
        };
        let penalties = match blocks.iter().map(by_rule).collect() {
            Some(penalties) => penalties,
            None => selection.unwrap_or_else(select).penalties(&smoother)?,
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
        let summaries: Vec<Summary> = penalties.into_iter().map(summary).collect();
        let mean_overlap = self.mean_overlap(Some(operator).zip(mean_operator))?;
        Ok(Smoothed { mean_overlap, ..problem.solve(smoother, summaries, settings)? })
    }

    /// Whether the paper's estimator was named, or given a setting that only it has.
    #[doc(hidden)]
    pub fn is_papers(&self) -> bool {
        self.settings.estimator == Some(Estimator::Paper)
            || self.operator.is_some() && self.settings.estimator.is_none()
            || self.penalty != Penalty::CrossValidated
            || self.centering == Centering::Raw
            || self.settings.solver == Solver::Exact
    }

    /// The penalty of a lag with so many blocks, unless it is left to cross-validation.
    pub(super) fn penalty_by_rule(
        &self,
        blocks: usize,
        harmonic_count: f64,
        smoother: &Smoother,
        dimension: usize,
    ) -> Option<f64> {
        let size = blocks as f64 * harmonic_count / (blocks as f64).ln().max(1.0);
        self.penalty.resolve(size, smoother.order, dimension)
    }

    /// Under raw centering, the L² inner product of the kernels of the covariance's operator and the mean's.
    pub(super) fn mean_overlap(
        &self,
        operators: Option<(Arc<dyn Operator>, Arc<dyn Operator>)>,
    ) -> Result<Option<Kernel>> {
        let operators = operators.filter(|_| self.centering == Centering::Raw);
        operators.map(|(own, of_mean)| Ok(own.compose(of_mean)?.kernel()?)).transpose()
    }

    pub(super) fn check(&self, is_series: bool) -> Result<()> {
        self.penalty.check("the penalty")?;
        self.mean_penalty.check("the mean's penalty")?;
        check_option("the number of lags", "at most 1000", self.lags as f64, self.lags <= MAX_LAGS)?;
        if self.settings.estimator == Some(Estimator::Automatic) && self.is_papers() {
            return Err(Error::Unsupported(
                "a penalty, raw centering and the exact solver are for the paper's estimator, not the automatic one",
            ));
        }
        if self.lags > 0 && !is_series {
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
