//! Linking the processes of several variables into one model.
//!
//! Each keeps the functions of place that it was fitted with alone. They come to share one ladder of local fields, whose
//! scalars are fitted again to all their samples, and one vector of scores.

mod ladder;
mod scores;

use faer::Mat;

use super::blocks::{Sampler, VecchiaBlock};
use super::driver::{BLOCKS, STEPS, affordable, budget};
use super::dynamics::{self, DynamicsFit};
use super::likelihood::{Likelihood, Varying};
use super::maximum::Effort;
use super::optimiser::Stop;
use super::priors::LEAST_GAIN;
use super::state::{FitState, Training};
use super::time::{self, SWEEPS};
use crate::algebra::times;
use crate::error::require;
use crate::model::local::{FIRST_MODE, Persistence};
use crate::model::mixing::{MOST_VARIABLES, Mixing};
use crate::model::scores::Scores;
use crate::places::hash_words;
use crate::{Data, Process, ProcessParams, Result};

/// The turns of the scores and the local fields.
const TURNS: usize = 4;
/// The most rounds after the scores are settled.
const ROUNDS: usize = 10;
/// One ladder suits each variable less well than its own. A clear link is kept unless that costs more than this log
/// likelihood for each sample, which is like errors that are 1% larger.
const MOST_COST: f64 = 0.01;

struct Linker<'a> {
    params: &'a ProcessParams,
    variables: &'a [(&'a Process, &'a Data)],
    sampler: Sampler<'a>,
    /// Where each variable's modes start among all, and then their number.
    starts: Vec<usize>,
}

impl Linker<'_> {
    fn modes(&self) -> usize {
        self.starts[self.variables.len()]
    }

    /// The position of each of a variable's functions among those of all.
    fn position(&self, variable: usize, function: usize) -> usize {
        function + if function < FIRST_MODE { 0 } else { self.starts[variable] }
    }

    /// Blocks whose features are their own variable's functions, with zeros for the modes of the others.
    fn training(&self, blocks: Vec<VecchiaBlock>) -> Result<Training> {
        let sampling = self.sampler.sampling(blocks);
        let mut owners = vec![0; sampling.places.len()];
        for block in &sampling.blocks {
            block.places.iter().zip(&block.variables).for_each(|(&place, &own)| owners[place] = own.into());
        }
        let mut features = Mat::zeros(FIRST_MODE + self.modes(), owners.len());
        for (variable, (process, _)) in self.variables.iter().enumerate() {
            let places = Vec::from_iter((0..owners.len()).filter(|&place| owners[place] == variable));
            let values = process.splines.values(&sampling.places.select(places.iter().copied()))?;
            for (i, &place) in places.iter().enumerate() {
                (0..values.nrows())
                    .for_each(|k| features[(self.position(variable, k), place)] = values[(k, i)]);
            }
        }
        Ok(Training { sampling, features })
    }

    /// The loss of some blocks under the processes as they came.
    fn separate_loss(&self, training: &Training, blocks: &[&VecchiaBlock]) -> Result<f64> {
        let of_variable = |(variable, (process, _)): (usize, &(&Process, &Data))| {
            let own = Vec::from_iter(blocks.iter().map(|block| block.of_variable(variable)));
            let own = Vec::from_iter(own.iter().filter(|block| block.targets() > 0));
            let is_own = |m: usize, k: usize| f64::from(m == self.position(variable, k));
            let weights = Mat::from_fn(training.features.nrows(), FIRST_MODE + process.mode_count(), is_own);
            loss(training, &own, &FitState::new(process.anomalies.clone(), weights))
        };
        self.variables.iter().enumerate().map(of_variable).sum()
    }

    /// One variable's process in the linked model.
    fn process(&self, variable: usize, state: &FitState, has_settled: bool) -> Process {
        let (alone, mut anomalies) = (self.variables[variable].0, state.law.clone());
        let local = &mut anomalies.local;
        let mark = hash_words(local.scalars().map(|x| x.to_bits()));
        if let Some(joint) = &mut local.joint {
            (joint.mark, joint.variable) = (mark, variable);
            [local.log_noise, local.noise_power] = joint.noises[variable];
        }
        for rung in &mut local.rungs {
            rung.log_sd = rung.mixing.map_or(rung.log_sd, |mixing| mixing.log_sds[variable]);
        }
        let own = |k: usize, j: usize| state.weights[(self.position(variable, k), j)];
        let weights = Mat::from_fn(FIRST_MODE + alone.mode_count(), state.weights.ncols(), own);
        Process {
            splines: alone.splines.with(times(alone.splines.coefficients.as_ref(), weights.as_ref())),
            noise: alone.noise * (2.0 * (local.log_noise - alone.anomalies.local.log_noise)).exp(),
            has_settled: alone.has_settled && has_settled,
            anomalies,
            ..*alone
        }
    }

    fn run(&self) -> Result<Option<Vec<Process>>> {
        let (sampler, budget, count) = (&self.sampler, budget(self.params), self.modes());
        let order = if count > 0 { time::order(self.params.lags, count) } else { 0 };
        let fields = self.training(sampler.blocks(&sampler.single_fields(), budget))?;
        let windows =
            self.training(if order > 0 { sampler.for_scores(order, budget) } else { Vec::new() })?;
        let decay = self.training(if sampler.has_lags { sampler.for_decay(budget) } else { Vec::new() })?;
        let training = if decay.sampling.blocks.is_empty() { &fields } else { &decay };
        let blocks = affordable(&training.sampling.blocks, BLOCKS);

        let maximise = |state: &mut FitState, done: f64, effort: Effort| {
            let likelihood = Likelihood::new(training, &blocks, state, Varying::Nothing, 1.0);
            Result::Ok(likelihood.maximise(state, effort, &|| self.params.report(done))?.1 != Stop::Steps)
        };
        // What is lost if the variables share none of some fields.
        let gain = |state: &FitState, is_untied: fn(Persistence) -> bool| {
            let mut untied = state.clone();
            for rung in untied.law.local.rungs.iter_mut().filter(|rung| is_untied(rung.kind)) {
                rung.mixing = rung.mixing.map(|own| Mixing { tilts: Mixing::NONE.tilts, ..own });
            }
            Result::Ok(loss(training, &blocks, &untied)? - loss(training, &blocks, state)?)
        };

        let mut has_trial = ladder::lacks_own_field(self.variables) && share_places(&fields);
        let (mut state, mut of_scores) = (ladder::start(self.variables, count, has_trial)?, 0.0);
        for turn in 0..TURNS {
            let done = 0.15 * turn as f64;
            let pulse = || self.params.report(done);
            if count > 0 {
                let mut law = state.law.clone();
                law.scores = Scores::independent(count);
                let evidence = dynamics::evidence(&law, &fields.sampling, &fields.features)?;
                let root;
                (root, of_scores) = scores::root(&evidence, &self.starts, &pulse)?;
                state.weights.get_mut(FIRST_MODE.., FIRST_MODE..).copy_from(root);
            }
            if !windows.sampling.blocks.is_empty() {
                if turn == 0 {
                    state.law.scores = dynamics::start(count, order);
                }
                let evidence =
                    dynamics::evidence(&state.law, &windows.sampling, &windows.values(&state.weights))?;
                state.law.scores =
                    DynamicsFit::new(state.law.scores.clone()).improve(&evidence, SWEEPS, &pulse)?;
            }
            maximise(&mut state, done, Effort::Rough(STEPS))?;
            if std::mem::take(&mut has_trial) && gain(&state, |kind| kind == Persistence::Own)? < LEAST_GAIN {
                ladder::end_trial(&mut state);
            }
        }
        if of_scores + gain(&state, |_| true)? < 2.0 * LEAST_GAIN {
            return Ok(None);
        }
        let mut has_settled = false;
        for round in 0..ROUNDS {
            has_settled =
                has_settled || maximise(&mut state, 0.6 + 0.04 * round as f64, Effort::Last(STEPS))?;
        }
        let samples: usize = blocks.iter().map(|block| block.targets()).sum();
        let cost = loss(training, &blocks, &state)? - self.separate_loss(training, &blocks)?;
        Ok((cost < MOST_COST * samples as f64)
            .then(|| (0..self.variables.len()).map(|own| self.process(own, &state, has_settled)).collect()))
    }
}

