//! The autoregression that the modes' scores follow. At lag 0 they are independent, with variance 1.

use std::sync::{Arc, OnceLock};

use faer::Mat;
use rkhs_solve::dense;

use crate::Result;
use crate::algebra::times;

/// Autocovariances are taken as zero once they are below this.
const FORGOTTEN: f64 = 1e-10;
/// A fit keeps every root of the autoregression within this, which is forgotten well before the longest lag.
pub(crate) const LARGEST_ROOT: f64 = 0.995;
const LONGEST: usize = 6000;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Scores {
    /// Γ_h = Cov(a(t + h), a(t)) side by side, for h from 1 to the order. It has a row for each mode.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub lags: Mat<f64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub extended: Arc<OnceLock<Vec<Mat<f64>>>>,
}

impl Scores {
    pub fn new(lags: Mat<f64>) -> Self {
        Self { lags, extended: Arc::default() }
    }

    pub fn independent(modes: usize) -> Self {
        Self::new(Mat::zeros(modes, 0))
    }

    pub fn modes(&self) -> usize {
        self.lags.nrows()
    }

    pub fn order(&self) -> usize {
        self.lags.ncols().checked_div(self.modes()).unwrap_or(0)
    }

    /// These and so many more of this order, each of which keeps this correlation from step to step.
    pub fn joined(&self, added: usize, order: usize, persistence: f64) -> Self {
        let (old, count) = (self.modes(), self.modes() + added);
        Self::new(Mat::from_fn(count, order * count, |i, j| {
            let (lag, k) = (j / count, j % count);
            match i.max(k) < old {
                true => self.at(lag as f64 + 1.0).map_or(0.0, |own| own[(i, k)]),
                false => f64::from(i == k) * persistence.powi(lag as i32 + 1),
            }
        }))
    }

    /// The covariance of the scores at so many consecutive steps, latest first. They may be one more than the order.
    pub fn toeplitz(&self, steps: usize) -> Mat<f64> {
        let count = self.modes();
        Mat::from_fn(steps * count, steps * count, |i, j| {
            let (i, j) = (i.min(j), i.max(j));
            match j / count - i / count {
                0 => f64::from(i == j),
                lag => self.lags[(i % count, (lag - 1) * count + j % count)],
            }
        })
    }

    /// The matrices A_h of a(t) = Σ A_h·a(t − h) + shock, side by side, by Yule and Walker's equations.
    pub fn coefficients(&self) -> Result<Mat<f64>> {
        let mut solved = self.lags.transpose().to_owned();
        let lower = dense::cholesky(self.toeplitz(self.order()).as_ref())?;
        // By columns, which stays on this thread.
        (0..solved.ncols()).for_each(|k| dense::solve_factored(lower.as_ref(), solved.subcols_mut(k, 1)));
        Ok(solved.transpose().to_owned())
    }

    /// Γ_h for h ≥ 1, unless it is zero. Beyond the order, Γ_h = Σ A_k·Γ_(h − k).
    pub fn at(&self, lag: f64) -> Option<&Mat<f64>> {
        let extend = || {
            let (count, order) = (self.modes(), self.order());
            let mut all: Vec<Mat<f64>> =
                (0..order).map(|h| self.lags.subcols(h * count, count).to_owned()).collect();
            let Ok(coefficients) = self.coefficients() else { return all };
            while all.len() < LONGEST && all[all.len() - order..].iter().any(|own| own.norm_max() > FORGOTTEN)
            {
                let term =
                    |k: usize| times(coefficients.subcols(k * count, count), all[all.len() - 1 - k].as_ref());
                all.push((0..order).map(term).fold(Mat::zeros(count, count), |sum, term| sum + term));
            }
            all
        };
        self.extended.get_or_init(extend).get((lag as usize).checked_sub(1)?)
    }
}

#[test]
fn an_autoregression_of_order_two_continues_as_its_closed_form() {
    // x(t) = 2r·cos θ·x(t − 1) − r²·x(t − 2) + shock has ρ_h = r^h·sin(hθ + ψ) / sin ψ.
    let (r, theta) = (0.9f64, 0.5f64);
    let psi = ((1.0 + r * r) / (1.0 - r * r) * theta.tan()).atan();
    let exact = |h: f64| r.powf(h) * (h * theta + psi).sin() / psi.sin();
    let scores = Scores::new(Mat::from_fn(1, 2, |_, h| exact(h as f64 + 1.0)));
    for lag in [1.0, 3.0, 7.0, 40.0] {
        assert!((scores.at(lag).unwrap()[(0, 0)] - exact(lag)).abs() < 1e-12);
    }
    assert!(scores.at(1e7).is_none());
}
