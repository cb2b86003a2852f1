//! The automatic estimate: a Gaussian process, about as much of the mean as is better known first.
//!
//! Where places are seen often, their own means are taken out first. Otherwise only the seasons are, and the annual
//! mean is fitted with the process.

use std::ops::ControlFlow;

use sphere_core::Points;
use sphere_gp::internal::ProcessFit;
use sphere_gp::{Data, Process, ProcessParams};

use super::estimate::{Covariance, Form, MOST_PLACES};
use super::fit::CovarianceParams;
use super::problem::offset;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::at_most;
use crate::error::check_dimension;
use crate::mean::estimate::Term;
use crate::{Centering, Mean, Result, Samples, Solver, Summary, mean};

const STAGE: &str = "fitting the model";
/// The name of an operator that was not given.
const CHOSEN: &str = "sobolev, chosen by evidence";

#[derive(Debug, Clone)]
pub(crate) struct Automatic {
    pub mean: Mean,
    pub centering: Centering,
    pub process: Process,
    pub lags: usize,
    /// Whether the modes' operator was given.
    pub has_operator: bool,
    pub summary: Summary,
    pub tolerance: f64,
    pub places: Points,
}

sphere_core::checked_serde!(
    Automatic,
    |fit| !fit.places.is_empty()
        && [fit.places.dimension(), fit.mean.dimension()] == [fit.process.dimension(); 2]
        && fit.process.has_lags() == (fit.lags > 0)
        && fit.lags <= super::fit::MAX_LAGS,
    {
        mean: Mean,
        centering: Centering,
        process: Process,
        lags: usize,
        has_operator: bool,
        summary: Summary,
        tolerance: f64,
        places: Points,
    }
);

/// The part of the mean that is taken out before the process is fitted.
pub(super) enum First {
    /// All of it, and whether that leaves something that lasts.
    Whole(Mean, bool),
    /// Its seasonal terms, if it has any. The annual one is zero.
    Seasons(Option<Mean>),
}

impl First {
    /// From a mean that has been fitted, which is kept whole unless `is_joint`.
    pub fn of(mean: &Mean, is_joint: bool, has_lasting: bool) -> Self {
        if !is_joint {
            return Self::Whole(mean.clone(), has_lasting);
        }
        let mut seasons = Mean { offset: 0.0, ..mean.smooth_part() };
        seasons.terms.iter_mut().take(1).for_each(|annual| annual.field.coefficients.fill(0.0));
        Self::Seasons(Some(seasons).filter(Mean::is_seasonal))
    }

    pub fn mean(&self) -> Option<&Mean> {
        match self {
            Self::Whole(mean, _) => Some(mean),
            Self::Seasons(mean) => mean.as_ref(),
        }
    }

    /// The samples less this part.
    pub fn data(&self, samples: &Samples) -> Result<Data> {
        let residuals = self.mean().map(|mean| mean.standardised_residuals(samples)).transpose()?;
        samples.data(residuals.as_ref().unwrap_or(&samples.values))
    }

    pub fn params(&self, settings: &Settings) -> ProcessParams {
        let params = process_params(settings);
        if let Self::Whole(_, has_lasting) = self { params.centred(*has_lasting) } else { params }
    }

    /// The whole mean, but for any fine part that the process's annual term leaves.
    pub fn completed(self, process: &Process) -> Mean {
        let mut mean = match self {
            Self::Whole(mean, _) => return mean,
            Self::Seasons(seasons) => seasons.unwrap_or_else(|| Mean::zero(process.dimension())),
        };
        let (offset, spline) = process.mean_spline();
        let smoother =
            Smoother { name: CHOSEN.into(), order: 2.5, kernel: spline.kernel.clone(), overlap: None };
        let annual = Term { smoother, field: spline.into(), summary: summary(process, CHOSEN.into()) };
        mean.terms.splice(..mean.terms.len().min(1), [annual]);
        Mean { offset, ..mean }
    }
}

pub(super) fn process_params(settings: &Settings) -> ProcessParams {
    let monitor = settings.monitor.clone();
    let observer =
        move |done: f64| monitor.report(STAGE, done).map_or(ControlFlow::Break(()), ControlFlow::Continue);
    Process::params()
        .seed(settings.seed)
        .memory(settings.memory)
        .barrier(settings.barrier.clone())
        .observer(observer)
}

fn summary(process: &Process, operator: String) -> Summary {
    let (rank, iterations) = (process.splines().centres.len(), process.parameters().rounds);
    Summary { operator, solver: Solver::LowRank, rank, iterations, ..Default::default() }
}

