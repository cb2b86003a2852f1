//! The fit at lag 0: the modes, the mean and the local fields in turn, as if the fields were independent.

use faer::Mat;
use rkhs_solve::dense;

use super::blocks::VecchiaBlock;
use super::driver::{BLOCKS, Driver, STEPS, affordable, trial_steps};
use super::ladder::QUIETER;
use super::likelihood::{Likelihood, Varying};
use super::maximum::Effort;
use super::mean::{FEATURES_EACH, MeanFit};
use super::priors::LEAST_GAIN;
use super::state::FitState;
use super::whiten::{WhitenedRegression, residuals};
use super::{large_scales, modes};
use crate::Result;
use crate::condition::law::Law;
use crate::model::anomalies::Anomalies;
use crate::model::local::{ENVELOPE, FIRST_MODE, Local, MEAN, Persistence, SIZE};
use crate::model::scores::Scores;

/// With fewer fields than this there are no modes.
pub const FEWEST_FIELDS: usize = 16;
/// The most modes, the fewest fields for each, and how many new ones a round tries.
const MODES: usize = 20;
const FIELDS_EACH: usize = 4;
const BIRTHS: usize = 4;
/// Modes and local fields can stand in for each other, so the local fields start once afresh with a small share of the
/// variance, and once with a large share of what they had alone. The start with more evidence after some rounds is kept.
pub(super) const SHARES: [f64; 2] = [0.05, 0.6];
pub(super) const TRIAL_ROUNDS: usize = 3;
/// After each of those rounds, a start is given up if the other leads by this much evidence for each block. A small
/// record counts as a full one, since its rounds cost little.
const LEADS: [f64; TRIAL_ROUNDS] = [0.5, 0.1, 0.0];
/// Fields persist if less than this share of them count as independent.
const PERSISTENT: f64 = 0.9;
/// The evidence against a covariance's largest scales that chance does not reach.
const PLAIN_MISFIT: f64 = 20.0;
/// Later rounds try no new modes and hold the sizes and ellipses, whose priors could go on changing for ever.
const OPEN_ROUNDS: usize = 12;
/// The fit has settled when a round changes the covariance by less than this share, or hardly raises the evidence.
/// It ends after so many in any case.
const SETTLED: f64 = 0.015;
pub(super) const ROUNDS: usize = 20;

/// A state with how its rounds have gone.
#[derive(Clone)]
pub(super) struct Start {
    pub state: FitState,
    pub evidence: f64,
    pub rounds: usize,
    pub has_settled: bool,
    /// What a mode's gain in log likelihood is multiplied by before it is judged. With 0, none is tried.
    pub trust: f64,
    /// Whether new modes are still tried.
    pub is_growing: bool,
}

impl Start {
    pub fn new(state: FitState) -> Self {
        Self {
            state,
            evidence: f64::NEG_INFINITY,
            rounds: 0,
            has_settled: false,
            trust: 1.0,
            is_growing: true,
        }
    }
}

