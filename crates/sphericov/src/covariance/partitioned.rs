//! Fitting a record that is held in partitions.

use sphere_gp::internal::ProcessFit;

use super::assembly::Assembly;
use super::automatic::{Automatic, First, process_params};
use super::estimate::{Covariance, Form};
use super::fit::CovarianceParams;
use super::smoothed::Smoothed;
use crate::basis::kernel::Smoother;
use crate::config::options::rate;
use crate::config::settings::Settings;
use crate::error::NO_RANK;
use crate::mean::solve::Reach;
use crate::mean::wave::check_seasons;
use crate::moments::low_rank;
use crate::moments::pairs::check_blocks;
use crate::passes::census::Census;
use crate::passes::centre::Centre;
use crate::passes::request::Question;
use crate::passes::{mean, record};
use crate::{Centering, Error, Mean, Partitions, Pass, Penalty, Result, Samples, Solver, Summary, Update};

/// The operators and penalties that suit a subsample, for [`CovarianceParams::fit_partitions`].
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(800).iter().enumerate() {
/// #     samples.push(i as i64 % 40, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// let params = Covariance::auto();
/// let choices = params.choose(&samples.filter(|row| row < 400)?)?;
/// let partitions = vec![Partition::new(samples.clone(), 0..=19), Partition::new(samples, 20..=39)];
/// assert!(params.fit_partitions(&partitions, Some(&choices))?.is_shrunk());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Choices {
    fit: Covariance,
    /// For the automatic estimate, what lets it go on to learn from the whole record.
    pilot: Option<ProcessFit>,
    fields: usize,
    harmonic_count: f64,
}

impl Choices {
    /// The mean of the subsample.
    #[doc(hidden)]
    pub fn mean(&self) -> &Mean {
        self.fit.mean()
    }
}

/// A summary with its penalties multiplied by a factor, or with the one that a rule gives.
fn carried_over(mut summary: Summary, by_rule: Option<f64>, factor: f64) -> Summary {
    summary.penalty = by_rule.unwrap_or(factor * summary.penalty);
    summary.raised_from = summary.raised_from.map(|best| factor * best);
    summary.penalty_curve.iter_mut().for_each(|point| point.0 *= factor);
    summary
}

fn census(partitions: &impl Partitions, lags: usize, terms: usize) -> Result<Census> {
    let census = partitions.sum(&Pass(Question::Census { lags, terms }))?.census()?.ok_or(Error::Empty)?;
    census.check_edges()?;
    Ok(census)
}

/// The partitions with an update made, and their census, which must have pairs at every lag.
fn update<P: Partitions>(partitions: &P, update: &Update, lags: usize) -> Result<(P, Census)> {
    let updated = partitions.updated(update)?;
    let census = census(&updated, lags, 1)?;
    census.blocks.iter().enumerate().try_for_each(|(lag, &blocks)| check_blocks(blocks, lag))?;
    Ok((updated, census))
}

impl CovarianceParams {
    /// Whether an operator or a penalty is left to cross-validation.
    pub fn needs_choices(&self) -> bool {
        !self.is_papers()
            || self.operator.is_none()
            || self.penalty == Penalty::CrossValidated
            || self.mean_penalty == Penalty::CrossValidated && self.centering != Centering::None
    }

    /// Chooses what was not given, on a subsample that has the record's lags and seasons. [`Choices`] has an example.
    ///
    /// # Errors
    /// As [`CovarianceParams::fit`].
    pub fn choose(&self, subsample: &Samples) -> Result<Choices> {
        let (fit, pilot) = self.fit_whole(subsample)?;
        Ok(Choices { fit, pilot, fields: subsample.runs.len(), harmonic_count: subsample.harmonic_count() })
    }

    /// Fits a record by passes over its partitions, without ever holding its samples. [`Partitions`] has an example.
    ///
    /// With the operator and the penalties given, this is [`CovarianceParams::fit`] within the tolerance, however the
    /// record is partitioned. Otherwise it takes them from [`CovarianceParams::choose`] under the same options, and
    /// carries the penalties over by the convergence rate. The automatic estimate keeps the subsample's local fields,
    /// and its mean and modes learn from every field.
    ///
    /// # Errors
    /// If choices are needed and missing, the exact solver is asked for, or the partitions do not fit together. Also as
    /// [`CovarianceParams::fit`].
    pub fn fit_partitions(
        &self,
        partitions: &impl Partitions,
        choices: Option<&Choices>,
    ) -> Result<Covariance> {
        self.settings.check()?;
        let settings = Settings { monitor: self.settings.monitor.restarted(), ..self.settings.clone() };
        let outcome = self.fit_by_passes(partitions, self.checked(choices)?, &settings);
        settings.monitor.check().and(outcome)
    }

