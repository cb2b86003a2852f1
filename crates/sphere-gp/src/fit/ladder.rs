//! The ranges of the local fields, where a fit starts them, and their priors.

use sphere_core::chord;

use super::blocks::VecchiaBlock;
use super::state::{FitState, Prior, Training};
use crate::model::local::{DRIFT, LOG_RATE, Local, NOISE_POWER, POWER, Persistence, Rung, SIZE, of_rung};
use crate::places::extent;

/// Each range is this many times the next.
const RATIO: f64 = 3.0;
/// A field whose range has grown by this factor has left its rung.
const GROWN: f64 = 1.7;
const MOST_RUNGS: usize = 8;
/// The longest range of each kind, as a share of the extent. The mean's spline has what lasts over longer ones.
const LONGEST_MOVING: f64 = 0.5;
const LONGEST_LASTING: f64 = 0.1;
/// The standard deviation of a log that the data alone should settle.
pub(super) const WIDE: f64 = 2.0;
/// No field starts again further below the largest than this, in the log of its standard deviation.
const REVIVED: f64 = 1.5;
/// The noise starts this far below the residuals, in the same log.
pub(super) const QUIETER: f64 = 1.5;

/// The distance within which a tenth of some blocks' samples have another.
fn closeness<'a>(training: &Training, blocks: impl Iterator<Item = &'a VecchiaBlock>) -> f64 {
    let places = &training.sampling.places;
    let mut gaps = Vec::new();
    for block in blocks {
        let gap = |&own: &usize| {
            block
                .places
                .iter()
                .map(|&other| chord(&places[own], &places[other]))
                .filter(|&x| x > 1e-6)
                .fold(2.0, f64::min)
        };
        gaps.extend(block.places[block.given..].iter().map(gap));
    }
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 10).copied().unwrap_or(2.0)
}

/// The logs of ranges that fall by threes, from a share of the extent to the spacing of the closer samples.
pub(super) fn ranges(training: &Training, kind: Persistence) -> Vec<f64> {
    let is_moving = kind == Persistence::Moving;
    let blocks: Vec<&VecchiaBlock> =
        training.sampling.blocks.iter().filter(|block| block.is_one_field == is_moving).collect();
    if blocks.is_empty() {
        return Vec::new();
    }
    let longest =
        extent(&training.sampling.places) * if is_moving { LONGEST_MOVING } else { LONGEST_LASTING };
    let some = blocks.iter().copied().step_by(blocks.len().div_ceil(300));
    let count = 1 + (longest / closeness(training, some)).log(RATIO) as usize;
    (0..count.clamp(2, MOST_RUNGS)).map(|j| longest.ln() - j as f64 * RATIO.ln()).collect()
}

impl FitState {
    /// Starts the noise, and no local field yet, for residuals of this log standard deviation.
    pub fn restart(&mut self, log_sd: f64) {
        self.law.local = Local::noise_alone(log_sd - QUIETER, self.law.local.barrier.take());
        let Local { log_noise, noise_power, shape, .. } = self.law.local;
        self.priors = vec![Prior::normal(log_noise, WIDE), Prior::normal(noise_power, 0.3)];
        self.priors
            .extend(shape.odds.into_iter().chain([shape.bend_odds]).map(|odds| Prior::normal(odds, WIDE)));
        self.priors.extend([Prior::HELD; 3]);
    }

    /// Adds a field that starts with some share of the variance of residuals of this log standard deviation. Its prior is
    /// centred far below that, so that a field which the data do not need stays small.
    pub fn add_rung(&mut self, kind: Persistence, log_range: f64, log_sd: f64, share: f64) {
        let (log_rate, power) = if kind == Persistence::Own { (-2.0, 0.8) } else { (-0.7, 1.0) };
        self.law.local.rungs.push(Rung {
            kind,
            log_sd: log_sd + 0.5 * share.ln(),
            log_range,
            log_rate,
            power,
            mixing: None,
        });
        // A range far beyond its rung would let a field times its size stand in for a mode, whose variance the
        // likelihood then hardly fixes.
        let range = Prior { is_walled: true, ..Prior::normal(log_range, 0.4) };
        self.priors.extend([
            Prior::normal(log_sd - 2.5, WIDE),
            if kind == Persistence::Own { Prior::HELD } else { range },
            if kind == Persistence::Lasting { Prior::HELD } else { Prior::normal(log_rate, WIDE) },
            Prior::normal(power, 0.2),
        ]);
    }

    /// If the shortest moving field has taken the place of the next, by growing long and becoming the larger, the state
    /// with another below it. The noise would otherwise take what lies there. `ladder` has the ranges that they started with.
    pub fn extended(&self, ladder: &[f64]) -> Option<Self> {
        let (Local { rungs, log_noise, .. }, start) = (&self.law.local, ladder.last()?);
        let [next, shortest] = rungs.get(..ladder.len())?.last_chunk()?;
        (shortest.log_range > start + GROWN.ln() && shortest.log_sd > next.log_sd).then(|| {
            let mut state = self.clone();
            state.add_rung(Persistence::Moving, shortest.log_range - RATIO.ln(), log_noise + QUIETER, 0.05);
            state.law.local.rungs[ladder.len()..].rotate_right(1);
            state.priors[of_rung(ladder.len()).start..].rotate_right(of_rung(0).len());
            state
        })
    }

