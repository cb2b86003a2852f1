//! Fitting the mean: options, choices, and the alternation between seasonal terms.

use std::sync::Arc;

use rkhs_solve::dense::add_scaled;
use sph_operators::Operator;

use super::estimate::{Mean, Term, term_values};
use super::pooled::Pooled;
use super::select::MeanSelection;
use super::solve::{self, Reach};
use super::wave::{check_seasons, wave_products};
use crate::basis::kernel::Smoother;
use crate::config::settings::{Settings, setters};
use crate::{Penalty, Result, Samples, Summary};

/// Backfitting converges geometrically, and in a few sweeps when the fields cover the year evenly.
const MAX_SWEEPS: usize = 500;

/// The options of a [`Mean`] fit, checked when it runs.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, place[2] + [-0.5, 0.5][i % 2])?;
/// # }
/// # let samples = samples.build()?;
/// // The samples are of twenty fields, each z + ½ or z − ½.
/// let mean = Mean::params(Matern::new(2.5, 1.0)?).penalty(0.01).fit(&samples)?;
/// assert!((mean.at([0.0, 0.0, 1.0])? - 1.0).abs() < 0.05);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct MeanParams {
    operator: Option<Arc<dyn Operator>>,
    penalty: Penalty,
    settings: Settings,
}

impl Mean {
    /// Options for a fit with this operator.
    pub fn params(operator: impl Operator + 'static) -> MeanParams {
        MeanParams { operator: Some(Arc::new(operator)), ..Self::auto() }
    }

    /// Options for a fit that chooses a Matérn operator by cross-validation.
    pub fn auto() -> MeanParams {
        MeanParams { operator: None, penalty: Penalty::default(), settings: Settings::default() }
    }

    /// The same estimator, with every choice kept, on other samples.
    pub(crate) fn refit(&self, samples: &Samples, offset: f64, settings: &Settings) -> Result<Self> {
        let reach = if self.is_automatic() { Reach::Smooth } else { Reach::Whole };
        let mut fit = Backfit::new(samples, offset, reach, settings);
        for (index, term) in self.terms.iter().enumerate() {
            fit.update(index, term.smoother.clone(), term.summary.clone())?;
        }
        let mut mean = fit.finish()?;
        if let Some(like) = &self.fine {
            let residuals = mean.residuals(samples)?;
            settings.monitor.pulse()?;
            mean.fine =
                super::fine::fit::fit(samples, residuals, mean.terms.len(), Some(like), &settings.monitor)?;
        }
        Ok(mean)
    }
}

impl MeanParams {
    /// Sets the penalty η; cross-validated by default.
    pub fn penalty(self, penalty: impl Into<Penalty>) -> Self {
        Self { penalty: penalty.into(), ..self }
    }

    setters!();

    /// Fits the mean.
    ///
    /// # Errors
    /// If a setting is out of range, the tolerance or the memory limit cannot be met, or the observer cancels.
    pub fn fit(&self, samples: &Samples) -> Result<Mean> {
        let offset = samples.average(|i| samples.values[i]);
        Ok(fit(samples, self.operator.as_ref(), self.penalty, Some(offset), &self.settings.beside(samples)?)?
            .0)
    }
}

/// Whether a mean with these options is the automatic one, and not the paper's.
pub(crate) fn is_automatic(has_operator: bool, penalty: Penalty, settings: &Settings) -> bool {
    !has_operator
        && penalty == Penalty::CrossValidated
        && settings.estimator != Some(crate::Estimator::Paper)
        && settings.solver != crate::Solver::Exact
}

/// The mean about `offset`, or the paper's about zero, and the operator of its annual term.
pub(crate) fn fit(
    samples: &Samples,
    given: Option<&Arc<dyn Operator>>,
    penalty: Penalty,
    offset: Option<f64>,
    settings: &Settings,
) -> Result<(Mean, Arc<dyn Operator>)> {
    let (mean, annual) = splines(samples, given, penalty, offset, settings)?;
    Ok((if mean.is_automatic() { mean.with_fine_part(samples, settings)? } else { mean }, annual))
}

impl Mean {
    pub(crate) fn with_fine_part(self, samples: &Samples, settings: &Settings) -> Result<Self> {
        let fine = super::fine::fit::fit(
            samples,
            self.residuals(samples)?,
            self.terms.len(),
            None,
            &settings.monitor,
        )?;
        Ok(Self { fine, ..self })
    }
}

/// The same without a fine part.
pub(crate) fn splines(
    samples: &Samples,
    given: Option<&Arc<dyn Operator>>,
    penalty: Penalty,
    offset: Option<f64>,
    settings: &Settings,
) -> Result<(Mean, Arc<dyn Operator>)> {
    penalty.check("the mean's penalty")?;
    check_seasons(&wave_products(2 * settings.harmonics + 1, samples.runs.iter().map(|run| run.season))?)?;
    let automatic = offset.is_some() && is_automatic(given.is_some(), penalty, settings);
    let reach = if automatic { Reach::Smooth } else { Reach::Whole };
    let mut fit = Backfit::new(samples, offset.unwrap_or(0.0), reach, settings);
    let mut annual = fit.choose(0, given, penalty)?;
    // The first harmonic lends its operators to the weaker ones.
    let mut first_harmonic = [given.cloned(), given.cloned()];
    for index in 1..=2 * settings.harmonics {
        first_harmonic[index % 2] = Some(fit.choose(index, first_harmonic[index % 2].as_ref(), penalty)?);
    }
    if settings.harmonics > 0 {
        // The seasons looked like noise to the first choice.
        annual = fit.choose(0, given, penalty)?;
    }
    Ok((fit.finish()?, annual))
}

