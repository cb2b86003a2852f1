//! The maximum of the local fields' [likelihood](super::likelihood), under priors that are chosen by evidence.

use std::rc::Rc;

use faer::Mat;
use rkhs_solve::dense;

use super::curvature::{Curvature, information};
use super::likelihood::Likelihood;
use super::optimiser::{Iterate, Search, Stop};
use super::priors::Priors;
use super::state::{FitState, Prior};
use crate::Result;

/// So many blocks show the curvature well enough for a search to be cut short. With fewer, steps cost little.
pub(super) const MANY_BLOCKS: usize = 150;
/// A gain in log likelihood that is not worth another step, and that for each block in a search that is cut short.
const TOLERANCE: f64 = 0.05;
const ROUGH_TOLERANCE: f64 = 1e-3;
/// The most prior variance of a function's weight.
const MOST_VARIANCE: f64 = 0.1;
/// The most that a step changes a scalar, and a weight.
const REACH: [f64; 2] = [1.5, 0.5];
/// Far from the maximum the loss is nearly straight, and Newton's step much too long. So each parameter's curvature is
/// raised by this many times its gradient over its reach, which keeps it within that and vanishes at the maximum.
const DAMPING: f64 = 3.0;
/// The features whose weights are [kin](Likelihood::curvature). The priors hold those of finer ones.
const KIN: usize = 36;
/// With functions, the curvature is found again once the loss has fallen by this much for each block.
const OUTDATED: f64 = 0.5;

/// How far a search goes.
#[derive(Clone, Copy)]
pub(super) enum Effort {
    /// Up to so many steps. On many blocks it ends once it is near the maximum.
    Rough(usize),
    /// Up to so many, and to the maximum itself. The range, the size and the shape lie along a ridge on which the
    /// likelihood changes little, and the covariance of far places much.
    Last(usize),
}

pub(super) fn row_sums(matrix: &Mat<f64>) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.nrows()];
    (0..matrix.ncols()).for_each(|j| dense::add_scaled(&mut sums, 1.0, matrix.col_as_slice(j)));
    sums
}

