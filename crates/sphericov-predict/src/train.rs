//! Fitting a predictor: which models are tried on held-out fields, and in what order.

mod basis;
mod groups;
mod likelihood;
mod objective;
mod temporal;

use basis::Basis;
use groups::{Group, Training};
use objective::{Penalties, State};
use sphericov::internal::Monitor;
use sphericov::{Covariance, Error, Result, Samples};

use crate::predictor::Spread;
use crate::{Predictor, PredictorParams, PredictorSummary};

pub(crate) const MOST_MODES: usize = 32;
/// With fewer fields than this, nothing can be held out and the model is isotropic.
const LEAST_FIELDS: usize = 8;
const STAGE: &str = "fitting the predictor";

pub(crate) fn fit(params: &PredictorParams, estimate: &Covariance, samples: &Samples) -> Result<Predictor> {
    params.monitor.report(STAGE, 0.0)?;
    // A flexible mean follows its own samples, so their plain residuals understate the error on new ones.
    let (mut residuals, leverages) =
        (estimate.mean().residuals(samples)?, estimate.mean().leverages(samples)?);
    residuals
        .iter_mut()
        .zip(&leverages)
        .for_each(|(residual, leverage)| *residual /= (1.0 - leverage).max(1e-3));
    let unit = (faer::ColRef::from_slice(&residuals).norm_l2() / (residuals.len() as f64).sqrt()).max(1e-150);
    residuals.iter_mut().for_each(|x| *x /= unit);
    let training = Training::new(samples, &residuals, params.seed)?;
    let needed = 8 * training.numbers();
    if needed > params.memory {
        return Err(Error::Memory {
            job: "the predictor",
            needed,
            limit: params.memory,
            advice: "raise the limit or fit without it",
        });
    }
    let all: Vec<&Group> = training.groups.iter().collect();
    let (mut state, mut scores, mut functions) = (objective::isotropic(&training, &all)?, Vec::new(), None);
    let mut spread = Spread { factor: 1.0, variability: 0.0 };
    let (held_out, kept): (Vec<&Group>, Vec<&Group>) = all.iter().partition(|group| group.held_out);
    if !params.isotropic && samples.fields().len() >= LEAST_FIELDS && held_out.len() >= 2 && !kept.is_empty()
    {
        let basis = Basis::new(&training, estimate)?;
        let mut search = Search {
            basis: &basis,
            kept,
            held_out,
            monitor: &params.monitor,
            baseline: 0.0,
            scores: Vec::new(),
        };
        let best = search.run(&state)?;
        spread = measure_spread(&search.held_out, &best.surprises);
        if leverages.iter().any(|&leverage| leverage > 0.0) {
            // Given samples may then be ones that the mean has followed, which would pass for a calm field.
            spread.variability = 0.0;
        }
        if let Some(penalties) = best.penalties {
            state = objective::refine(Some((&basis, penalties)), &all, &best.state, 60)?;
            functions = Some(basis.functions(&state));
        }
        scores = search.scores;
    }
    let residual = state.residual;
    let summary = PredictorSummary {
        modes: state.modes(),
        isotropic: functions.is_none(),
        nu: residual.nu,
        scale: residual.scale(),
        scores,
    };
    let mut predictor = Predictor {
        mean: estimate.mean().clone(),
        unit,
        functions,
        residual,
        spread,
        dynamics: None,
        summary,
    };
    if estimate.max_lag() > 0 {
        params.monitor.report(STAGE, 0.9)?;
        predictor.dynamics = Some(temporal::fit(&predictor, samples, &residuals)?);
    }
    Ok(predictor)
}

/// How the squared Mahalanobis distances of held-out groups depart from their chi-squared law.
fn measure_spread(groups: &[&Group], surprises: &[f64]) -> Spread {
    let sizes = || groups.iter().map(|group| group.values.len() as f64);
    let factor = (surprises.iter().sum::<f64>() / sizes().sum::<f64>()).clamp(0.5, 4.0);
    // On a log scale, where one wild field counts for little. Chance alone gives a variance of 2/(r − 1).
    let logs: Vec<(f64, f64)> = surprises
        .iter()
        .zip(sizes())
        .filter(|(_, size)| *size >= 4.0)
        .map(|(q, size)| ((q / size).max(1e-3).ln() + 1.0 / size, size))
        .collect();
    let centre = logs.iter().map(|log| log.0).sum::<f64>() / logs.len() as f64;
    let excess = logs.iter().map(|(log, size)| (log - centre).powi(2) - 2.0 / (size - 1.0)).sum::<f64>()
        / logs.len().max(10) as f64;
    Spread { factor, variability: excess.clamp(0.0, 0.5) }
}