fn loss(training: &Training, blocks: &[&VecchiaBlock], state: &FitState) -> Result<f64> {
    Likelihood::new(training, blocks, state, Varying::Nothing, 1.0).loss(&state.law, &state.weights)
}

/// Whether two variables are ever sampled at one place in one field.
fn share_places(fields: &Training) -> bool {
    let places = &fields.sampling.places;
    let is_shared = |pair: &[usize]| pair[0] != pair[1] && places[pair[0]] == places[pair[1]];
    fields.sampling.blocks.iter().any(|block| block.places.windows(2).any(is_shared))
}

impl ProcessParams {
    /// The processes of two to six variables as parts of one model, each given with the data that it was fitted to. Nothing
    /// if the data show no link between them.
    ///
    /// # Errors
    /// If they lie on different spheres, differ in having lags, or are linked already. Also as [`ProcessParams::fit`].
    #[doc(hidden)]
    pub fn link(&self, variables: &[(&Process, &Data)]) -> Result<Option<Vec<Process>>> {
        require(
            (2..=MOST_VARIABLES).contains(&variables.len()),
            "a joint model has from two to six variables",
        )?;
        let (dimension, has_lags) = (variables[0].0.dimension(), self.lags > 0);
        for (process, data) in variables {
            require(
                [process.dimension(), data.places.dimension()] == [dimension; 2],
                "the variables lie on different spheres",
            )?;
            require(process.has_lags == has_lags, "the variables must all have lags, or all have none")?;
            require(process.anomalies.local.joint.is_none(), "a variable is part of a joint model already")?;
        }
        let scaled = Vec::from_iter(variables.iter().map(|(own, data)| (*data, [own.offset, own.unit])));
        let data = Data::of_variables(&scaled)?;
        let sampler = Sampler { data: &data, offset: 0.0, unit: 1.0, has_lags, seed: self.seed };
        let before = |end: usize| variables[..end].iter().map(|own| own.0.mode_count()).sum();
        Linker { params: self, variables, sampler, starts: (0..=variables.len()).map(before).collect() }.run()
    }
}
