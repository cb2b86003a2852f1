//! The penalised likelihood, and its descent by L-BFGS.
//!
//! Descent stops after a set number of steps. Every model on the way is a valid one, and held-out fields judge the
//! model that was reached.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphericov::Result;
use sphericov::internal::extent;

use super::basis::Basis;
use super::groups::{Group, Training};
use super::likelihood::Likelihood;
use crate::sites::Residual;

/// The weights on half the squared RKHS norms, beside a negative log likelihood that is summed over samples.
#[derive(Debug, Clone, Copy)]
pub(super) struct Penalties {
    pub modes: f64,
    pub level: f64,
    pub warp: f64,
}

#[derive(Debug, Clone)]
pub(super) struct State {
    /// The weights on the basis: a column for the level of log s, one for the warp along each axis, then the modes.
    pub weights: Mat<f64>,
    pub first_mode: usize,
    pub residual: Residual,
}

impl State {
    pub fn modes(&self) -> usize {
        self.weights.ncols() - self.first_mode
    }

    fn penalty(&self, column: usize, penalties: Penalties) -> f64 {
        match column {
            0 => penalties.level,
            _ if column < self.first_mode => penalties.warp,
            _ => penalties.modes,
        }
    }
}

/// The isotropic model of greatest likelihood.
pub(super) fn isotropic(training: &Training, groups: &[&Group]) -> Result<State> {
    let some: Vec<&Group> = groups.iter().copied().step_by(groups.len().div_ceil(250)).collect();
    let first_mode = training.places.dimension() + 2;
    let start = |nu: f64, share: f64| {
        let residual = Residual {
            nu,
            log_sd: -0.2,
            log_scale: (share * extent(&training.places)).ln(),
            log_noise: -0.7,
            noise_power: 0.5,
        };
        State { weights: Mat::zeros(0, first_mode), first_mode, residual }
    };
    let best = |states: Vec<State>| {
        let scored = states
            .into_iter()
            .map(|state| Ok((assess(None, &some, &state, |part| part.loss())?.iter().sum::<f64>(), state)));
        Ok::<_, sphericov::Error>(
            scored
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .expect("there are candidates")
                .1,
        )
    };
    let fit = |nu: f64| {
        refine(None, &some, &best([0.01, 0.04, 0.15, 0.6].map(|share| start(nu, share)).into())?, 15)
    };
    refine(None, groups, &best(vec![fit(0.5)?, fit(1.5)?, fit(2.5)?])?, 15)
}

/// Something about each group under a model.
pub(super) fn assess<T: Send>(
    basis: Option<&Basis>,
    groups: &[&Group],
    state: &State,
    measure: fn(Likelihood) -> T,
) -> Result<Vec<T>> {
    let at_places = at_places(basis, state);
    groups
        .par_iter()
        .map(|group| {
            Likelihood::new(group, at_places.as_ref().map(Mat::as_ref), &state.residual).map(measure)
        })
        .collect()
}

fn at_places(basis: Option<&Basis>, state: &State) -> Option<Mat<f64>> {
    basis.map(|basis| dense::product(state.weights.transpose(), basis.table.transpose()))
}

pub(super) fn refine(
    basis: Option<(&Basis, Penalties)>,
    groups: &[&Group],
    start: &State,
    steps: u64,
) -> Result<State> {
    let objective = Objective::new(basis, groups, start);
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 12);
    let solver = solver.with_tolerance_cost(2e-6 * objective.count).expect("the tolerance is positive");
    let origin = vec![0.0; objective.strides.len()];
    objective.evaluate(&origin)?;
    // A line search that fails ends the descent, and the best point so far stands.
    let _ = Executor::new(&objective, solver)
        .configure(|state| state.param(origin).max_iters(steps))
        .ctrlc(false)
        .run();
    let best = objective.state(&objective.best.borrow().position);
    Ok(best)
}

#[derive(Clone, Default)]
struct Evaluation {
    position: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
}