impl Driver<'_> {
    pub fn most_modes(&self) -> usize {
        let has_modes = self.may_have_modes && self.fields() >= FEWEST_FIELDS;
        usize::from(has_modes) * MODES.min(self.fields() / FIELDS_EACH).min(self.basis.len())
    }

    fn fit_mean(&self, state: &mut FitState) -> Result<()> {
        // One field cannot tell its mean from its own large scales.
        if self.params.has_mean && self.fields() > 1 {
            let regression =
                WhitenedRegression::for_mean(&self.training, state, FEATURES_EACH * self.fields())?;
            let (slope, old) =
                (regression.slope(0..regression.values.len()), state.weights.col_as_slice(MEAN));
            let mean = MeanFit::new(&regression.gram(), &slope, old, self.fields(), state.mean.as_ref())?;
            state.weights.col_as_slice_mut(MEAN).copy_from_slice(&mean.weights);
            self.basis.smooth(&mut state.weights, MEAN..MEAN + 1);
            state.mean = Some(mean);
        }
        Ok(())
    }

    /// Starts the local fields afresh, with this share of the variance spread evenly over the moving ones.
    pub fn add_ladders(&self, state: &mut FitState, log_sd: f64, share: f64) {
        state.restart(log_sd);
        for ((kind, share), ranges) in
            [(Persistence::Moving, share), (Persistence::Lasting, SHARES[0])].into_iter().zip(&self.ladders)
        {
            ranges.iter().for_each(|&range| state.add_rung(kind, range, log_sd, share / ranges.len() as f64));
        }
    }

    /// A first mean, under a covariance that is half a broad field and half noise, and the log size of what it leaves.
    fn begin(&self) -> Result<(FitState, f64)> {
        let local = Local::noise_alone(0.0, self.params.barrier.clone());
        let law = Anomalies {
            dimension: self.sampler.data.places.dimension(),
            local,
            scores: Scores::independent(0),
        };
        let weights = Mat::zeros(self.basis.len(), FIRST_MODE);
        let mut state = FitState::new(law, weights);
        state.restart(QUIETER + 0.5 * 0.5f64.ln());
        state.add_rung(Persistence::Moving, self.ladders[0][0], 0.0, 0.5);
        self.fit_mean(&mut state)?;
        let (at_places, mut sums) = (self.training.values(&state.weights), [1e-6, 1.0]);
        for block in self.training.of_fields() {
            for (residual, error) in
                residuals(block, &block.gather(&at_places, 1)).into_iter().zip(&block.errors)
            {
                dense::add_scaled(&mut sums, (1.0 + error).powi(-4), &[residual * residual, 1.0]);
            }
        }
        Ok((state, 0.5 * (sums[0] / sums[1]).max(1e-6).ln()))
    }

    /// The modes, the mean and the local fields in turn.
    fn round(&self, run: &mut Start, blocks: &[&VecchiaBlock], steps: usize) -> Result<()> {
        let state = &mut run.state;
        let before = self.probe(state)?;
        let count = state.law.scores.modes();
        let births = if run.rounds == 0 { MODES } else { BIRTHS * usize::from(run.is_growing) };
        let added = births.min(self.most_modes() - count);
        if count + added > 0 && run.trust > 0.0 {
            let (regression, spectrum) =
                (WhitenedRegression::for_modes(&self.training, state)?, self.basis.spectrum());
            let weights;
            (weights, state.modes) =
                modes::improve(&regression, &state.mode_weights(), added, run.trust, spectrum, &|| {
                    self.pulse()
                })?;
            state.set_modes(&weights);
            // Once the start is chosen, the local fields change too little for modes that have failed to do better later.
            run.is_growing =
                run.rounds < TRIAL_ROUNDS || weights.ncols() > count && run.rounds + 1 < OPEN_ROUNDS;
        }
        self.fit_mean(state)?;
        // The functions of place come in once the rest is roughly right.
        let varying = if (1..OPEN_ROUNDS).contains(&run.rounds) { self.varying() } else { Varying::Nothing };
        let last = run.evidence;
        let (evidence, _) =
            self.maximise((&self.training, blocks), state, varying, 1.0, Effort::Rough(steps))?;
        let of_splines = state
            .mean
            .iter()
            .map(|mean| mean.divergence)
            .chain(state.modes.iter().map(|modes| modes.divergence));
        run.evidence = evidence
            - of_splines.sum::<f64>() * blocks.len() as f64 / self.training.sampling.blocks.len() as f64;
        let after = self.probe(state)?;
        run.has_settled = (&after - before).norm_l2() < SETTLED * after.norm_l2() + 1e-6
            || run.evidence < last + LEAST_GAIN;
        run.rounds += 1;
        Ok(())
    }

    /// The covariance of samples at some landmarks.
    fn probe(&self, state: &FitState) -> Result<Mat<f64>> {
        let centres = &self.basis.features.centres;
        let points = centres.select(0..centres.len().min(100));
        let (functions, mut sites) =
            (self.basis.features.combine(state.weights.as_ref()).values(&points)?, state.law.sites(0));
        for (i, place) in points.iter().enumerate() {
            sites.push(0.0, 0.0, |numbers| state.law.describe(place, functions.col_as_slice(i), numbers));
        }
        Ok(state.law.between_samples(&state.law.table(&sites), 0..points.len(), 0..points.len()))
    }

    fn independence(&self, state: &FitState) -> Result<f64> {
        Likelihood::new(&self.training, &self.training.of_fields(), state, Varying::Sizes, 1.0)
            .independence(state)
    }

    /// The fit as if the fields were independent.
    pub fn at_lag_zero(&self) -> Result<Start> {
        let (mut first, log_sd) = self.begin()?;
        let blocks = self.blocks();
        let few = affordable(&self.training.sampling.blocks, BLOCKS / 2);
        let start = |first: &FitState, share: f64| {
            let mut state = first.clone();
            self.add_ladders(&mut state, log_sd, share);
            Start::new(state)
        };
        let mut best = start(&first, SHARES[1]);
        for varying in [Varying::Nothing, Varying::Sizes, Varying::Sizes] {
            let varying = if self.varying() == Varying::Nothing { Varying::Nothing } else { varying };
            self.maximise(
                (&self.training, &few),
                &mut best.state,
                varying,
                1.0,
                Effort::Rough(trial_steps(&few)),
            )?;
        }
        first.independence = self.independence(&best.state)?;
        best.state.independence = first.independence;
        if self.most_modes() > 0 {
            // The envelope is the size that the local fields have alone. A mode that lives in a small region would be
            // unlikely without it.
            let size = best.state.weights.col_as_slice(SIZE).to_vec();
            let mut runs = vec![start(&first, SHARES[0]), best.clone()];
            runs[1].state.quieten(SHARES[1]);
            // Fields that persist show chance patterns, so the local fields alone are a third start. If that wins, a later mode
            // must stand out among the fields that count as independent.
            if first.independence < PERSISTENT {
                (best.rounds, best.trust) = (1, 0.0);
                (1..TRIAL_ROUNDS).try_for_each(|_| self.round(&mut best, &few, trial_steps(&few)))?;
                best.trust = first.independence;
                // The likelihood hardly notices the largest scales, and the starts' evidence may differ by less than its own error. So
                // this start is out if it plainly has those scales wrong.
                if large_scales::Probe::new(&self.fit(&best).process, &self.basis, self.sampler.data)?
                    .misfit()
                    > PLAIN_MISFIT
                {
                    best.evidence = f64::NEG_INFINITY;
                }
            }
            for run in &mut runs {
                run.state.weights.col_as_slice_mut(ENVELOPE).copy_from_slice(&size);
                self.basis.smooth(&mut run.state.weights, ENVELOPE..ENVELOPE + 1);
            }
            for lead in LEADS {
                runs.iter_mut().try_for_each(|run| self.round(run, &few, trial_steps(&few)))?;
                let most = runs.iter().map(|run| run.evidence).fold(f64::NEG_INFINITY, f64::max);
                runs.retain(|run| run.evidence >= most - lead * few.len().max(BLOCKS / 2) as f64);
            }
            best = runs
                .into_iter()
                .fold(best, |best, run| if run.evidence > best.evidence { run } else { best });
            // The modes may have taken much of what persists.
            best.state.independence = self.independence(&best.state)?;
        } else {
            best.rounds = 1;
            self.round(&mut best, &few, trial_steps(&few))?;
        }
        self.prune((&self.training, &blocks), &mut best.state)?;
        // The evidence on fewer blocks is no measure for that on these.
        (best.has_settled, best.evidence) = (false, f64::NEG_INFINITY);
        // At stations, what is finer than the ladder goes to the station's own field.
        let mut may_extend = !self.layout.has_stations();
        while !best.has_settled && best.rounds < ROUNDS {
            if may_extend && let Some(extended) = best.state.extended(&self.ladders[0]) {
                (best.state, may_extend) = (extended, false);
            }
            self.round(&mut best, &blocks, STEPS)?;
        }
        Ok(best)
    }
}