/// Whether backfitting is done, now that this sweep has moved the fit so far in units of the largest residual.
pub(crate) fn has_settled(sweep: usize, moved: f64, settings: &Settings) -> Result<bool> {
    let is_settled = moved <= 0.1 * settings.tolerance().max(1e-11);
    if !is_settled && sweep == MAX_SWEEPS {
        return Err(rkhs_solve::Error::NotConverged { iterations: sweep, residual: moved }.into());
    }
    Ok(is_settled)
}

/// The terms so far, and what they leave of the samples.
struct Backfit<'a> {
    samples: &'a Samples,
    settings: &'a Settings,
    mean: Mean,
    reach: Reach,
    /// In units of `scale`, which keeps squares in range, and with every term but `missing` taken out.
    rest: Vec<f64>,
    missing: Option<usize>,
    scale: f64,
}

impl<'a> Backfit<'a> {
    fn new(samples: &'a Samples, offset: f64, reach: Reach, settings: &'a Settings) -> Self {
        let (rest, scale) =
            crate::data::places::normalized(samples.values.iter().map(|value| value - offset).collect());
        let mut mean = Mean::zero(samples.dimension());
        mean.offset = offset;
        Self { samples, settings, mean, reach, rest, missing: None, scale }
    }

    /// Makes `rest` the partial residual that term `index` is fitted to.
    fn isolate(&mut self, index: usize) -> Result<()> {
        if self.missing != Some(index) {
            for (term, sign) in [(self.missing.replace(index), -1.0), (Some(index), 1.0)] {
                if let Some(term) = term.filter(|&term| term < self.mean.terms.len()) {
                    add_scaled(
                        &mut self.rest,
                        sign,
                        &term_values(term, &self.mean.terms[term].field, self.samples)?,
                    );
                }
            }
        }
        Ok(())
    }

    /// Chooses what is not given for a term, fits it, and returns its operator.
    fn choose(
        &mut self,
        index: usize,
        given: Option<&Arc<dyn Operator>>,
        penalty: Penalty,
    ) -> Result<Arc<dyn Operator>> {
        self.isolate(index)?;
        let samples = self.samples;
        let mut summary = Summary::default();
        let mut selection = None;
        let select = || MeanSelection::new(samples, &self.rest, index, self.reach, self.settings);
        let operator = match given {
            Some(operator) => operator.clone(),
            None => {
                let (operator, scores) = selection.insert(select()?).operator()?;
                summary.operator_scores = scores;
                Arc::new(operator)
            }
        };
        let smoother = match self.reach {
            Reach::Smooth => Smoother {
                name: operator.name(),
                order: operator.order(),
                kernel: operator.kernel()?,
                overlap: None,
            },
            Reach::Whole => Smoother::new(&operator, samples.dimension())?,
        };
        let size = samples.runs.len() as f64 * samples.harmonic_count();
        (summary.penalty, summary.penalty_curve) =
            match penalty.resolve(size, smoother.order, samples.dimension()) {
                Some(penalty) => (penalty, Vec::new()),
                None => selection.map_or_else(select, Ok)?.penalty(&smoother.kernel)?,
            };
        summary.operator = operator.name();
        self.update(index, smoother, summary)?;
        Ok(operator)
    }

    fn update(&mut self, index: usize, smoother: Smoother, mut chosen: Summary) -> Result<()> {
        self.isolate(index)?;
        self.settings.monitor.pulse()?;
        let pooled = Pooled::new(self.samples, &self.rest, index)?;
        let previous = self.mean.terms.get(index).map(|term| &term.field);
        let field = solve::term(&smoother, &mut chosen, self.reach, &pooled, previous, self.settings)?;
        self.settings.monitor.pulse()?;
        let replaced = index..self.mean.terms.len().min(index + 1);
        self.mean.terms.splice(replaced, [Term { smoother, field, summary: chosen }]);
        Ok(())
    }

    /// Refits seasonal terms in turn until none moves.
    fn finish(mut self) -> Result<Mean> {
        let mut sweeps = 0;
        while self.mean.is_seasonal() {
            self.isolate(0)?;
            let before = self.rest.clone();
            for (index, term) in self.mean.terms.clone().into_iter().enumerate() {
                self.update(index, term.smoother, term.summary)?;
            }
            self.isolate(0)?;
            let moved = self.samples.average(|i| (self.rest[i] - before[i]).powi(2)).sqrt();
            sweeps += 1;
            if has_settled(sweeps, moved, self.settings)? {
                break;
            }
        }
        self.mean.terms.iter_mut().for_each(|term| term.field.coefficients *= self.scale);
        Ok(self.mean)
    }
}