impl Automatic {
    /// Whether the annual mean was fitted with the process.
    pub fn is_joint(&self) -> bool {
        self.mean.terms.first().is_some_and(|annual| annual.smoother.name == CHOSEN)
    }

    /// The same choices with another mean and process, for a record with these places.
    pub(super) fn with(&self, mean: Mean, process: Process, places: &Points) -> Self {
        Self { mean, process, places: at_most(places, MOST_PLACES), summary: self.summary.clone(), ..*self }
    }
}

impl CovarianceParams {
    fn first_part(&self, samples: &Samples, settings: &Settings) -> Result<First> {
        let (operator, is_long) = (self.mean_operator.as_ref(), samples.layout(1.0).is_long);
        let offset = Some(offset(samples, self.centering));
        let is_joint = !is_long && mean::fit::is_automatic(operator.is_some(), self.mean_penalty, settings);
        Ok(match self.centering {
            Centering::None => First::Whole(Mean::zero(samples.dimension()), false),
            _ if !is_joint => First::Whole(
                mean::fit::fit(samples, operator, self.mean_penalty, offset, settings)?.0,
                !is_long,
            ),
            _ if settings.harmonics == 0 => First::Seasons(None),
            _ => First::of(
                &mean::fit::splines(samples, None, self.mean_penalty, offset, settings)?.0,
                true,
                true,
            ),
        })
    }

    pub(super) fn fit_automatic(
        &self,
        samples: &Samples,
        settings: &Settings,
    ) -> Result<(Automatic, ProcessFit)> {
        self.fit_about(self.first_part(samples, settings)?, samples, settings, false)
    }

    fn fit_about(
        &self,
        first: First,
        samples: &Samples,
        settings: &Settings,
        is_isotropic: bool,
    ) -> Result<(Automatic, ProcessFit)> {
        let mut params = first.params(settings).lags(self.lags).isotropic(is_isotropic);
        if let Some(operator) = &self.operator {
            check_dimension(samples.dimension(), operator.dimension())?;
            params = params.kernel(sph_operators::OperatorExt::checked_kernel(operator)?);
        }
        // With the least memory that it can use, the fit holds three tables of 300 features at about 2,000 samples.
        let held = samples.sample_count().min(2000);
        settings.reserve("the automatic estimate", (held * held.min(900)) as f64, "raise the limit")?;
        let data = first.data(samples)?;
        let mut fit = params.start(&data)?;
        fit.refine(&params, samples.sample_count(), samples.runs.len(), |question| {
            question.answer(&data, i64::MIN)
        })?;
        let process = fit.process();
        let has_detail = matches!(first, First::Seasons(_)) && process.has_lasting_fields();
        let mean = first.completed(&process);
        let operator = self.operator.as_ref().map_or(CHOSEN.into(), |operator| operator.name());
        let automatic = Automatic {
            mean: if has_detail { mean.with_fine_part(samples, settings)? } else { mean },
            centering: self.centering,
            lags: self.lags,
            has_operator: self.operator.is_some(),
            summary: summary(&process, operator),
            tolerance: settings.tolerance(),
            places: samples.places_at_most(MOST_PLACES),
            process,
        };
        Ok((automatic, fit))
    }

    /// The automatic estimate, or an isotropic baseline. With `about`, its mean is given, with whether that leaves
    /// something that lasts.
    #[doc(hidden)]
    pub fn fit_process(
        &self,
        samples: &Samples,
        about: Option<(Mean, bool)>,
        is_isotropic: bool,
    ) -> Result<Covariance> {
        let settings = self.settings.beside(samples)?;
        let first = match about {
            Some((mean, has_lasting)) => First::Whole(mean, has_lasting),
            None => self.first_part(samples, &settings)?,
        };
        Ok(Covariance(Form::Automatic(self.fit_about(first, samples, &settings, is_isotropic)?.0)))
    }

    /// An automatic estimate from thinned fields, with its local fields fitted again to some whole ones.
    #[doc(hidden)]
    pub fn sharpen(&self, estimate: Covariance, samples: &Samples) -> Result<Covariance> {
        let Form::Automatic(own) = &estimate.0 else { return Ok(estimate) };
        let (settings, has_lasting) = (self.settings.beside(samples)?, own.process.has_lasting_fields());
        let first = First::of(&own.mean, own.is_joint(), has_lasting);
        let params = process_params(&settings).lags(own.lags).centred(has_lasting);
        let process = params.refit_local(&own.process, &first.data(samples)?)?;
        Ok(Covariance(Form::Automatic(Automatic { process, ..own.clone() })))
    }
}