/// A model fitted to the kept groups, with its loss and squared Mahalanobis distance on each held-out one.
#[derive(Clone)]
struct Trial {
    state: State,
    penalties: Option<Penalties>,
    losses: Vec<f64>,
    surprises: Vec<f64>,
}

impl Trial {
    fn gain_over(&self, other: &Self) -> f64 {
        other.losses.iter().sum::<f64>() - self.losses.iter().sum::<f64>()
    }

    /// Whether the gain is over one standard error.
    fn clearly_beats(&self, other: &Self) -> bool {
        let (gain, count) = (self.gain_over(other), self.losses.len() as f64);
        gain > self
            .losses
            .iter()
            .zip(&other.losses)
            .map(|(own, other)| (other - own - gain / count).powi(2))
            .sum::<f64>()
            .sqrt()
    }
}

struct Search<'a> {
    basis: &'a Basis,
    kept: Vec<&'a Group>,
    held_out: Vec<&'a Group>,
    monitor: &'a Monitor,
    baseline: f64,
    scores: Vec<(String, f64)>,
}

impl Search<'_> {
    fn run(&mut self, isotropic: &State) -> Result<Trial> {
        let isotropic = self.trial(isotropic, None)?;
        let start = Penalties { modes: 20.0, level: 2.0 };
        let scaled = self.trial(&self.basis.widen(&isotropic.state, 0), Some(start))?;
        let scaled = self.tune(scaled, |penalties| &mut penalties.level)?;
        let mut best = self.trial(&self.basis.widen(&scaled.state, 8), scaled.penalties)?;
        best = self.tune(best, |penalties| &mut penalties.modes)?;
        if best.clearly_beats(&scaled) {
            for counts in [&[16, MOST_MODES][..], &[4, 2]] {
                for &count in counts {
                    let next = self.trial(&self.basis.widen(&best.state, count), best.penalties)?;
                    if !(next.clearly_beats(&best) || count < 8 && next.gain_over(&best) > 0.0) {
                        break;
                    }
                    best = next;
                }
                if best.state.modes() > 8 {
                    break;
                }
            }
        }
        let simpler = if scaled.clearly_beats(&isotropic) { scaled } else { isotropic };
        Ok(if best.clearly_beats(&simpler) { best } else { simpler })
    }

    /// Moves one penalty by factors of four for as long as that helps.
    fn tune(&mut self, mut best: Trial, which: fn(&mut Penalties) -> &mut f64) -> Result<Trial> {
        for factor in [0.25, 4.0] {
            let mut moves = 0;
            while let Some(mut penalties) = best.penalties.filter(|_| moves < 3) {
                *which(&mut penalties) *= factor;
                let next = self.trial(&best.state, Some(penalties))?;
                if next.gain_over(&best) <= 0.0 {
                    break;
                }
                (best, moves) = (next, moves + 1);
            }
            if moves > 0 {
                break;
            }
        }
        Ok(best)
    }

    fn trial(&mut self, start: &State, penalties: Option<Penalties>) -> Result<Trial> {
        self.monitor.report(STAGE, 0.8 * (self.scores.len() as f64 / 12.0).min(1.0))?;
        let steps = if start.modes() == 0 { 25 } else { 50 };
        let state =
            objective::refine(penalties.map(|penalties| (self.basis, penalties)), &self.kept, start, steps)?;
        let (losses, surprises) = objective::losses(penalties.map(|_| self.basis), &self.held_out, &state)?;
        let score = losses.iter().sum::<f64>()
            / self.held_out.iter().map(|group| group.values.len()).sum::<usize>() as f64;
        let name = match penalties {
            None => "isotropic".to_owned(),
            Some(penalties) if state.modes() == 0 => format!("no modes, size penalty {}", penalties.level),
            Some(penalties) => format!(
                "{} modes, penalty {}, size penalty {}",
                state.modes(),
                penalties.modes,
                penalties.level
            ),
        };
        if penalties.is_none() {
            self.baseline = score;
        }
        self.scores.push((name, score - self.baseline));
        Ok(Trial { state, penalties, losses, surprises })
    }
}
