//! What the stages of a fit share, and their order: lag 0 in rounds, and then time.

use std::sync::atomic::{AtomicU32, Ordering};

use faer::Mat;

use super::basis::{Eigenbasis, FEATURES};
use super::blocks::{MOST_SITES, Sampler, VecchiaBlock};
use super::likelihood::{Likelihood, Varying};
use super::maximum::{Effort, MANY_BLOCKS};
use super::optimiser::Stop;
use super::priors::LEAST_GAIN;
use super::refine::ProcessFit;
use super::rounds::{ROUNDS, SHARES, Start, TRIAL_ROUNDS};
use super::state::{FitState, Training};
use super::{ladder, large_scales};
use crate::layout::Layout;
use crate::model::local::{Local, Persistence, SIZE};
use crate::places::evenly_spaced;
use crate::{Data, Process, ProcessParams, Result};

/// The samples that the rounds see. A larger record then refines the mean and the modes by passes.
const SAMPLES: usize = 36_000;
/// The full blocks on which the local fields are fitted, and the fields' samples among which what lasts is looked for.
pub(super) const BLOCKS: usize = 600;
pub(super) const ACROSS: usize = 200_000;
/// With lags, modes need a record that spans this many independent fields.
const FEWEST_INDEPENDENT: f64 = 8.0;
/// The spread of the blocks' gradients says how far a function of place can be trusted. With fewer blocks than this it
/// cannot, so nothing varies with place.
const FEWEST_BLOCKS: usize = 16;
/// The optimiser's steps in a round. The next goes on from where it stopped.
pub(super) const STEPS: usize = 8;

/// Its steps in a round that only tries a start.
pub(super) fn trial_steps(blocks: &[&VecchiaBlock]) -> usize {
    if blocks.len() >= MANY_BLOCKS { 5 } else { STEPS }
}

pub(super) struct Driver<'a> {
    pub params: &'a ProcessParams,
    pub sampler: Sampler<'a>,
    pub basis: Eigenbasis,
    pub training: Training,
    /// The logs of the ranges of the moving fields, and of the lasting ones.
    pub ladders: [Vec<f64>; 2],
    pub layout: Layout,
    pub budget: usize,
    pub may_have_modes: bool,
    /// The rounds so far, of all starts.
    done: AtomicU32,
}

/// The samples that the rounds have room for. The features are held at the places and, whitened, at the samples.
pub(super) fn budget(params: &ProcessParams) -> usize {
    (params.memory / (3 * 8 * FEATURES)).clamp(SAMPLES / 16, SAMPLES)
}

/// Evenly spaced blocks that cost as much as so many full ones.
pub(super) fn affordable(blocks: &[VecchiaBlock], most: usize) -> Vec<&VecchiaBlock> {
    // Even a small block costs something.
    let cost: usize = blocks.iter().map(|block| block.places.len().max(12).pow(2)).sum();
    evenly_spaced(blocks.len(), blocks.len() * most * MOST_SITES * MOST_SITES / cost.max(1))
        .map(|i| &blocks[i])
        .collect()
}

impl<'a> Driver<'a> {
    /// With `like`, the features are that process's own functions.
    pub fn new(params: &'a ProcessParams, data: &'a Data, like: Option<&Process>) -> Result<Self> {
        params.report(0.0)?;
        crate::error::require(
            params.barrier.is_none() || data.places.dimension() == 2,
            "a barrier lies on S²",
        )?;
        let (offset, unit) =
            like.map_or_else(|| data.offset_and_unit(params.has_mean), |like| (like.offset, like.unit));
        let sampler = Sampler { data, offset, unit, has_lags: params.lags > 0, seed: params.seed };
        let budget = budget(params);
        let mut blocks = sampler.blocks(&sampler.single_fields(), budget);
        let samples: usize = blocks.iter().map(VecchiaBlock::targets).sum();
        if params.has_lasting && data.fields.len() > 1 {
            blocks.extend(sampler.blocks(&sampler.across(ACROSS), samples.min(budget / 3)));
        }
        let sampling = sampler.sampling(blocks);
        let basis = match like {
            Some(like) => Eigenbasis::fixed(like.splines.clone()),
            None => {
                Eigenbasis::new(&sampling.places, samples, params.kernel.as_ref(), params.barrier.clone())?
            }
        };
        let training = Training::new(sampling, &basis)?;
        let ladders = [Persistence::Moving, Persistence::Lasting].map(|kind| ladder::ranges(&training, kind));
        let (layout, may_have_modes) = (Layout::of(data), !params.is_isotropic);
        Ok(Self { params, sampler, training, ladders, layout, basis, budget, may_have_modes, done: 0.into() })
    }

    pub fn pulse(&self) -> Result<()> {
        // A usual fit takes about twenty rounds in all.
        self.params.report(0.9 * (1.0 - (-f64::from(self.done.load(Ordering::Relaxed)) / 10.0).exp()))
    }