    fn term_count(&self) -> usize {
        if self.centering == Centering::None { 0 } else { 2 * self.settings.harmonics + 1 }
    }

    fn checked<'a>(&self, choices: Option<&'a Choices>) -> Result<Option<&'a Choices>> {
        self.check(true)?;
        let suits = |Choices { fit, .. }: &Choices| {
            fit.max_lag() == self.lags
                && fit.centering() == self.centering
                && fit.process().is_none() == self.is_papers()
                && fit.mean().terms.len() == self.term_count()
        };
        if self.settings.solver == Solver::Exact {
            Err(Error::Unsupported("the exact solver needs all the samples in one place"))
        } else if self.needs_choices() && !choices.is_some_and(suits) {
            Err(Error::Unsupported(
                "partitions need the operator and the penalties, or choices made with the same options",
            ))
        } else {
            Ok(choices.filter(|_| self.needs_choices()))
        }
    }

    fn mean_plan(&self, census: &Census, choices: Option<&Choices>) -> Result<mean::MeanPlan> {
        let dimension = census.dimension();
        let size = census.fields as f64 * census.harmonic_count();
        let is_automatic = choices.is_some_and(|choices| choices.mean().is_automatic());
        let term = |index: usize| {
            let Some(Choices { fit, fields, harmonic_count, .. }) = choices else {
                let (smoother, summary) =
                    given(self.mean_operator.as_ref().or(self.operator.as_ref()), dimension)?;
                let by_rule = self.mean_penalty.resolve(size, smoother.order, dimension);
                return Ok((smoother, carried_over(summary, by_rule, 1.0)));
            };
            let term = &fit.mean().terms[index];
            let order = term.smoother.order;
            // A smooth part is held to the large scales however long the record is.
            let growth = if is_automatic { 1.0 } else { size / (*fields as f64 * harmonic_count) };
            let by_rule = self.mean_penalty.resolve(size, order, dimension);
            Ok((
                term.smoother.clone(),
                carried_over(term.summary.clone(), by_rule, rate(growth, order, dimension)),
            ))
        };
        Ok(mean::MeanPlan {
            offset: if self.centering == Centering::Residual { census.mean() } else { 0.0 },
            reach: if is_automatic { Reach::Smooth } else { Reach::Whole },
            terms: (0..self.term_count()).map(term).collect::<Result<_>>()?,
        })
    }

    fn fit_by_passes(
        &self,
        all: &impl Partitions,
        choices: Option<&Choices>,
        settings: &Settings,
    ) -> Result<Covariance> {
        settings.monitor.report("counting the samples", 0.0)?;
        let census = census(all, self.lags, self.term_count().max(1))?;
        self.check(census.is_series)?;
        census.blocks.iter().enumerate().try_for_each(|(lag, &blocks)| check_blocks(blocks, lag))?;
        check_seasons(&census.wave_products)?;
        choices.map_or(Ok(()), |choices| {
            crate::error::check_dimension(census.dimension(), choices.fit.dimension())
        })?;

        let mut plan = self.mean_plan(&census, choices)?;
        let automatic = match choices {
            Some(Choices { fit: Covariance(Form::Automatic(own)), pilot: Some(pilot), .. }) => {
                Some((own, pilot))
            }
            _ => None,
        };
        let fit = (!plan.terms.is_empty())
            .then(|| mean::MeanByPasses::new(all, &census, &plan, settings))
            .transpose()?;
        if let Some((own, pilot)) = automatic {
            let own = learn(own, pilot.clone(), (all, &census), fit.as_ref(), &mut plan, settings)?;
            return Ok(Covariance(Form::Automatic(own)));
        }

        let mean = fit.as_ref().map_or(Ok(Mean::zero(census.dimension())), |fit| fit.mean(&plan))?;
        let listed = fit.as_ref().and_then(mean::MeanByPasses::listed_places);
        let centre =
            (self.centering == Centering::Residual).then(|| Centre::new(&mean, listed)).transpose()?;
        let unit = census.unit(plan.offset);
        let (residuals, found) = update(all, &Update { centre, unit }, self.lags)?;
        let assembly = Assembly {
            mean: &mean,
            centering: self.centering,
            unit,
            mean_square: found.mean_square(),
            places: listed.unwrap_or(census.sketch.places()),
        };
        Ok(Covariance(Form::Smoothed(self.papers(&assembly, &residuals, &found, choices, settings)?)))
    }

    fn papers(
        &self,
        assembly: &Assembly,
        residuals: &impl Partitions,
        census: &Census,
        choices: Option<&Choices>,
        settings: &Settings,
    ) -> Result<Smoothed> {
        let dimension = census.dimension();
        let (smoother, summaries, mean_overlap) = match choices.and_then(|choices| choices.fit.smoothed()) {
            Some(fit) => (
                fit.smoother.clone(),
                fit.lags.iter().map(|lag| lag.summary.clone()).collect(),
                fit.mean_overlap.clone(),
            ),
            None => {
                let (smoother, summary) = given(self.operator.as_ref(), dimension)?;
                let operators =
                    self.operator.clone().zip(self.mean_operator.clone().or(self.operator.clone()));
                (smoother, vec![summary; self.lags + 1], self.mean_overlap(operators)?)
            }
        };
        let growth = choices.map_or(1.0, |choices| census.fields as f64 / choices.fields as f64);
        let summary = |(summary, &blocks): (Summary, &usize)| {
            let by_rule = self.penalty_by_rule(blocks, census.harmonic_count(), &smoother, dimension);
            carried_over(summary, by_rule, rate(growth, smoother.order, dimension))
        };
        let summaries = summaries.into_iter().zip(&census.blocks).map(summary).collect();
        let record = record::of_partitions(residuals, census);
        let solve = |smoother: &Smoother, ridges: &[f64]| {
            low_rank::solve(
                smoother,
                &record,
                &Vec::from_iter(ridges.iter().copied().enumerate()),
                settings,
                None,
            )?
            .ok_or(NO_RANK)
        };
        Ok(Smoothed { mean_overlap, ..assembly.papers(smoother, summaries, solve)? })
    }
}

