//! The fit in time, which keeps the functions of place that lag 0 gave.

use super::blocks::{Sampler, VecchiaBlock};
use super::driver::{ACROSS, BLOCKS, Driver, STEPS, affordable, trial_steps};
use super::dynamics::{self, DynamicsFit};
use super::likelihood::Varying;
use super::maximum::Effort;
use super::state::{FitState, Training};
use crate::Result;
use crate::model::local::Persistence;

/// The longest autoregression, and the most scores in one of its windows.
const ORDER: usize = 24;
const STATE: usize = 240;
/// The steps of the windows that show slow decay.
const LONG_WINDOW: usize = 12;
/// The turns between the scores and the local fields, and the sweeps of the scores in each.
pub(super) const TURNS: usize = 2;
pub(super) const SWEEPS: usize = 12;

/// The order of the autoregression of so many scores.
pub(super) fn order(lags: usize, modes: usize) -> usize {
    lags.min(ORDER).min(STATE / modes.max(1) - 1)
}

impl Sampler<'_> {
    /// The blocks that an autoregression of this order is fitted to, for a budget of samples.
    pub fn for_scores(&self, order: usize, budget: usize) -> Vec<VecchiaBlock> {
        self.blocks(&self.windows(order + 1), (order + 1).min(4) * budget)
    }

    /// Those that show the decay and the drift of the local fields.
    pub fn for_decay(&self, budget: usize) -> Vec<VecchiaBlock> {
        let mut blocks = self.blocks(&self.windows(2), (budget / 2).min(self.data.values.len()));
        blocks.extend(self.blocks(&self.windows(LONG_WINDOW), (budget / 4).min(self.data.values.len() / 2)));
        blocks
    }
}

impl Driver<'_> {
    /// The scores' autoregression, and the local fields again with their decay and drift, on windows of steps.
    /// It says whether they converged.
    pub fn in_time(&self, state: &mut FitState, with_scores: bool) -> Result<bool> {
        let (sampler, count) = (&self.sampler, state.law.scores.modes());
        let order = order(self.params.lags, count);
        let windows =
            if with_scores && count > 0 { sampler.for_scores(order, self.budget) } else { Vec::new() };
        let (has_scores, of_scores) = (!windows.is_empty(), sampler.sampling(windows));
        if has_scores {
            state.law.scores = dynamics::start(count, order);
        }
        let mut blocks = sampler.for_decay(self.budget);
        if state.law.local.rungs.iter().any(|rung| rung.kind == Persistence::Lasting) {
            blocks.extend(sampler.blocks(&sampler.across(ACROSS), self.budget / 8));
        }
        if blocks.is_empty() {
            return self.finish((&self.training, &self.blocks()), state);
        }
        let training = Training::new(sampler.sampling(blocks), &self.basis)?;
        let blocks = affordable(&training.sampling.blocks, BLOCKS);
        state.revive();
        if self.layout.has_stations() && !self.params.is_isotropic {
            let log_noise = state.law.local.log_noise;
            state.add_rung(Persistence::Own, self.layout.fade.ln(), log_noise + 1.5, 0.02);
        }
        if self.varying() == Varying::SizesAndEllipses {
            state.free_drift();
        }
        for turn in 0..TURNS {
            if has_scores {
                let at_places =
                    self.basis.features.combine(state.weights.as_ref()).values(&of_scores.places)?;
                let windows = dynamics::evidence(&state.law, &of_scores, &at_places)?;
                state.law.scores =
                    DynamicsFit::new(state.law.scores.clone()).improve(&windows, SWEEPS, &|| self.pulse())?;
            }
            // The first turn starts far from the maximum, and needs few blocks to come near it.
            let some = affordable(&training.sampling.blocks, if turn == 0 { BLOCKS / 4 } else { BLOCKS });
            let steps = if turn == 0 { trial_steps(&some) } else { STEPS };
            self.maximise(
                (&training, &some),
                state,
                Varying::Nothing,
                self.last_doubt(),
                Effort::Rough(steps),
            )?;
            state.tie_rates();
        }
        self.prune((&training, &blocks), state)?;
        self.finish((&training, &blocks), state)
    }
}
