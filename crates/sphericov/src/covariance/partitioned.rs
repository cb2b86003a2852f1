//! Fitting a record that is held in partitions.

use super::assembly::Assembly;
use super::estimate::Covariance;
use super::fit::CovarianceParams;
use crate::basis::kernel::Smoother;
use crate::config::options::rate;
use crate::config::settings::Settings;
use crate::error::NO_RANK;
use crate::mean::solve::Reach;
use crate::mean::wave::check_seasons;
use crate::moments::pairs::check_blocks;
use crate::moments::shrunk::{self, Target};
use crate::moments::{isotropic, low_rank};
use crate::passes::census::Census;
use crate::passes::centre::Centre;
use crate::passes::request::Question;
use crate::passes::{mean, record};
use crate::{Centering, Error, Mean, Partitions, Pass, Penalty, Result, Samples, Solver, Summary, Update};

/// The automatic estimate's amplitude and isotropic fit see at least this many samples, so that some are near each other.
const LEAST_SAMPLES: f64 = 2e6;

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
    fields: usize,
    harmonic_count: f64,
}

impl Choices {
    /// The mean of the subsample.
    #[doc(hidden)]
    pub fn mean(&self) -> &Mean {
        &self.fit.mean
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

/// The share of the places at which fields have about so many samples in all. Few places are never thinned.
fn share(census: &Census, samples: f64) -> f64 {
    let least_places = shrunk::samples_per_field(census.fields) as f64;
    (samples / census.samples as f64).max(least_places / census.sketch.place_count()).min(1.0)
}

impl CovarianceParams {
    /// Whether an operator or a penalty is left to cross-validation.
    pub fn needs_choices(&self) -> bool {
        self.operator.is_none()
            || self.penalty == Penalty::CrossValidated
            || self.mean_penalty == Penalty::CrossValidated && self.centering != Centering::None
    }

    /// Chooses what was not given, on a subsample that has the record's lags and seasons. [`Choices`] has an example.
    ///
    /// # Errors
    /// As [`CovarianceParams::fit`].
    pub fn choose(&self, subsample: &Samples) -> Result<Choices> {
        let fit = self.fit(subsample)?;
        Ok(Choices { fit, fields: subsample.runs.len(), harmonic_count: subsample.harmonic_count() })
    }

    /// Fits a record by passes over its partitions, without ever holding its samples. [`Partitions`] has an example.
    ///
    /// With the operator and the penalties given, this is [`CovarianceParams::fit`] within the tolerance, however the
    /// record is partitioned. Otherwise it takes them from [`CovarianceParams::choose`] under the same options, and
    /// carries the penalties over by the convergence rate.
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
                && fit.centering == self.centering
                && self.settings.estimator.is_none_or(|_| fit.is_shrunk() != self.is_papers())
                && fit.mean.terms.len() == self.term_count()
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

    fn mean_plan(&self, census: &Census, choices: Option<&Choices>) -> Result<mean::Plan> {
        let dimension = census.dimension();
        let size = census.fields as f64 * census.harmonic_count();
        let is_automatic = choices.is_some_and(|choices| choices.fit.mean.is_automatic());
        let term = |index: usize| {
            let Some(Choices { fit, fields, harmonic_count }) = choices else {
                let (smoother, summary) =
                    given(self.mean_operator.as_ref().or(self.operator.as_ref()), dimension)?;
                let by_rule = self.mean_penalty.resolve(size, smoother.order, dimension);
                return Ok((smoother, carried_over(summary, by_rule, 1.0)));
            };
            let term = &fit.mean.terms[index];
            let order = term.smoother.order;
            // A smooth part is held to the large scales however long the record is.
            let growth = if is_automatic { 1.0 } else { size / (*fields as f64 * harmonic_count) };
            let by_rule = self.mean_penalty.resolve(size, order, dimension);
            Ok((
                term.smoother.clone(),
                carried_over(term.summary.clone(), by_rule, rate(growth, order, dimension)),
            ))
        };
        Ok(mean::Plan {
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

        let plan = self.mean_plan(&census, choices)?;
        let fit =
            (!plan.terms.is_empty()).then(|| mean::Fit::new(all, &census, &plan, settings)).transpose()?;
        let mean = fit.as_ref().map_or(Ok(Mean::zero(census.dimension())), |fit| fit.mean(&plan))?;

        let automatic = choices.filter(|choices| choices.fit.is_shrunk());
        let final_samples = (census.fields * shrunk::samples_per_field(census.fields)) as f64;
        let first_share = automatic.map_or(1.0, |_| share(&census, final_samples.max(LEAST_SAMPLES)));
        let listed = fit.as_ref().and_then(mean::Fit::listed_places);
        let centre = (self.centering == Centering::Residual)
            .then(|| Centre::new(&mean, listed, first_share))
            .transpose()?;
        let unit = census.unit(plan.offset);
        let (residuals, found) =
            update(all, &Update { share: first_share, centre, unit, amplitude: None }, self.lags)?;
        let assembly = Assembly {
            mean: &mean,
            centering: self.centering,
            unit,
            amplitude: None,
            mean_square: found.mean_square(),
            places: listed.unwrap_or(census.sketch.places()),
        };
        match automatic {
            Some(choices) => {
                shrunk(assembly, (residuals, found), share(&census, final_samples), choices, settings)
            }
            None => self.papers(&assembly, &residuals, &found, choices, settings),
        }
    }

    fn papers(
        &self,
        assembly: &Assembly,
        residuals: &impl Partitions,
        census: &Census,
        choices: Option<&Choices>,
        settings: &Settings,
    ) -> Result<Covariance> {
        let dimension = census.dimension();
        let (smoother, summaries, mean_overlap) = match choices {
            Some(Choices { fit, .. }) => (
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
            low_rank::solve(smoother, &record, ridges, settings, None)?.ok_or(NO_RANK)
        };
        Ok(Covariance { mean_overlap, ..assembly.papers(smoother, summaries, solve)? })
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

/// The automatic estimate from residuals, whose spline is fitted at a share of all places.
fn shrunk<P: Partitions>(
    assembly: Assembly,
    (mut residuals, mut census): (P, Census),
    share: f64,
    choices: &Choices,
    settings: &Settings,
) -> Result<Covariance> {
    settings.monitor.report("fitting an isotropic covariance", 0.0)?;
    let lags = choices.fit.max_lag();
    let shrinkage = choices.fit.shrinkage.as_ref();
    let mut amplitude = None;
    if let Some(like) = shrinkage.and_then(|shrinkage| shrinkage.amplitude.as_ref()) {
        let sums =
            residuals.sum(&Pass(Question::Squares(like.cells().clone())))?.numbers(2 * like.cells().len())?;
        amplitude = Some(like.refitted(sums.as_chunks().0, census.samples));
        (residuals, census) =
            update(&residuals, &Update { amplitude: amplitude.clone(), ..Update::NONE }, lags)?;
    }
    let sums = residuals.sum(&Pass(Question::Correlograms { lags, samples: census.samples }))?;
    let correlograms: Vec<Vec<f64>> =
        sums.numbers((lags + 1) * isotropic::SUMS)?.chunks(isotropic::SUMS).map(<[f64]>::to_vec).collect();
    let mean_square = census.mean_square();
    let target = Target::of_correlograms(&correlograms, census.sketch.places(), mean_square)?;

    let factor = (census.fields as f64 / choices.fields as f64).powf(-shrunk::RATE);
    let chosen = shrunk::Choices {
        tilt: shrinkage.map_or(0.0, |shrinkage| shrinkage.tilt),
        summaries: choices
            .fit
            .lags
            .iter()
            .map(|lag| carried_over(lag.summary.clone(), None, factor))
            .collect(),
    };
    if share < 1.0 {
        (residuals, census) = update(&residuals, &Update { share, ..Update::NONE }, lags)?;
    }
    let assembly = Assembly { amplitude: amplitude.as_ref(), mean_square, ..assembly };
    assembly.shrunk(&target, &record::of_partitions(&residuals, &census), chosen, settings)
}
