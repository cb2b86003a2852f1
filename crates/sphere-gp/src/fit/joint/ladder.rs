//! The local fields that several variables start from, and their priors.

use faer::Mat;
use rkhs_solve::dense::dot;

use crate::fit::ladder::WIDE;
use crate::fit::state::{FitState, Prior};
use crate::layout::Layout;
use crate::model::anomalies::Anomalies;
use crate::model::local::{DRIFT, FIRST_MODE, Local, Persistence, Rung, SHAPE, SIZE, of_rung};
use crate::model::mixing::{Joint, MOST_VARIABLES, Mixing, first_tilt};
use crate::model::scores::Scores;
use crate::{Data, Process, Result};

/// A variable's field is a rung of its own if its range is this many times off every other.
const APART: f64 = 2.0;
/// A field that a variable lacks starts this far below its whole, in the log of the standard deviation. That is also the
/// centre of every field's prior.
const FAINT: f64 = 2.5;

type Variables<'a> = &'a [(&'a Process, &'a Data)];

fn sum_of_logs(a: f64, b: f64) -> f64 {
    a.exp().hypot(b.exp()).ln()
}

/// The variance of the log of a variable's size over its places. A shared field follows one power of every variable's size,
/// and that power matters to each in this proportion.
fn spread_of_size(process: &Process, data: &Data) -> Result<f64> {
    let count = data.places.len();
    let values = process.splines.values(&data.places.select((0..count).step_by(count.div_ceil(500))))?;
    let sizes = Vec::from_iter(values.row(SIZE).iter().copied());
    let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
    Ok(sizes.iter().map(|size| (size - mean).powi(2)).sum::<f64>() / sizes.len() as f64 + 1e-12)
}

/// The power of the size in the moving field whose range is nearest to the given one.
fn power_near(local: &Local, log_range: f64) -> f64 {
    let away = |rung: &Rung| (rung.log_range - log_range).abs();
    let moving = local.rungs.iter().filter(|rung| rung.kind == Persistence::Moving);
    moving.min_by(|a, b| away(a).total_cmp(&away(b))).map_or(1.0, |rung| rung.power)
}

pub(super) fn lacks_own_field(variables: Variables) -> bool {
    !variables.iter().flat_map(|own| &own.0.anomalies.local.rungs).any(|rung| rung.kind == Persistence::Own)
}

