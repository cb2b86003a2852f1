//! Which models are tried on held-out data, and in what order.

use faer::Mat;
use sphericov::Result;
use sphericov::internal::extent;

use super::basis::Basis;
use super::groups::Group;
use super::objective::Context;
use super::state::{Penalties, State};
use crate::model::components::Part;
use crate::model::components::drift::Drift;
use crate::model::components::field::Field;
use crate::model::components::modes::{MOST_MODES, Modes};
use crate::model::components::noise::Noise;
use crate::model::law::Law;

pub(super) const STAGE: &str = "fitting the predictor";
/// The groups on which the smoothness of the first field is chosen.
const PILOT_GROUPS: usize = 80;
/// The first penalty on the warp, for a basis of scale 1. It starts stiff, since a loose warp folds the places over.
const STIFFNESS: f64 = 200.0;
/// The number of trials in a usual search, for its progress.
const USUAL_TRIALS: f64 = 18.0;

/// The isotropic model of greatest likelihood: one Matérn field and noise.
pub(super) fn isotropic(context: Context, groups: &[&Group]) -> Result<State> {
    let some: Vec<&Group> = groups.iter().copied().step_by(groups.len().div_ceil(PILOT_GROUPS)).collect();
    let first_mode = context.places.dimension() + 2;
    let extent = extent(context.places);
    let start = |nu: f64, share: f64| State {
        law: Law(vec![
            Part::Field(Field::new(nu, 0.9, share * extent, Some(-0.7))),
            Part::Noise(Noise { log_sd: -1.0, power: 0.5 }),
        ]),
        weights: Mat::zeros(0, first_mode),
        first_mode,
        penalties: Penalties { modes: 40.0, level: 2.0, warp: None },
    };
    let best = |states: Vec<State>| -> Result<State> {
        let losses = states
            .iter()
            .map(|state| Ok(context.losses(&some, state)?.iter().sum()))
            .collect::<Result<Vec<f64>>>()?;
        Ok(states[(0..states.len()).fold(0, |best, i| if losses[i] < losses[best] { i } else { best })]
            .clone())
    };
    let fit = |nu: f64| {
        context.refine(&some, &best([0.01, 0.04, 0.15, 0.6].map(|share| start(nu, share)).into())?, 15)
    };
    context.refine(groups, &best(vec![fit(0.5)?, fit(1.5)?, fit(2.5)?])?, 15)
}

/// A model fitted to the kept groups, with its loss on each held-out one.
#[derive(Clone)]
pub(super) struct Trial {
    pub state: State,
    losses: Vec<f64>,
}

impl Trial {
    fn gain_over(&self, other: &Self) -> f64 {
        other.losses.iter().sum::<f64>() - self.losses.iter().sum::<f64>()
    }

    /// Whether the gain is over one standard error.
    fn clearly_beats(&self, other: &Self) -> bool {
        let gain = self.gain_over(other);
        let mean = gain / self.losses.len() as f64;
        gain > self
            .losses
            .iter()
            .zip(&other.losses)
            .map(|(own, other)| (other - own - mean).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    fn or_better(self, other: Self) -> Self {
        if other.clearly_beats(&self) { other } else { self }
    }

    fn changed(&self, change: impl FnOnce(&mut State)) -> State {
        let mut state = self.state.clone();
        change(&mut state);
        state
    }
}

/// The components that the data could show.
pub(super) struct Candidates {
    pub lasting: bool,
    /// The fading length of a station's drift.
    pub drift: Option<f64>,
    pub modes: bool,
    pub warp: bool,
}

pub(super) struct Search<'a> {
    pub context: Context<'a>,
    pub basis: &'a Basis,
    pub kept: Vec<&'a Group>,
    pub held_out: Vec<&'a Group>,
    pub scores: Vec<(String, f64)>,
}

impl Search<'_> {
    pub fn run(&mut self, isotropic: &State, candidates: &Candidates) -> Result<Trial> {
        let isotropic = self.trial(isotropic)?;
        let mut best = self.stationary(isotropic, candidates)?;
        let sized = self.trial(&self.basis.widen(&best.state, 0))?;
        let sized = self.tune(sized, |penalties| &mut penalties.level)?;
        let with_modes = candidates.modes.then(|| self.modes(&sized)).transpose()?;
        best = with_modes.into_iter().fold(best.or_better(sized), Trial::or_better);
        // Modes take the smooth part of a field, and may leave a rougher one than the isotropic fit saw.
        if best.state.modes() > 0 {
            best = self.roughen(best, 0)?;
        }
        if candidates.warp {
            let mut warped = self.basis.widen(&best.state, best.state.modes());
            warped.penalties.warp = Some(STIFFNESS / self.basis.scale.powi(2));
            let warped = self.trial(&warped)?;
            if warped.gain_over(&best) > 0.0 {
                best = best.or_better(self.tune(warped, |penalties| penalties.warp.get_or_insert(1.0))?);
            }
        }
        let baseline = self.scores[0].1;
        self.scores.iter_mut().for_each(|score| score.1 -= baseline);
        Ok(best)
    }

