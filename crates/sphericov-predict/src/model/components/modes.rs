//! A few smooth patterns with random scores.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use rkhs_solve::dense::{self, add_product, dot, set_product};
use sph_operators::decay;

use crate::model::component::{Component, Parameter, decay_rate};
use crate::model::pairs::{Pairs, Slopes, vectorised};
use crate::model::sites::TIME;

pub(crate) const MOST_MODES: usize = 32;

/// f₁ᵀ·f₂·exp(−rate·lag) for the modes' values f or, with a transition A, f₁ᵀ·A^h·f₂ when site 1 is h steps later.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Modes {
    pub log_rate: f64,
    /// Found by expectation-maximisation after everything else, so the gradient is of the first form only.
    pub transition: Option<Transition>,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Transition(#[cfg_attr(feature = "serde", serde(with = "dense::stored"))] pub Mat<f64>);

impl Transition {
    /// `values`·A^h, or nothing once that is negligible.
    fn advance(&self, values: MatRef<f64>, steps: f64) -> Option<Mat<f64>> {
        /// No singular value exceeds 0.995, whose power is then below 1e-17.
        const LONGEST: f64 = 8000.0;
        let mut left = (steps < LONGEST).then_some(steps as u32)?;
        let mut result = values.to_owned();
        let mut square = self.0.clone();
        while left > 0 {
            if left % 2 == 1 {
                result = dense::product(result.as_ref(), square.as_ref());
            }
            left /= 2;
            if left > 0 {
                square = dense::product(square.as_ref(), square.as_ref());
            }
        }
        Some(result)
    }
}

/// The runs of sites that share a step, each with that step.
fn runs(times: &[f64], sites: Range<usize>) -> Vec<(f64, Range<usize>)> {
    let mut first = sites.start;
    let run = |run: &[f64]| {
        first += run.len();
        (run[0].floor(), first - run.len()..first)
    };
    times[sites].chunk_by(|a, b| a.floor() == b.floor()).map(run).collect()
}

impl Modes {
    /// exp(−rate·lag) times each of some numbers, in place.
    fn decay(&self, pairs: &Pairs, entries: &mut [f64]) {
        let rate = decay_rate(self.log_rate);
        vectorised! {
            for (entry, lag) in entries.iter_mut().zip(&pairs.lag) {
                *entry *= decay(rate * lag);
            }
        }
    }
}

impl Component for Modes {
    fn describe(&self) -> Option<String> {
        None
    }

    fn parameters(&mut self) -> Vec<Parameter<'_>> {
        vec![Parameter { value: &mut self.log_rate, information: 0.02, prior: (-1.0, 2.5) }]
    }

    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]) {
        let modes = pairs.table.modes();
        let height = pairs.rows.len();
let width = pairs.columns.len();
        let Some(transition) = &self.transition else {
            let mut products = vec![0.0; covariance.len()];
            let out = MatMut::from_column_major_slice_mut(&mut products, height, width);
            set_product(out, 1.0, modes.get(pairs.rows.clone(), ..), modes.get(pairs.columns.clone(), ..).transpose());
            self.decay(pairs, &mut products);
            return dense::add_scaled(covariance, 1.0, &products);
        };
        let times = pairs.table.column(TIME);
        for (row_step, rows) in runs(times, pairs.rows.clone()) {
            for (column_step, columns) in runs(times, pairs.columns.clone()) {
                let out = MatMut::from_column_major_slice_mut(covariance, height, width);
                let out = out.submatrix_mut(rows.start - pairs.rows.start, columns.start - pairs.columns.start, rows.len(), columns.len());
                let (out, later, earlier) = if row_step >= column_step { (out, rows.clone(), columns) } else { (out.transpose_mut(), columns, rows.clone()) };
                if let Some(advanced) = transition.advance(modes.get(later, ..), (row_step - column_step).abs()) {
                    add_product(out, 1.0, advanced.as_ref(), modes.get(earlier, ..).transpose());
                }
            }
        }
    }

    fn gradient(&self, pairs: &Pairs, weights: &[f64], slopes: &mut Slopes) -> Vec<f64> {
        // For C = D ∘ FFᵀ and a symmetric W, the derivative of Σ W ∘ C by F is 2·(W ∘ D)·F.
        let modes = pairs.table.modes();
        let mut weighted = weights.to_vec();
        self.decay(pairs, &mut weighted);
        add_product(slopes.modes.as_mut(), 2.0, pairs.matrix(&weighted), modes);
        weighted.iter_mut().zip(&pairs.lag).for_each(|(entry, lag)| *entry *= lag);
        let image = dense::product(pairs.matrix(&weighted), modes);
        let column = |k: usize| dot(image.col_as_slice(k), &modes.col(k).iter().copied().collect::<Vec<_>>());
        vec![-decay_rate(self.log_rate) * (0..modes.ncols()).map(column).sum::<f64>()]
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    crate::model::component::check_gradient(Modes { log_rate: -0.7, transition: None });
}
