//! Fitting a predictor.

mod basis;
mod groups;
mod likelihood;
mod objective;
mod search;
mod temporal;

use basis::Basis;
use groups::{Group, Training};
use search::Search;
use sphericov::{Covariance, Error, Result, Samples};

use crate::spread::Spread;
use crate::{Predictor, PredictorParams, PredictorSummary};

pub(crate) const MOST_MODES: usize = 32;
/// With fewer fields than this, nothing can be held out and the model is isotropic.
const LEAST_FIELDS: usize = 8;
const STAGE: &str = "fitting the predictor";

pub(crate) fn fit(params: &PredictorParams, estimate: &Covariance, samples: &Samples) -> Result<Predictor> {
    params.monitor.report(STAGE, 0.0)?;
    // A flexible mean follows its own samples, so their plain residuals understate the error on new ones.
    let mut residuals = estimate.mean().residuals(samples)?;
    let leverages = estimate.mean().leverages(samples)?;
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
    let mut state = objective::isotropic(&training, &all)?;
    let mut scores = Vec::new();
    let mut functions = None;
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
        spread = Spread::measure(&objective::assess(
            best.penalties.map(|_| &basis),
            &search.held_out,
            &best.state,
            |part| (part.surprise(), part.misses()),
        )?);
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
