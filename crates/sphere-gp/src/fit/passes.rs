//! The mean and the modes from every field of a record, by passes that only add up sums over its fields.
//!
//! Each pass gives the exact gradient of the likelihood, with the local fields held. The step is Newton's, with a
//! Hessian from a share of the fields, and is halved if the likelihood falls.

use faer::{Mat, MatRef};
use rkhs_solve::dense;

use super::basis::Basis;
use super::blocks::{Block, Sampler, Sampling};
use super::dynamics::{self, Dynamics};
use super::mean::MeanFit;
use super::modes::{Axes, entrywise};
use super::state::{State, Training};
use super::whiten::{Regression, envelopes, residuals, whitener};
use crate::algebra::{inverse_root, power, scaled_columns, times};
use crate::error::require;
use crate::model::local::{FIRST_MODE, MEAN};
use crate::places::{hash_words, is_in_share};
use crate::{Data, Error, Process, ProcessParams, Result};

/// The coarsest so many samples of a field are used: more than three for each feature.
const OF_A_FIELD: usize = 1024;
/// The samples that are worked on at once, and those that give the Hessian.
const CHUNK: usize = 2048;
const FOR_HESSIAN: f64 = 100_000.0;
/// Passes are made if they would see this many times the samples that the rounds did.
const WORTHWHILE: f64 = 1.3;
/// They end after so many, or when one gains less than this in log likelihood for each mode.
const PASSES: usize = 8;
const SETTLED: f64 = 5.0;
/// The passes for the scores' autoregression, and the samples and the operations that each may take.
const WINDOW_PASSES: usize = 3;
const FOR_WINDOWS: f64 = 300_000.0;
const MOST_WORK: f64 = 1e10;

/// A fit to some of a record, which can go on to learn from the rest.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Fit {
    pub(super) process: Process,
    pub(super) basis: Basis,
    pub(super) state: State,
    pub(super) has_mean: bool,
    /// How many the mean and the modes have seen.
    pub(super) samples: usize,
}

/// What a pass asks of each part of a record. The answers of the parts add up to that of the whole.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Question(Asked);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Asked {
    /// The numbers of fields and samples, the loss, Σ E[a·aᵀ], and the gradient by the coefficients of the mean and modes.
    Gradient(Box<Process>),
    /// For a share of the fields: the number of samples, and the Gram matrices of the mean and of the modes.
    Hessian(Box<Fit>, f64),
    /// For a share of the windows of steps: their number, and the sum of their scores' second moments.
    Windows(Box<Process>, f64),
}

impl Question {
    /// The sums over the whole fields of some data from the step `first` on. Earlier ones serve the lags.
    pub fn answer(&self, data: &Data, first: i64) -> Result<Vec<f64>> {
        let (process, share) = match &self.0 {
            Asked::Gradient(process) => (&**process, 1.0),
            Asked::Hessian(fit, share) => (&fit.process, *share),
            Asked::Windows(process, share) => (&**process, *share),
        };
        require(data.places.dimension() == process.dimension(), "the samples lie on another sphere")?;
        let has_lags = matches!(self.0, Asked::Windows(..));
        let sampler =
            Sampler { data, offset: process.offset, unit: process.unit, has_lags, seed: process.seed };
        let pools = if has_lags {
            sampler.windows(process.anomalies.scores.order() + 1)
        } else {
            sampler.single_fields()
        };
        let (mut chunks, mut size) = (vec![Vec::new()], 0);
        for pool in pools {
            let step = data.fields[pool[pool.len() - 1]].0;
            if step >= first && is_in_share(hash_words([process.seed, step as u64]), share) {
                let chunk = size / CHUNK;
                size += pool.iter().map(|&field| data.fields[field].1.len()).sum::<usize>().min(OF_A_FIELD);
                chunks.resize(1 + chunk, Vec::new());
                chunks[chunk].push(pool);
            }
        }
        let leaf = |chunk: usize| {
            let blocks = chunks[chunk].iter().flat_map(|pool| sampler.cut(pool, OF_A_FIELD, OF_A_FIELD));
            let sampling = sampler.sampling(blocks.collect());
            match &self.0 {
                Asked::Gradient(process) => gradient(process, &sampling),
                Asked::Hessian(fit, _) => fit.grams(sampling),
                Asked::Windows(process, _) => moments(process, &sampling),
            }
        };
        let merge = |sum: &mut Result<Vec<f64>>, part: Result<Vec<f64>>| match (sum.as_mut(), part) {
            (Ok(sum), Ok(part)) => dense::add_scaled(sum, 1.0, &part),
            (_, Err(error)) => *sum = Err(error),
            _ => {}
        };
        dense::reduce(0..chunks.len(), &leaf, &merge)
    }