impl Likelihood<'_> {
    /// The blocks' gradients about their mean, scaled so that their products sum to the information.
    fn spread(&self, slopes: &Mat<f64>) -> Mat<f64> {
        let (total, share) = (row_sums(slopes), 1.0 / slopes.ncols().max(2) as f64);
        let scale = self.independence.sqrt().recip();
        Mat::from_fn(slopes.nrows(), slopes.ncols(), |i, b| scale * (slopes[(i, b)] - share * total[i]))
    }

    /// From the blocks' gradients at a state: the priors, and what the evidence loses to the room that they leave. The
    /// functions' priors are those with the most evidence.
    pub fn priors(&self, state: &FitState, slopes: &Mat<f64>) -> (Vec<Prior>, f64) {
        let (theta, total, information) =
            (self.read(state), row_sums(slopes), information(&self.spread(slopes)));
        let mut priors: Vec<Prior> = self.scalars.iter().map(|&i| state.priors[i]).collect();
        for group in &self.groups {
            let (functions, used) = (group.functions.len(), group.features.len());
            let own = priors.len()..priors.len() + functions * used;
            let loads: Vec<f64> = own.clone().map(|i| information[i] * theta[i] - total[i]).collect();
            let variances = Priors::new(&information[own], functions, None).choose(dense::column(&loads));
            priors.extend(variances.col(0).iter().map(|v| Prior::normal(0.0, v.min(MOST_VARIANCE).sqrt())));
        }
        // A choice that is made afresh in each round can swing to and fro, so it goes only half of the way.
        for (prior, last) in priors[self.scalars.len()..].iter_mut().zip(&state.function_sds) {
            prior.sd = (prior.sd * last).sqrt();
        }
        let cost =
            information.iter().zip(&priors).map(|(x, prior)| 0.5 * (x * prior.sd * prior.sd).ln_1p()).sum();
        (priors, cost)
    }

    /// From the blocks' gradients. The weights of each of so many features are kin, since a larger size can stand in for a
    /// shorter range. Those of the first, which is nearly constant, are kin to the scalars.
    pub fn curvature(&self, slopes: &Mat<f64>, precisions: &[f64], features: usize) -> Result<Curvature> {
        let of_weights = self.weights.iter().map(|&(m, _)| (m < features).then_some(m));
        let kins = Vec::from_iter(self.scalars.iter().map(|_| Some(0)).chain(of_weights));
        Curvature::new(&self.spread(slopes), precisions, &kins)
    }

    /// Moves each weight that its prior has left far behind, and says whether any was. The gain from bringing it back
    /// would otherwise excuse a bad first step in all the rest.
    fn bring_within(&self, priors: &[Prior], weights: &mut Mat<f64>) -> bool {
        const FAR: f64 = 4.0;
        let mut has_moved = false;
        for (&at, prior) in self.weights.iter().zip(&priors[self.scalars.len()..]) {
            if weights[at].abs() > FAR * prior.sd {
                (weights[at], has_moved) = (weights[at].signum() * 0.5 * FAR * prior.sd, true);
            }
        }
        has_moved
    }

    /// Raises the penalised likelihood, and gives the evidence.
    pub fn maximise(
        &self,
        state: &mut FitState,
        effort: Effort,
        pulse: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<(f64, Stop)> {
        let (mut loss, mut slopes) = self.at(state)?;
        let (priors, cost) = self.priors(state, &slopes);
        if self.bring_within(&priors, &mut state.weights) {
            (loss, slopes) = self.at(state)?;
        }
        let blocks = slopes.ncols() as f64;
        let reach = Vec::from_iter((0..priors.len()).map(|i| REACH[usize::from(i >= self.scalars.len())]));
        let penalised = |x: &[f64], mut loss: f64, mut gradient: Vec<f64>| {
            for ((slope, value), prior) in gradient.iter_mut().zip(x).zip(&priors) {
                let (own, pull) = prior.loss(*value);
                loss += own;
                *slope += pull;
            }
            (loss, gradient)
        };
        let afresh = |x: Vec<f64>, loss: f64, slopes: &Mat<f64>| {
            let (loss, gradient) = penalised(&x, loss, row_sums(slopes));
            let precision = |i: usize| priors[i].sd.powi(-2) + DAMPING * gradient[i].abs() / reach[i];
            let curvature = self.curvature(slopes, &Vec::from_iter((0..x.len()).map(precision)), KIN)?.into();
            Result::Ok(Iterate { x, loss, gradient, curvature })
        };
        let start = afresh(self.read(state), loss, &slopes)?;
        // The latest curvature, with the loss where it was found.
        let mut latest = (loss, Rc::clone(&start.curvature));
        let evaluate = |x: Vec<f64>| {
            pulse()?;
            let (mut law, mut weights) = (state.law.clone(), state.weights.clone());
            self.write(&x, &mut law, &mut weights);
            let (loss, each) = self.of_blocks(&law, &weights, true)?;
            if self.weights.is_empty() || latest.0 - loss > OUTDATED * blocks {
                return afresh(x, loss, &self.slopes(&each))
                    .inspect(|found| latest = (loss, found.curvature.clone()));
            }
            let (loss, gradient) = penalised(&x, loss, self.gradient(&each));
            Ok(Iterate { x, loss, gradient, curvature: latest.1.clone() })
        };
        let (steps, tolerance) = match effort {
            Effort::Rough(steps) if slopes.ncols() >= MANY_BLOCKS => (steps, ROUGH_TOLERANCE * blocks),
            Effort::Rough(steps) | Effort::Last(steps) => (steps, TOLERANCE),
        };
        let search = Search { steps, tolerance, reach: reach.clone() };
        let (best, stop) = search.minimise(start, evaluate)?;
        self.write(&best.x, &mut state.law, &mut state.weights);
        if !self.weights.is_empty() {
            state.function_sds = priors[self.scalars.len()..].iter().map(|prior| prior.sd).collect();
        }
        Ok((-best.loss - cost, stop))
    }
}
