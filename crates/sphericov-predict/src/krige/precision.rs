//! A few samples with the inverse P of their covariance, from which each can be predicted by the rest.

use faer::Mat;
use rkhs_solve::dense::{add_scaled, dot};

use crate::prepare::bounds::beyond;

/// A sample that says next to nothing has this many times the variance that the others leave it.
const VAGUE: f64 = 1e4;
/// The sweeps of expectation propagation.
const SWEEPS: usize = 3;

#[derive(Clone)]
pub(super) struct Precision {
    matrix: Mat<f64>,
    pub values: Vec<f64>,
    /// What has been added to each sample's variance.
    pub added: Vec<f64>,
}

impl Precision {
    pub fn new(matrix: Mat<f64>, values: Vec<f64>) -> Self {
        Self { matrix, added: vec![0.0; values.len()], values }
    }

    /// The mean of a sample given the others, y − (Py)_i/P_ii, and its variance, 1/P_ii less what was added.
    pub fn left_out(&self, i: usize) -> (f64, f64) {
        let whole = 1.0 / self.matrix[(i, i)];
        (
            self.values[i] - whole * dot(self.matrix.col_as_slice(i), &self.values),
            (whole - self.added[i]).max(1e-9 * whole),
        )
    }

    /// A sample's departure from that mean, over the standard deviation that it is used with.
    pub fn residual(&self, i: usize) -> f64 {
        dot(self.matrix.col_as_slice(i), &self.values) / self.matrix[(i, i)].sqrt()
    }

    /// Sets what is added to a sample's variance, by Sherman and Morrison's formula.
    pub fn set_added(&mut self, i: usize, added: f64) {
        let (change, column) =
            (added - std::mem::replace(&mut self.added[i], added), self.matrix.col_as_slice(i).to_vec());
        let factor = change / (1.0 + change * column[i]);
        (0..column.len())
            .for_each(|j| add_scaled(self.matrix.col_as_slice_mut(j), -factor * column[j], &column));
    }

    /// Some samples are known only to lie beyond their value, on the side of a sign. Each becomes the noisy value that gives
    /// it the same mean and variance as that knowledge does (Minka 2001).
    pub fn censor(&mut self, sides: &[i8], bounds: &[f64]) {
        let piled = || (0..sides.len()).filter(|&i| sides[i] != 0);
        for i in piled().cycle().take(SWEEPS * piled().count()) {
            let (side, (mean, variance)) = (f64::from(sides[i]), self.left_out(i));
            let (shift, share) = beyond(side * (bounds[i] - mean) / variance.sqrt());
            let added = variance * (share / (1.0 - share)).min(VAGUE);
            self.set_added(i, added);
            self.values[i] = mean + side * shift * (variance + added) / variance.sqrt();
        }
    }
}

#[test]
fn a_censored_sample_moves_its_neighbour_as_a_truncated_normal_law_does() {
    // With a correlation of 0.8 and the first below zero, the second has the mean −0.8·√(2/π) and the variance 1 − 0.64·2/π.
    let mut pair = Precision::new(faer::mat![[1.0, -0.8], [-0.8, 1.0]] / 0.36, vec![0.0, 0.0]);
    assert!((pair.left_out(1).1 - 0.36).abs() < 1e-12);
    pair.set_added(1, VAGUE);
    pair.censor(&[-1, 0], &[0.0, 0.0]);
    let (found, share) = (pair.left_out(1), 2.0 / std::f64::consts::PI);
    assert!(
        (found.0 + 0.8 * share.sqrt()).abs() < 1e-4 && (found.1 - 1.0 + 0.64 * share).abs() < 1e-4,
        "{found:?}"
    );
}