    /// The length of an answer.
    pub fn size(&self) -> usize {
        match &self.0 {
            Asked::Gradient(process) => {
                let count = process.mode_count();
                3 + count * count + process.splines.centres.len() * (1 + count)
            }
            Asked::Windows(process, _) => {
                1 + (process.mode_count() * (process.anomalies.scores.order() + 1)).pow(2)
            }
            Asked::Hessian(fit, _) => 1 + 2 * fit.basis.len().pow(2),
        }
    }
}

fn entries(matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
    (0..matrix.ncols()).flat_map(|j| matrix.col_as_slice(j)).copied()
}

fn moments(process: &Process, sampling: &Sampling) -> Result<Vec<f64>> {
    let windows =
        dynamics::evidence(&process.anomalies, sampling, &process.splines.values(&sampling.places)?)?;
    Ok([windows.len() as f64]
        .into_iter()
        .chain(entries(&dynamics::moment(&process.anomalies.scores, &windows)?))
        .collect())
}

fn gradient(process: &Process, sampling: &Sampling) -> Result<Vec<f64>> {
    let (count, law) = (process.mode_count(), process.anomalies.local_part());
    let tile = process.splines.tile(&sampling.places)?;
    let at_places = times(process.splines.coefficients.transpose(), tile.as_ref());
    let (mut totals, mut moments) = ([0.0; 3], Mat::<f64>::zeros(count, count));
    // By the mean and by each mode at each place.
    let mut slopes = Mat::zeros(1 + count, sampling.places.len());
    for blocks in sampling.blocks.chunk_by(|a, b| a.field == b.field) {
        // Each block's whitener, its envelopes, and its whitened modes with the residuals last.
        let whiten = |block: &Block| {
            let functions = block.gather(&at_places, at_places.nrows());
            let (root, envelopes) =
                (whitener(&law, &sampling.places, block, &functions)?, envelopes(&functions));
            let mut design = scaled_columns(functions.get(FIRST_MODE.., ..).to_owned(), &envelopes);
            design.push_row(faer::RowRef::from_slice(&residuals(block, &functions)));
            let white = times(design.as_ref(), root.transpose());
            Ok((root, envelopes, white))
        };
        let parts = blocks.iter().map(whiten).collect::<Result<Vec<_>>>()?;
        let mut products = Mat::<f64>::identity(count + 1, count + 1);
        products[(count, count)] = 0.0;
        parts.iter().for_each(|(.., white)| {
            dense::add_product(products.as_mut(), 1.0, white.as_ref(), white.transpose())
        });
        let root = inverse_root(products.get(..count, ..count))?;
        let loads = times(root.as_ref(), products.get(..count, count..));
        let scores = times(root.transpose(), loads.as_ref());
        let moment = times(root.transpose(), root.as_ref()) + times(scores.as_ref(), scores.transpose());
        let loss = 0.5 * (products[(count, count)] - loads.squared_norm_l2())
            - (0..count).map(|k| root[(k, k)].ln()).sum::<f64>();
        dense::add_scaled(
            &mut totals,
            1.0,
            &[1.0, blocks.iter().map(Block::targets).sum::<usize>() as f64, loss],
        );
        // With the score of the mean taken as 1, each gradient is y·E[a] − Φw·E[a·aᵀ].
        let mixing = Mat::from_fn(1 + count, count + 1, |k, j| match (k.checked_sub(1), j < count) {
            (None, true) => -scores[(j, 0)],
            (None, false) => 1.0,
            (Some(k), true) => -moment[(k, j)],
            (Some(k), false) => scores[(k, 0)],
        });
        for (block, (root, envelopes, white)) in blocks.iter().zip(&parts) {
            let own = times(times(mixing.as_ref(), white.as_ref()).as_ref(), root.as_ref());
            for (i, &place) in block.places.iter().enumerate() {
                slopes[(0, place)] += own[(0, i)];
                dense::add_scaled(
                    &mut slopes.col_as_slice_mut(place)[1..],
                    envelopes[i],
                    &own.col_as_slice(i)[1..],
                );
            }
        }
        moments += moment;
    }
    Ok(totals
        .into_iter()
        .chain(entries(&moments))
        .chain(entries(&times(tile.as_ref(), slopes.transpose())))
        .collect())
}

impl Fit {
    /// The process so far.
    pub fn process(&self) -> Process {
        self.process.clone()
    }

    fn grams(&self, sampling: Sampling) -> Result<Vec<f64>> {
        let (training, rank) = (Training::new(sampling, &self.basis)?, self.basis.len());
        let mut sums = vec![training.sampling.blocks.iter().map(Block::targets).sum::<usize>() as f64];
        let of_mean = self.has_mean.then(|| Regression::for_mean(&training, &self.state));
        let of_modes = (self.process.mode_count() > 0).then(|| Regression::for_modes(&training, &self.state));
        for regression in [of_mean, of_modes] {
            let own = regression.transpose()?.map_or_else(|| Mat::zeros(rank, rank), |own| own.gram());
            sums.extend(entries(&own));
        }
        Ok(sums)
    }