/// The smoother of an operator that was given, and a summary with its name.
fn given(
    operator: Option<&std::sync::Arc<dyn crate::Operator>>,
    dimension: usize,
) -> Result<(Smoother, Summary)> {
    let smoother =
        Smoother::new(operator.ok_or(Error::Unsupported("partitions need an operator"))?, dimension)?;
    let summary = Summary { operator: smoother.name.clone(), ..Default::default() };
    Ok((smoother, summary))
}

/// The automatic estimate of a subsample, after its mean and its modes have learned from the whole record.
fn learn<'a, P: Partitions>(
    own: &Automatic,
    mut pilot: ProcessFit,
    (all, census): (&P, &Census),
    of_mean: Option<&'a mean::MeanByPasses<'a, P>>,
    plan: &mut mean::MeanPlan,
    settings: &Settings,
) -> Result<Automatic> {
    let first = match of_mean {
        None => First::Whole(own.mean.clone(), false),
        Some(fit) if !own.is_joint() => First::Whole(fit.mean(plan)?, false),
        Some(_) if !own.mean.is_seasonal() => First::Seasons(None),
        Some(fit) => {
            // The annual term only keeps the seasonal ones clear of the mean, and takes the first one's penalty.
            plan.terms[0] = plan.terms[1].clone();
            First::of(&fit.smooth_part(plan)?, true, true)
        }
    };
    let listed = of_mean.and_then(mean::MeanByPasses::listed_places);
    let centre = first.mean().map(|mean| Centre::new(mean, listed)).transpose()?;
    let residuals = all.updated(&Update { centre, unit: 1.0 })?;
    pilot.refine(&process_params(settings), census.samples, census.fields, |question| {
        residuals.sum(&Pass(Question::Likelihood(question.clone())))?.numbers(question.size())
    })?;
    let process = pilot.process();
    let mut mean = first.completed(&process);
    if let Some(fit) = of_mean.filter(|_| own.is_joint() && process.has_lasting_fields()) {
        mean.fine = fit.fine_part(&mean)?;
    }
    Ok(own.with(mean, process, listed.unwrap_or(census.sketch.places())))
}