    /// Leaves the moving fields this share of their variance.
    pub fn quieten(&mut self, share: f64) {
        let moving = self.law.local.rungs.iter_mut().filter(|rung| rung.kind == Persistence::Moving);
        moving.for_each(|rung| rung.log_sd += 0.5 * share.ln());
    }

    /// Raises each field that has all but vanished. Other blocks may need it, and in its log it would never come back.
    pub fn revive(&mut self) {
        let rungs = &mut self.law.local.rungs;
        let least = rungs.iter().map(|rung| rung.log_sd).fold(f64::NEG_INFINITY, f64::max) - REVIVED;
        rungs.iter_mut().for_each(|rung| rung.log_sd = rung.log_sd.max(least));
    }

    /// The position of the moving field with the most variance.
    pub fn largest(&self) -> usize {
        let rungs = &self.law.local.rungs;
        let is_larger = |j: usize, best: usize| {
            rungs[j].kind == Persistence::Moving && rungs[j].log_sd > rungs[best].log_sd + 1e-9
        };
        (0..rungs.len()).fold(0, |best, j| if is_larger(j, best) { j } else { best })
    }

    /// The positions of the scalars that are fitted. Raising every power of the size would only undo its shrinkage, so
    /// the largest field's is held, and all are unless the size is fitted with them.
    pub fn free_scalars(&self, with_size: bool) -> Vec<usize> {
        let power = |rung: usize| of_rung(rung).start + POWER;
        let is_power =
            |i: usize| i == NOISE_POWER || (0..self.law.local.rungs.len()).any(|rung| i == power(rung));
        let is_held = |i: usize| is_power(i) && !with_size || i == power(self.largest());
        (0..self.priors.len()).filter(|&i| self.priors[i].sd > 0.0 && !is_held(i)).collect()
    }

    /// Makes the largest field's power 1, with no change to the covariance.
    pub fn normalise_size(&mut self) {
        let power = self.law.local.rungs[self.largest()].power;
        if power > 0.5 {
            self.weights.col_as_slice_mut(SIZE).iter_mut().for_each(|weight| *weight *= power);
            self.law.local.rungs.iter_mut().for_each(|rung| rung.power /= power);
            self.law.local.noise_power /= power;
        }
    }

    /// Expects the moving fields to decay about as the largest does.
    pub fn tie_rates(&mut self) {
        let (rungs, largest) = (&self.law.local.rungs, self.largest());
        for j in (0..rungs.len()).filter(|&j| j != largest && rungs[j].kind == Persistence::Moving) {
            self.priors[of_rung(j).start + LOG_RATE] = Prior::normal(rungs[largest].log_rate, 0.5);
        }
    }

    pub fn remove_rung(&mut self, index: usize) {
        self.law.local.rungs.remove(index);
        self.priors.drain(of_rung(index));
    }

    pub fn remove_drift(&mut self) {
        self.law.local.drift = [0.0; 3];
        self.priors[DRIFT].fill(Prior::HELD);
    }

    /// Lets the fields drift, by about a third of the longest range in a step.
    pub fn free_drift(&mut self) {
        let sd = self.law.local.rungs[0].log_range.exp() / 3.0;
        self.priors[DRIFT].fill(Prior::normal(0.0, sd));
    }
}

#[test]
fn a_ladder_gains_one_rung_when_its_shortest_has_grown() {
    use crate::model::{anomalies::Anomalies, scores::Scores};
    let law =
        Anomalies { dimension: 2, local: Local::noise_alone(0.0, None), scores: Scores::independent(0) };
    let (mut state, ladder) = (FitState::new(law, faer::Mat::new()), [-1.0, -2.0]);
    state.restart(0.0);
    ladder.iter().for_each(|&range| state.add_rung(Persistence::Moving, range, 0.0, 0.5));
    state.add_rung(Persistence::Lasting, -4.0, 0.0, 0.1);
    // Neither a longer range nor a larger size is enough alone.
    for (log_range, log_sd) in [(-2.0, 1.0), (-1.3, -1.0)] {
        (state.law.local.rungs[1].log_range, state.law.local.rungs[1].log_sd) = (log_range, log_sd);
        assert!(state.extended(&ladder).is_none());
    }
    state.law.local.rungs[1].log_sd = 1.0;
    let state = state.extended(&ladder).unwrap();
    let ranges = Vec::from_iter(state.law.local.rungs.iter().map(|rung| rung.log_range));
    assert_eq!(ranges, [-1.0, -1.3, -1.3 - RATIO.ln(), -4.0]);
    assert_eq!([2, 3].map(|rung| state.priors[of_rung(rung).start + 1].centre), ranges[2..]);
}