/// The loss as a function of the move from a start, in units that make its curvature about 1.
struct Objective<'a> {
    basis: Option<(&'a Basis, Penalties)>,
    groups: &'a [&'a Group],
    start: &'a State,
    count: f64,
    strides: Vec<f64>,
    last: RefCell<Evaluation>,
    best: RefCell<Evaluation>,
}

/// The weight of a weak pull on the residual's parameters, which settles those that the data leave free.
const PULL: f64 = 0.2;

impl<'a> Objective<'a> {
    fn new(basis: Option<(&'a Basis, Penalties)>, groups: &'a [&'a Group], start: &'a State) -> Self {
        let count = groups.iter().map(|group| group.values.len()).sum::<usize>() as f64;
        let mut curvatures: Vec<f64> = [1.0, 0.2, 0.2, 0.03].map(|share| share * count + 1.0).into();
        if let Some((basis, penalties)) = basis {
            let (sd, noise) = start.residual.sizes(0.0);
            curvatures.extend(basis.eigenvalues.iter().map(|x| 2.0 * count * x + penalties.level));
            // A warp acts through its slope, and a feature's squared slope falls more slowly than its square.
            let warp = |x: &f64| {
                0.1 * count * x.powf(0.6) / (basis.scale * start.residual.rate()).powi(2).max(1.0)
                    + penalties.warp
            };
            (1..start.first_mode).for_each(|_| curvatures.extend(basis.eigenvalues.iter().map(warp)));
            // Broad features compete with the Matérn part, so they are known far less well than their size suggests.
            let broad = 2.0 * groups.len() as f64 / (sd * sd + noise).max(0.05);
            let mode = |x: &f64| {
                penalties.modes + 1.0 / ((0.3 * sd * sd + noise).max(0.02) / (count * x) + 1.0 / broad)
            };
            (0..start.modes()).for_each(|_| curvatures.extend(basis.eigenvalues.iter().map(mode)));
        }
        let strides = curvatures.into_iter().map(|x| x.sqrt().recip()).collect();
        let best = Evaluation { loss: f64::INFINITY, ..Default::default() };
        Self { basis, groups, start, count, strides, last: RefCell::default(), best: RefCell::new(best) }
    }

    fn state(&self, position: &[f64]) -> State {
        let moved = |i: usize| position[i] * self.strides[i];
        let State { weights, residual, first_mode } = self.start;
        let residual = Residual {
            nu: residual.nu,
            log_sd: residual.log_sd + moved(0),
            log_scale: residual.log_scale + moved(1),
            log_noise: residual.log_noise + moved(2),
            noise_power: residual.noise_power + moved(3),
        };
        State {
            first_mode: *first_mode,
            weights: Mat::from_fn(weights.nrows(), weights.ncols(), |a, k| {
                weights[(a, k)] + moved(4 + k * weights.nrows() + a)
            }),
            residual,
        }
    }

    fn evaluate(&self, position: &[f64]) -> Result<Evaluation> {
        if self.last.borrow().position == position {
            return Ok(self.last.borrow().clone());
        }
        let state = self.state(position);
        let at_places = at_places(self.basis.map(|basis| basis.0), &state);
        let residual = &state.residual;
        let part = |group: &&Group| {
            Likelihood::new(group, at_places.as_ref().map(Mat::as_ref), residual)
                .map(|part| (part.loss(), part.gradient()))
        };
        let parts = self.groups.par_iter().map(part).collect::<Result<Vec<_>>>()?;

        let offsets = [
            residual.log_sd,
            residual.log_scale + 2.0,
            residual.log_noise + 1.0,
            10.0 * (residual.noise_power - 0.5),
        ];
        let mut loss =
            0.5 * PULL * dense::dot(&offsets, &offsets) + parts.iter().map(|part| part.0).sum::<f64>();
        let mut gradient: Vec<f64> =
            offsets.iter().zip([1.0, 1.0, 1.0, 10.0]).map(|(offset, slope)| PULL * offset * slope).collect();
        parts.iter().for_each(|part| dense::add_scaled(&mut gradient, 1.0, &part.1.residual));
        if let Some((basis, penalties)) = self.basis {
            let mut by_place = Mat::zeros(state.weights.ncols(), basis.table.nrows());
            for (group, (_, part)) in self.groups.iter().zip(&parts) {
                for (j, &place) in group.places.iter().enumerate() {
                    by_place
                        .col_as_slice_mut(place)
                        .iter_mut()
                        .zip(part.functions.row(j).iter())
                        .for_each(|(sum, x)| *sum += x);
                }
            }
            let by_weight = dense::product(basis.table.transpose(), by_place.transpose());
            for k in 0..state.weights.ncols() {
                let own = state.weights.col_as_slice(k);
                let penalty = state.penalty(k, penalties);
                loss += 0.5 * penalty * dense::dot(own, own);
                gradient.extend(
                    by_weight.col_as_slice(k).iter().zip(own).map(|(slope, weight)| slope + penalty * weight),
                );
            }
        }
        gradient.iter_mut().zip(&self.strides).for_each(|(slope, stride)| *slope *= stride);
        let evaluation = Evaluation { position: position.to_vec(), loss, gradient };
        if loss < self.best.borrow().loss {
            self.best.replace(evaluation.clone());
        }
        self.last.replace(evaluation.clone());
        if loss.is_finite() { Ok(evaluation) } else { Err(rkhs_solve::Error::NotFinite.into()) }
    }
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, position: &Vec<f64>) -> std::result::Result<f64, argmin::core::Error> {
        Ok(self.evaluate(position)?.loss)
    }
}

impl Gradient for &Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, position: &Vec<f64>) -> std::result::Result<Vec<f64>, argmin::core::Error> {
        Ok(self.evaluate(position)?.gradient)
    }
}