    /// Adds in turn each component that is the same everywhere.
    fn stationary(&mut self, mut best: Trial, candidates: &Candidates) -> Result<Trial> {
        let Some(&mut first) = best.state.law.fields().next() else { return Ok(best) };
        let sd = first.log_sd.exp();
        let mut parts = Vec::new();
        parts.extend(
            candidates
                .drift
                .map(|fade| Part::Drift(Drift { log_sd: -1.8, log_rate: -2.0, power: 0.5, fade })),
        );
        parts.extend(
            candidates.lasting.then(|| Part::Field(Field::new(first.nu, 0.5 * sd, first.scale(), None))),
        );
        // A rough field is joined by a broad smooth one, and a smooth field by a fine rough one.
        let (nu, size, factor) = if first.nu < 1.0 { (1.5, 0.9, 1.0) } else { (0.5, 0.4, 0.5) };
        parts.push(Part::Field(Field::new(
            nu,
            size * sd,
            factor * first.scale(),
            first.log_rate.map(|log| log + 0.5),
        )));
        for part in parts {
            let joins_rough = first.nu < 1.0 && matches!(part, Part::Field(field) if field.nu > 1.0);
            let next = self.trial(&best.changed(|state| {
                // The smooth field takes over the long range, and leaves the rough one the short.
                for rough in state.law.fields().take(usize::from(joins_rough)) {
                    rough.log_scale -= 1.6;
                    rough.log_sd -= 0.9;
                }
                state.law.0.push(part);
            }))?;
            // A drift that is gone by the next step is only more noise.
            if !matches!(next.state.law.0.last(), Some(Part::Drift(drift)) if drift.log_rate > 1.0) {
                best = best.or_better(next);
            }
        }
        let stretched =
            best.changed(|state| state.law.fields().for_each(|field| field.log_stretch = Some(0.0)));
        Ok(best.or_better(self.trial(&stretched)?))
    }

    fn modes(&mut self, plain: &Trial) -> Result<Trial> {
        let mut start = self.basis.widen(&plain.state, 4);
        let log_rate = start.law.fields().find_map(|field| field.log_rate).unwrap_or(0.0);
        start.law.0.push(Part::Modes(Modes { log_rate, transition: None }));
        let first = self.trial(&start)?;
        let mut best = self.tune(first, |penalties| &mut penalties.modes)?;
        if best.gain_over(plain) <= 0.0 {
            return Ok(best);
        }
        for count in [8, 16, MOST_MODES] {
            let next = self.trial(&self.basis.widen(&best.state, count))?;
            if !next.clearly_beats(&best) {
                break;
            }
            best = next;
        }
        if best.state.modes() > 4 {
            return self.tune(best, |penalties| &mut penalties.modes);
        }
        let fewer = self.trial(&self.basis.widen(&best.state, 1))?;
        Ok(fewer.or_better(best))
    }

    /// Lowers one field's ν for as long as that helps.
    fn roughen(&mut self, mut best: Trial, index: usize) -> Result<Trial> {
        loop {
            let mut rougher = best.state.clone();
            let Some(field) = rougher.law.fields().nth(index).filter(|field| field.nu > 1.0) else {
                return Ok(best);
            };
            field.nu -= 1.0;
            field.log_scale += 0.3;
            let next = self.trial(&rougher)?;
            if next.gain_over(&best) <= 0.0 {
                return Ok(best);
            }
            best = next;
        }
    }

    /// Moves one penalty by factors of four for as long as that clearly helps.
    fn tune(&mut self, mut best: Trial, which: fn(&mut Penalties) -> &mut f64) -> Result<Trial> {
        const MOST_MOVES: usize = 3;
        for factor in [0.25, 4.0] {
            let mut moved = false;
            for _ in 0..MOST_MOVES {
                let next = self.trial(&best.changed(|state| *which(&mut state.penalties) *= factor))?;
                let gained = next.gain_over(&best) > 0.0;
                let clearly = next.clearly_beats(&best);
                if gained {
                    (best, moved) = (next, true);
                }
                if !clearly {
                    break;
                }
            }
            if moved {
                break;
            }
        }
        Ok(best)
    }

    fn trial(&mut self, start: &State) -> Result<Trial> {
        self.context.monitor.report(STAGE, 0.8 * (self.scores.len() as f64 / USUAL_TRIALS).min(1.0))?;
        let state = self.context.refine(&self.kept, start, if start.modes() == 0 { 20 } else { 45 })?;
        let losses = self.context.losses(&self.held_out, &state)?;
        let count = self.held_out.iter().map(|group| group.values.len()).sum::<usize>() as f64;
        let Penalties { modes, level, warp } = state.penalties;
        let mut name = describe(&state).join("; ");
        if !state.is_stationary() {
            name += &format!("; penalties {modes} on modes, {level} on size");
            name.extend(warp.map(|warp| format!(", {warp:.3} on warp")));
        }
        self.scores.push((name, losses.iter().sum::<f64>() / count));
        Ok(Trial { state, losses })
    }
}

/// A model's components in words.
pub(super) fn describe(state: &State) -> Vec<String> {
    let modes = (state.modes() > 0)
        .then(|| format!("{} mode{}", state.modes(), if state.modes() == 1 { "" } else { "s" }));
    let mut words: Vec<String> =
        modes.into_iter().chain(state.law.0.iter().filter_map(|part| part.get().describe())).collect();
    let stretched = state.law.clone().fields().any(|field| field.log_stretch.is_some());
    words.extend(stretched.then(|| "ranges that differ east-west and north-south".to_owned()));
    let varying = if state.penalties.warp.is_some() {
        "size and range vary with place"
    } else {
        "size varies with place"
    };
    words.extend((!state.is_stationary()).then(|| varying.to_owned()));
    words
}
