//! The stages of a fit that learn from every field of a record, by passes with the local fields held.

use faer::{Mat, MatRef};

use super::basis::Eigenbasis;
use super::blocks::{Sampling, VecchiaBlock};
use super::dynamics::DynamicsFit;
use super::large_scales::Patterns;
use super::mean::MeanFit;
use super::modes::{Axes, entrywise};
use super::passes::{Asked, LikelihoodPass, OF_A_FIELD};
use super::state::{FitState, Training};
use super::whiten::WhitenedRegression;
use crate::algebra::{entries, power, times};
use crate::model::local::{FIRST_MODE, MEAN};
use crate::model::scores::LARGEST_ROOT;
use crate::{Error, Process, ProcessParams, Result};

/// The samples that give the Hessian.
const FOR_HESSIAN: f64 = 100_000.0;
/// Passes are made if they would see this many times the samples that the rounds did.
const WORTHWHILE: f64 = 1.3;
/// They end after so many, or when one changes the log likelihood for each mode by a loss or a gain within these.
const PASSES: usize = 8;
const SETTLED: f64 = 5.0;
const UNCHECKED: f64 = 20.0;
/// The passes for the scores' autoregression, and the samples and the operations that each may take.
const WINDOW_PASSES: usize = 3;
const FOR_WINDOWS: f64 = 300_000.0;
const MOST_WORK: f64 = 1e10;

/// A fit to some of a record, which can go on to learn from the rest.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct ProcessFit {
    pub(super) process: Process,
    pub(super) basis: Eigenbasis,
    /// Without the modes that the large scales add.
    pub(super) state: FitState,
    pub(super) has_mean: bool,
    /// That of the large scales, unless the process may have no modes.
    pub(super) persistence: Option<Vec<Vec<f64>>>,
    /// That of the scores' autoregression.
    pub(super) order: usize,
    /// How many the mean and the modes have seen.
    pub(super) samples: usize,
}

impl ProcessFit {
    /// The process so far.
    pub fn process(&self) -> Process {
        self.process.clone()
    }

    pub(super) fn grams(&self, sampling: Sampling) -> Result<Vec<f64>> {
        let (training, rank) = (Training::new(sampling, &self.basis)?, self.basis.len());
        let mut sums = vec![training.sampling.blocks.iter().map(VecchiaBlock::targets).sum::<usize>() as f64];
        let of_mean = self.has_mean.then(|| WhitenedRegression::for_mean(&training, &self.state, rank));
        let of_modes =
            (self.process.mode_count() > 0).then(|| WhitenedRegression::for_modes(&training, &self.state));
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

    /// Learns from a record of so many samples and fields. `ask` gives the sum of its parts' answers.
    pub fn refine<E: From<Error>>(
        &mut self,
        params: &ProcessParams,
        samples: usize,
        fields: usize,
        ask: impl Fn(&LikelihoodPass) -> std::result::Result<Vec<f64>, E>,
    ) -> std::result::Result<(), E> {
        self.set_weights(self.state.weights.clone());
        self.process.anomalies.scores = self.state.law.scores.clone();
        let (usable, count) = (samples.min(OF_A_FIELD * fields) as f64, self.process.mode_count());
        let is_larger = usable >= WORTHWHILE * self.samples as f64 && (self.has_mean || count > 0);
        if is_larger {
            self.improve_splines(params, usable, &ask)?;
        }
        if let Some(persistence) = &self.persistence {
            params.report(1.0)?;
            let patterns = Patterns::new(&self.process, &self.basis)?;
            let splines = self.basis.features.combine(patterns.weights.as_ref());
            let sums = ask(&LikelihoodPass(Asked::LargeScales(self.process.clone().into(), splines)))?;
            self.add_modes(&patterns.modes(&sums, persistence)?);
        }
        if is_larger || self.process.mode_count() > count {
            self.improve_scores(params, usable, fields, &ask)?;
        }
        Ok(())
    }

    /// Adds modes whose scores start with the persistence of the largest local field.
    fn add_modes(&mut self, added: &Mat<f64>) {
        let (law, mut weights) = (&self.state.law, self.state.weights.clone());
        added.col_iter().for_each(|mode| weights.push_col(mode));
        self.process.splines = self.basis.features.combine(weights.as_ref());
        let persistence = (-law.local.rungs[self.state.largest()].rate()).exp().min(LARGEST_ROOT);
        self.process.anomalies.scores = law.scores.joined(added.ncols(), self.order, persistence);
    }

    /// The mean and the modes, from the exact gradient of the likelihood. The step is Newton's, with a Hessian from a
    /// share of the fields, and is halved if the likelihood falls.
    fn improve_splines<E: From<Error>>(
        &mut self,
        params: &ProcessParams,
        usable: f64,
        ask: impl Fn(&LikelihoodPass) -> std::result::Result<Vec<f64>, E>,
    ) -> std::result::Result<(), E> {
        let (count, rank) = (self.process.mode_count(), self.basis.len());
        params.report(0.9)?;
        let grams =
            ask(&LikelihoodPass(Asked::Hessian(self.clone().into(), (FOR_HESSIAN / usable).min(1.0))))?;
        let (mut best, mut length) = ((f64::INFINITY, self.state.weights.clone()), 1.0);
        let (mut step, mut hessians, mut mean) = (Mat::new(), None, None);
        for pass in 1..=PASSES {
            params.report(0.9 + 0.1 * pass as f64 / PASSES as f64)?;
            let sums = ask(&LikelihoodPass(Asked::Gradient(self.process.clone().into())))?;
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
                let mut slopes = times(self.basis.features.coefficients.transpose(), slopes);
                slopes.col_as_slice_mut(0).iter_mut().for_each(|slope| *slope *= self.state.independence);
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
            // A step that follows a small gain is smaller still, and needs no pass to check it.
            if (-SETTLED..UNCHECKED).contains(&(gain / (1 + count) as f64)) {
                best.1 += &step * if gain >= 0.0 { length } else { 0.0 };
                break;
            }
            self.set_weights(&best.1 + &step * length);
        }
        self.basis.smooth(&mut best.1, FIRST_MODE..FIRST_MODE + count);
        self.set_weights(best.1);
        self.samples = usable as usize;
        Ok(())
    }

    /// The scores' autoregression, by EM.
    fn improve_scores<E: From<Error>>(
        &mut self,
        params: &ProcessParams,
        usable: f64,
        fields: usize,
        ask: impl Fn(&LikelihoodPass) -> std::result::Result<Vec<f64>, E>,
    ) -> std::result::Result<(), E> {
        let mut dynamics = DynamicsFit::new(self.process.anomalies.scores.clone());
        let (order, size) =
            (dynamics.scores.order(), dynamics.scores.modes() * (dynamics.scores.order() + 1));
        let share =
            (FOR_WINDOWS / (usable * (order + 1) as f64)).min(MOST_WORK / (fields * size.pow(3)) as f64);
        for _ in 0..WINDOW_PASSES * order.min(1) {
            params.report(1.0)?;
            let sums = ask(&LikelihoodPass(Asked::Windows(self.process.clone().into(), share.min(1.0))))?;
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