    pub fn fields(&self) -> usize {
        self.training.of_fields().chunk_by(|a, b| a.field == b.field).count()
    }

    /// What may vary with place.
    pub fn varying(&self) -> Varying {
        match self.sampler.data.places.dimension() {
            _ if self.params.is_isotropic || self.training.sampling.blocks.len() < FEWEST_BLOCKS => {
                Varying::Nothing
            }
            2 => Varying::SizesAndEllipses,
            _ => Varying::Sizes,
        }
    }

    /// The blocks on which the local fields are fitted at lag 0.
    pub fn blocks(&self) -> Vec<&VecchiaBlock> {
        affordable(&self.training.sampling.blocks, BLOCKS)
    }

    pub fn maximise(
        &self,
        on: (&Training, &[&VecchiaBlock]),
        state: &mut FitState,
        varying: Varying,
        doubt: f64,
        effort: Effort,
    ) -> Result<(f64, Stop)> {
        if varying != Varying::Nothing {
            state.normalise_size();
        }
        state.law.local.has_ellipses |= varying == Varying::SizesAndEllipses;
        let found =
            Likelihood::new(on.0, on.1, state, varying, doubt).maximise(state, effort, &|| self.pulse());
        self.done.fetch_add(1, Ordering::Relaxed);
        found
    }

    /// Drops each field that lasts, or is a station's own, unless the blocks show that it outlives a step.
    /// The drift goes likewise.
    pub fn prune(&self, on: (&Training, &[&VecchiaBlock]), state: &mut FitState) -> Result<()> {
        let likelihood = Likelihood::new(on.0, on.1, state, Varying::Nothing, 1.0);
        let mut law = state.law.clone();
        let mut loss = None;
        for index in (0..law.local.rungs.len()).rev() {
            if law.local.rungs[index].kind != Persistence::Moving {
                let with = loss.map_or_else(|| likelihood.loss(&law, &state.weights), Ok)?;
                let mut other = law.clone();
                let rung = &mut other.local.rungs[index];
                rung.log_rate = f64::INFINITY;
                rung.kind = if rung.kind == Persistence::Lasting { Persistence::Moving } else { rung.kind };
                let without = likelihood.loss(&other, &state.weights)?;
                loss = Some(with);
                if without - with < LEAST_GAIN {
                    (law, loss) = (other, Some(without));
                    state.remove_rung(index);
                }
            }
        }
        if law.local.drift != [0.0; 3] {
            let with = loss.map_or_else(|| likelihood.loss(&law, &state.weights), Ok)?;
            law.local.drift = [0.0; 3];
            if likelihood.loss(&law, &state.weights)? - with < LEAST_GAIN {
                state.remove_drift();
            }
        }
        Ok(())
    }

    /// How many times the doubt about the modes counts in the last fit of the local fields. Once makes up for the
    /// residuals being too small. A new field also departs from the fitted modes by their error.
    pub fn last_doubt(&self) -> f64 {
        let seen: usize = self.training.of_fields().iter().map(|block| block.targets()).sum();
        1.0 + seen as f64 / self.sampler.data.values.len() as f64
    }