#[cfg(test)]
mod tests {
    use sphericov::{Covariance, Matern, Points, Samples};

    use super::*;

    #[test]
    fn the_gradient_matches_finite_differences() {
        let mut samples = Samples::replicates(2).unwrap();
        for (i, place) in Points::fibonacci(90).iter().enumerate() {
            samples.push(i as i64 % 10, place, ((i * i) as f64).sin()).unwrap();
        }
        let samples = samples.build().unwrap();
        let estimate = Covariance::params(Matern::new(1.5, 1.0).unwrap()).penalty(0.1).fit(&samples).unwrap();
        let training = Training::new(&samples, &estimate.mean().residuals(&samples).unwrap(), 0).unwrap();
        let basis = Basis::new(&training, &estimate).unwrap();
        let groups = training.groups.iter().collect::<Vec<_>>();
        for nu in [0.5, 1.5, 2.5] {
            let residual = Residual { nu, log_sd: -0.3, log_scale: -0.2, log_noise: -1.0, noise_power: 0.7 };
            let start = basis.widen(&State { weights: Mat::zeros(0, 4), first_mode: 4, residual }, 2);
            let objective = Objective::new(
                Some((&basis, Penalties { modes: 2.0, level: 3.0, warp: 5.0 })),
                &groups,
                &start,
            );
            let position: Vec<f64> = (0..objective.strides.len()).map(|i| 0.3 * (i as f64).cos()).collect();
            let gradient = objective.evaluate(&position).unwrap().gradient;
            for i in [0, 1, 2, 3, 4, 9, 100, 190, 280, 370, 460] {
                let at = |step: f64| {
                    let mut position = position.clone();
                    position[i] += step;
                    objective.evaluate(&position).unwrap().loss
                };
                assert!(
                    ((at(1e-5) - at(-1e-5)) / 2e-5 - gradient[i]).abs() < 1e-6,
                    "nu {nu}, coordinate {i}"
                );
            }
        }
    }
}
