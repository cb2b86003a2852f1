//! The penalised likelihood, and its descent by L-BFGS.
//!
//! Descent stops after a set number of steps. Every model on the way is a valid one, and held-out data judge the
//! model that was reached.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::Points;
use sphericov::Result;
use sphericov::internal::Monitor;

use super::basis::Basis;
use super::groups::Group;
use super::likelihood::Evaluated;
use super::state::State;

/// The pairs of steps that L-BFGS remembers.
const HISTORY: usize = 12;
/// Descent ends when a step gains less log likelihood than this for each sample: for a stationary model, whose few
/// parameters trade off along narrow valleys, and for any other.
const LEAST_GAIN: [f64; 2] = [1e-5, 5e-5];

/// What every evaluation needs.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub places: &'a Points,
    /// Needed once a state is not stationary.
    pub basis: Option<&'a Basis>,
    pub monitor: &'a Monitor,
}

impl<'a> Context<'a> {
    pub fn evaluate(&self, state: &'a State) -> Evaluated<'a> {
        let functions = match self.basis.filter(|_| !state.is_stationary()) {
            Some(basis) => dense::product(state.weights.transpose(), basis.table.transpose()),
            None => Mat::zeros(0, self.places.len()),
        };
        Evaluated { state, places: self.places, functions }
    }

    pub fn losses(&self, groups: &[&Group], state: &'a State) -> Result<Vec<f64>> {
        let evaluated = self.evaluate(state);
        groups.par_iter().map(|group| evaluated.loss(group)).collect()
    }

    pub fn refine(&self, groups: &[&Group], start: &State, steps: u64) -> Result<State> {
        let objective = Objective::new(*self, groups, start);
        let origin = vec![0.0; objective.strides.len()];
        objective.evaluate(&origin)?;
        if let Ok(solver) = LBFGS::new(MoreThuenteLineSearch::new(), HISTORY)
            .with_tolerance_cost(LEAST_GAIN[usize::from(!start.is_stationary())] * objective.count)
        {
            // A line search that fails ends the descent, and the best point so far stands.
            let _ = Executor::new(&objective, solver)
                .configure(|state| state.param(origin).max_iters(steps))
                .ctrlc(false)
                .run();
        }
        self.monitor.pulse()?;
        let best = objective.state(&objective.best.borrow().position);
        Ok(best)
    }
}

#[derive(Clone, Default)]
struct Evaluation {
    position: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
}

/// The loss as a function of the move from a start, in units that make its curvature about 1.
struct Objective<'a> {
    context: Context<'a>,
    groups: &'a [&'a Group],
    start: &'a State,
    count: f64,
    /// For the law's parameters, then for each function's weights in turn.
    strides: Vec<f64>,
    last: RefCell<Evaluation>,
    best: RefCell<Evaluation>,
}

impl<'a> Objective<'a> {
    fn new(context: Context<'a>, groups: &'a [&'a Group], start: &'a State) -> Self {
        let count = groups.iter().map(|group| group.values.len()).sum::<usize>() as f64;
        let mut curvatures: Vec<f64> = start
            .law
            .clone()
            .parameters()
            .iter()
            .map(|parameter| parameter.information * count + parameter.prior.1.powi(-2))
            .collect();
        if let Some(basis) = context.basis.filter(|_| !start.is_stationary()) {
            let table = context
                .evaluate(&State { weights: Mat::zeros(0, start.first_mode), ..start.clone() })
                .table(groups[0]);
            let local = crate::model::law::Law(
                start
                    .law
                    .0
                    .iter()
                    .filter(|part| !matches!(part, crate::model::components::Part::Modes(_)))
                    .cloned()
                    .collect(),
            );
            let [variance, noise] = local.variances(&table, 0..1)[0];
            for column in 0..start.weights.ncols() {
                let penalty = start.penalty(column).unwrap_or(f64::INFINITY);
                let information = |x: &f64| match column {
                    // A sample carries an information of 2 on the log of its standard deviation.
                    0 => 2.0 * count * x,
                    // A warp acts through its slope, and a feature's squared slope falls more slowly than its square.
                    _ if column < start.first_mode => 0.1 * count * x.powf(0.6) / basis.scale.powi(2),
                    // Broad features compete with the Matérn part, and are known only as well as there are groups.
                    _ => {
                        1.0 / ((0.3 * variance + noise).max(0.02) / (count * x)
                            + (variance + noise).max(0.05) / (2.0 * groups.len() as f64))
                    }
                };
                curvatures.extend(basis.eigenvalues.iter().map(|x| information(x) + penalty));
            }
        }
        let strides = curvatures.into_iter().map(|x| x.sqrt().recip()).collect();
        let best = Evaluation { loss: f64::INFINITY, ..Default::default() };
        Self { context, groups, start, count, strides, last: RefCell::default(), best: RefCell::new(best) }
    }

    fn state(&self, position: &[f64]) -> State {
        let mut moves = position.iter().zip(&self.strides).map(|(x, stride)| x * stride);
        let mut state = self.start.clone();
        state
            .law
            .parameters()
            .into_iter()
            .zip(&mut moves)
            .for_each(|(parameter, step)| *parameter.value += step);
        state
            .weights
            .col_iter_mut()
            .flat_map(|column| column.iter_mut())
            .zip(moves)
            .for_each(|(weight, step)| *weight += step);
        state
    }

    fn evaluate(&self, position: &[f64]) -> Result<Evaluation> {
        if self.last.borrow().position == position {
            return Ok(self.last.borrow().clone());
        }
        self.context.monitor.pulse()?;
        let mut state = self.state(position);
        let mut loss = 0.0;
        let mut gradient = Vec::new();
        for parameter in state.law.parameters() {
            let (centre, sd) = parameter.prior;
            loss += 0.5 * ((*parameter.value - centre) / sd).powi(2);
            gradient.push((*parameter.value - centre) / (sd * sd));
        }
        let evaluated = self.context.evaluate(&state);
        let parts = self
            .groups
            .par_iter()
            .map(|group| evaluated.loss_and_gradient(group))
            .collect::<Result<Vec<_>>>()?;
        for (own, part) in &parts {
            loss += own;
            dense::add_scaled(&mut gradient, 1.0, &part.parameters);
        }
        if let Some(basis) = self.context.basis.filter(|_| !state.is_stationary()) {
            // The functions at the places are Φ·weights, so the derivative by the weights is Φᵀ times that by the values.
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
            for column in 0..state.weights.ncols() {
                let own = state.weights.col_as_slice(column);
                let penalty = state.penalty(column).unwrap_or(0.0);
                loss += 0.5 * penalty * dense::dot(own, own);
                gradient.extend(
                    by_weight
                        .col_as_slice(column)
                        .iter()
                        .zip(own)
                        .map(|(slope, weight)| slope + penalty * weight),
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