    fn set_weights(&mut self, weights: Mat<f64>) {
        self.process.splines = self.basis.features.combine(weights.as_ref());
        self.state.weights = weights;
    }

    /// Learns from a record of so many samples and fields, if it has many more than have been seen. `ask` gives the sum
    /// of its parts' answers.
    pub fn refine<E: From<Error>>(
        &mut self,
        params: &ProcessParams,
        samples: usize,
        fields: usize,
        ask: impl Fn(&Question) -> std::result::Result<Vec<f64>, E>,
    ) -> std::result::Result<(), E> {
        let (usable, count, rank) =
            (samples.min(OF_A_FIELD * fields) as f64, self.process.mode_count(), self.basis.len());
        if usable < WORTHWHILE * self.samples as f64 || !self.has_mean && count == 0 {
            return Ok(());
        }
        params.report(0.9)?;
        let grams = ask(&Question(Asked::Hessian(self.clone().into(), (FOR_HESSIAN / usable).min(1.0))))?;
        let (mut best, mut length) = ((f64::INFINITY, self.state.weights.clone()), 1.0);
        let (mut step, mut hessians, mut mean) = (Mat::new(), None, None);
        for pass in 1..=PASSES {
            params.report(0.9 + 0.1 * pass as f64 / PASSES as f64)?;
            let sums = ask(&Question(Asked::Gradient(self.process.clone().into())))?;
            let (fields, samples, loss) = (sums[0], sums[1], sums[2]);
            let gain = best.0 - loss;
            if gain >= 0.0 {
                best = (loss, self.state.weights.clone());
                let (of_mean, axes) = match &hessians {
                    Some(hessians) => hessians,
                    None => {
                        let whole = |first: usize| {
                            MatRef::from_column_major_slice(&grams[first..][..rank * rank], rank, rank)
                                * (samples / grams[0].max(1.0))
                        };
                        hessians
                            .insert((whole(1), Axes::new(&whole(1 + rank * rank), self.basis.spectrum())?))
                    }
                };
                let (moments, slopes) = sums[3..].split_at(count * count);
                let slopes = MatRef::from_column_major_slice(slopes, slopes.len() / (1 + count), 1 + count);
                let slopes =
                    times(self.basis.features.coefficients.transpose(), slopes) * self.state.independence;
                let mut next = self.state.clone();
                if self.has_mean {
                    let found = MeanFit::new(
                        of_mean,
                        slopes.col_as_slice(0),
                        next.weights.col_as_slice(MEAN),
                        fields as usize,
                        mean.as_ref(),
                    )?;
                    next.weights.col_as_slice_mut(MEAN).copy_from_slice(&mean.insert(found).weights);
                }
                if count > 0 {
                    let moment = MatRef::from_column_major_slice(moments, count, count) / fields;
                    next.set_modes(&stepped(axes, &next.mode_weights(), slopes.get(.., 1..), &moment)?);
                }
                step = next.weights - &best.1;
            } else {
                length *= 0.5;
            }
            if gain.abs() < SETTLED * (1 + count) as f64 {
                break;
            }
            self.set_weights(&best.1 + &step * length);
        }
        self.basis.smooth(&mut best.1, FIRST_MODE..FIRST_MODE + count);
        self.set_weights(best.1);
        self.samples = usable as usize;

        let mut dynamics = Dynamics::new(self.state.law.scores.clone());
        let (order, size) = (dynamics.scores.order(), count * (dynamics.scores.order() + 1));
        let share =
            (FOR_WINDOWS / (usable * (order + 1) as f64)).min(MOST_WORK / (fields * size.pow(3)) as f64);
        for _ in 0..WINDOW_PASSES * order.min(1) {
            params.report(1.0)?;
            let sums = ask(&Question(Asked::Windows(self.process.clone().into(), share.min(1.0))))?;
            let moment = MatRef::from_column_major_slice(&sums[1..], size, size).to_owned();
            // A second step on the same sums lets the priors settle.
            (0..2).filter(|_| sums[0] > 0.0).try_for_each(|_| dynamics.step(&moment, sums[0]))?;
            self.process.anomalies.scores = dynamics.scores.clone();
        }
        Ok(())
    }
}

/// The modes after one step of EM. The scores are whitened without a turn, so that their autoregression still holds.
fn stepped(axes: &Axes, weights: &Mat<f64>, slope: MatRef<f64>, moment: &Mat<f64>) -> Result<Mat<f64>> {
    let w =
        times(axes.inverse.as_ref(), times(weights.as_ref(), power(moment.as_ref(), 0.5)?.as_ref()).as_ref());
    let slope =
        times(axes.weights.transpose(), times(slope, power(moment.as_ref(), -0.5)?.as_ref()).as_ref());
    let doubt = axes.variances(&w, &slope).1;
    let next = entrywise(&w, |m, k| doubt[(m, k)] * (slope[(m, k)] + axes.information[m] * w[(m, k)]));
    Ok(times(axes.weights.as_ref(), next.as_ref()))
}