    /// The last fit of the local fields' scalars, with whether it converged.
    pub fn finish(&self, on: (&Training, &[&VecchiaBlock]), state: &mut FitState) -> Result<bool> {
        for _ in 0..ROUNDS {
            if self.maximise(on, state, Varying::Nothing, self.last_doubt(), Effort::Last(STEPS))?.1
                != Stop::Steps
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// How many independent fields the record spans, if they decay as the largest local field does.
    fn independent_fields(&self, state: &FitState) -> f64 {
        let (fields, rate) = (&self.sampler.data.fields, state.law.local.rungs[state.largest()].rate());
        // Products of samples h steps apart have the correlation exp(−2·rate·h), which sums to 1/tanh(rate).
        (fields[fields.len() - 1].0 as f64 - fields[0].0 as f64 + 1.0) * rate.tanh()
    }

    fn stages(&self) -> Result<Start> {
        let mut run = self.at_lag_zero()?;
        let (functions, state) = (run.state.weights.ncols(), &mut run.state);
        self.basis.smooth(&mut state.weights, SIZE..functions);
        run.has_settled &= match self.params.lags {
            0 => self.finish((&self.training, &self.blocks()), state)?,
            _ => self.in_time(state, true)?,
        };
        Ok(run)
    }

    pub fn run(mut self) -> Result<ProcessFit> {
        let mut run = self.stages()?;
        // Short steps cut a brief record into many fields, whose modes would be the weather of those days.
        // Modes may have taken what persists, so a doubtful case is judged by the local fields alone.
        let is_doubtful =
            self.params.lags > 0 && self.independent_fields(&run.state) < 2.0 * FEWEST_INDEPENDENT;
        if is_doubtful && self.most_modes() > 0 {
            self.may_have_modes = false;
            let local = if run.state.law.scores.modes() > 0 { self.stages()? } else { run.clone() };
            self.may_have_modes = self.independent_fields(&local.state) >= FEWEST_INDEPENDENT;
            run = if self.may_have_modes { run } else { local };
        }
        let fit = self.fit(&run);
        let probe = (self.most_modes() > 0)
            .then(|| large_scales::Probe::new(&fit.process, &self.basis, self.sampler.data));
        Ok(ProcessFit { persistence: probe.transpose()?.map(|own| own.persistence()), ..fit })
    }

    /// The process whose functions are the features, with its local fields and its noise fitted afresh.
    pub fn refit_local(self, process: &Process) -> Result<Process> {
        let weights = Mat::identity(self.basis.len(), self.basis.len());
        let mut state = FitState::new(process.anomalies.clone(), weights);
        let Local { rungs, log_noise, has_ellipses, .. } = &process.anomalies.local;
        let log_sd = 0.5
            * rungs
                .iter()
                .map(|rung| rung.log_sd)
                .chain([*log_noise])
                .map(|log| (2.0 * log).exp())
                .sum::<f64>()
                .ln();
        self.add_ladders(&mut state, log_sd, SHARES[1]);
        state.law.local.has_ellipses = *has_ellipses;
        let blocks = self.blocks();
        for _ in 0..TRIAL_ROUNDS {
            self.maximise(
                (&self.training, &blocks),
                &mut state,
                Varying::Nothing,
                0.0,
                Effort::Rough(STEPS),
            )?;
        }
        if self.params.lags > 0 {
            self.in_time(&mut state, false)?;
        }
        let run = Start { rounds: process.rounds, has_settled: process.has_settled, ..Start::new(state) };
        Ok(Process { freedom: process.freedom, ..self.fit(&run).process })
    }

    pub fn fit(&self, run: &Start) -> ProcessFit {
        let Start { state, rounds, has_settled, .. } = run;
        let at_places = self.training.values(&state.weights);
        let of_fields = self.training.of_fields();
        let places: Vec<usize> =
            of_fields.iter().flat_map(|block| &block.places[block.given..]).copied().collect();
        let noise: f64 =
            places.iter().map(|&place| state.law.local.noise(at_places.col_as_slice(place))).sum();
        let Sampler { offset, unit, has_lags, seed, .. } = self.sampler;
        let process = Process {
            offset,
            unit,
            splines: self.basis.features.combine(state.weights.as_ref()),
            anomalies: state.law.clone(),
            has_lags,
            noise: noise / places.len() as f64,
            freedom: state
                .mean
                .iter()
                .map(|mean| mean.freedom)
                .chain(state.modes.iter().map(|modes| modes.freedom))
                .sum(),
            rounds: *rounds,
            has_settled: *has_settled,
            seed,
        };
        ProcessFit {
            process,
            basis: self.basis.clone(),
            state: state.clone(),
            has_mean: state.mean.is_some(),
            persistence: None,
            order: super::time::order(self.params.lags, state.law.scores.modes()),
            samples: places.len(),
        }
    }
}

#[test]
fn a_fit_to_many_blocks_ends_at_the_maximum() {
    use rand::{RngExt, SeedableRng};
    // Matérn's 7/2 lies between two shapes of the mixture, which makes the ridge long.
    let shape = |x: f64| (1.0 + x + 0.4 * x * x + x * x * x / 15.0) * (-x).exp();
    let (mut rng, size, fields) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), 28, 1200);
    let (points, mut values) =
        (sphere_core::Points::uniform(2, size * fields, &mut rng).unwrap(), Vec::new());
    for first in (0..points.len()).step_by(size) {
        let entry = |i: usize, j: usize| {
            shape(3.5 * sphere_core::chord(&points[first + i], &points[first + j])) + 0.09 * f64::from(i == j)
        };
        let lower = crate::strips::Cholesky::of_entries(size, entry).unwrap();
        let white = Vec::from_iter((0..size).map(|_| rng.sample::<f64, _>(rand_distr::StandardNormal)));
        values.extend((0..size).map(|i| (0..=i).map(|j| lower.at(i, j) * white[j]).sum::<f64>()));
    }
    let steps = Vec::from_iter((0..points.len()).map(|i| (i / size) as i64));
    let data = Data::new(&points, &steps, &values).unwrap();
    let mut params = Process::params();
    params.is_isotropic = true;
    let driver = Driver::new(&params, &data, None).unwrap();
    let (mut state, blocks) = (driver.stages().unwrap().state, driver.blocks());
    let likelihood =
        Likelihood::new(&driver.training, &blocks, &state, Varying::Nothing, driver.last_doubt());
    let [before, after] =
        [0, 100].map(|steps| likelihood.maximise(&mut state, Effort::Last(steps), &|| Ok(())).unwrap().0);
    assert!(after - before < 0.2, "{before} {after}");
}