/// The ladder of the variable with the most samples, with what the others add to it. What lasts is not shared.
///
/// With `has_trial` the last rung is a field of each place's own, which stands for noise that the variables share.
pub(super) fn start(variables: Variables, modes: usize, has_trial: bool) -> Result<FitState> {
    let mut order = Vec::from_iter(0..variables.len());
    order.sort_by_key(|&variable| std::cmp::Reverse(variables[variable].1.values.len()));
    let of = |variable: usize| &variables[variable].0.anomalies.local;
    let mut rungs = Vec::<(Rung, Mixing)>::new();
    for (variable, own) in
        order.iter().flat_map(|&variable| of(variable).rungs.iter().map(move |own| (variable, own)))
    {
        let away = |j: &usize| (rungs[*j].0.log_range - own.log_range).abs();
        let is_near = |j: &usize| match own.kind {
            Persistence::Moving => variable != order[0] && away(j) < APART.ln(),
            kind => kind == Persistence::Own,
        };
        let same = (0..rungs.len()).filter(|&j| rungs[j].0.kind == own.kind).filter(is_near);
        let index = same.min_by(|a, b| away(a).total_cmp(&away(b))).unwrap_or(rungs.len());
        rungs.extend((index == rungs.len()).then_some((*own, Mixing::NONE)));
        let log_sd = &mut rungs[index].1.log_sds[variable];
        *log_sd = sum_of_logs(*log_sd, own.log_sd);
    }
    let spreads = variables.iter().map(|own| spread_of_size(own.0, own.1)).collect::<Result<Vec<f64>>>()?;
    for (rung, _) in rungs.iter_mut().filter(|own| own.0.kind == Persistence::Moving) {
        let powers = Vec::from_iter((0..variables.len()).map(|own| power_near(of(own), rung.log_range)));
        rung.power = dot(&powers, &spreads) / spreads.iter().sum::<f64>();
    }
    let mut noises = Vec::from_iter((0..variables.len()).map(|own| [of(own).log_noise, of(own).noise_power]));
    if has_trial {
        let (mut mixing, log_range) = (Mixing::NONE, Layout::of(variables[order[0]].1).fade.ln());
        for (noise, log_sd) in noises.iter_mut().zip(&mut mixing.log_sds) {
            noise[0] -= 0.5 * 2f64.ln();
            *log_sd = noise[0];
        }
        let power = of(order[0]).noise_power;
        rungs.push((
            Rung { kind: Persistence::Own, log_sd: 0.0, log_range, log_rate: 1.0, power, mixing: None },
            mixing,
        ));
    }

    let whole = |variable: usize| {
        of(variable).rungs.iter().map(|rung| rung.log_sd).fold(of(variable).log_noise, sum_of_logs)
    };
    let (mut of_rungs, mut of_mixings) = (Vec::new(), Vec::new());
    for (rung, mixing) in &mut rungs {
        let (mut own, mut mixed) = ([Prior::HELD; 4], [Prior::HELD; Mixing::SCALARS]);
        if rung.kind == Persistence::Moving {
            own[1] = Prior { is_walled: true, ..Prior::normal(rung.log_range, 0.4) };
        }
        if rung.kind != Persistence::Lasting {
            own[2] = Prior::normal(rung.log_rate, 1.0);
            for (variable, log_sd) in mixing.log_sds.iter_mut().enumerate().take(variables.len()) {
                *log_sd = log_sd.max(whole(variable) - FAINT - f64::from(rung.kind == Persistence::Own));
                mixed[variable] = Prior::normal(whole(variable) - FAINT, WIDE);
            }
            mixed[MOST_VARIABLES..][..first_tilt(variables.len())].fill(Prior::normal(0.0, 1.0));
        }
        rung.mixing = Some(*mixing);
        of_rungs.extend(own);
        of_mixings.extend(mixed);
    }

    let all = || order.iter().map(|&variable| of(variable));
    let local = Local {
        rungs: rungs.into_iter().map(|own| own.0).collect(),
        drift: all().map(|own| own.drift).find(|drift| *drift != [0.0; 3]).unwrap_or_default(),
        has_ellipses: all().any(|own| own.has_ellipses),
        barrier: all().find_map(|own| own.barrier.clone()),
        joint: Some(Joint { mark: 0, variable: 0, noises: noises.clone() }),
        ..*of(order[0])
    };
    let mut priors = vec![Prior::HELD; SHAPE.start];
    priors.extend(
        local.shape.odds.into_iter().chain([local.shape.bend_odds]).map(|odds| Prior::normal(odds, WIDE)),
    );
    priors.resize(DRIFT.end, Prior::HELD);
    priors.extend(
        of_rungs.into_iter().chain(noises.iter().map(|own| Prior::normal(own[0], WIDE))).chain(of_mixings),
    );
    let law = Anomalies { dimension: variables[0].0.dimension(), local, scores: Scores::independent(modes) };
    let mut state =
        FitState { priors, ..FitState::new(law, Mat::identity(FIRST_MODE + modes, FIRST_MODE + modes)) };
    if state.law.local.drift != [0.0; 3] {
        state.free_drift();
    }
    Ok(state)
}

/// Gives the last rung's variance back to the noises.
pub(super) fn end_trial(state: &mut FitState) {
    let Local { rungs, joint, .. } = &mut state.law.local;
    let log_sds = rungs.pop().and_then(|rung| rung.mixing).unwrap_or(Mixing::NONE).log_sds;
    for (noise, log_sd) in joint.iter_mut().flat_map(|joint| &mut joint.noises).zip(log_sds) {
        noise[0] = sum_of_logs(noise[0], log_sd);
    }
    state.priors.truncate(state.priors.len() - Mixing::SCALARS);
    state.priors.drain(of_rung(rungs.len()));
}
