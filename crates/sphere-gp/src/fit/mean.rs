//! The mean's spline by generalised least squares, with the operator and the penalty that have the most evidence.

use std::rc::Rc;

use faer::Mat;
use rkhs_solve::dense;

use super::curvature::Curvature;
use super::optimiser::{Iterate, Search};
use super::priors::{USUAL, WIDTHS, spectrum};
use crate::Result;
use crate::algebra::{inverse_root, scaled_columns, times};

/// The centre and the standard deviation of the log of the first coefficient's variance, in units of the data's.
const LOG_SIZE: [f64; 2] = [-3.0, 6.0];
/// How far the logs of the size, the knee and the power move for about one unit of evidence.
const SCALES: [f64; 3] = [0.5, 0.3, 0.07];

/// The features that it may use for each field. Few fields cannot tell its detail from their own, and the lasting fields
/// then carry that, with its doubt.
pub(super) const FEATURES_EACH: usize = 10;

/// The prior standard deviation of a weight that is not used.
const LEAST_SD: f64 = 1e-30;

/// The posterior of the mean's weights.
#[derive(Debug, Clone)]
pub(super) struct MeanFit {
    pub weights: Vec<f64>,
    /// R, for their covariance R·Rᵀ.
    pub root: Mat<f64>,
    /// Their prior variances, and the logs of the size, the knee and the power that give those.
    pub variances: Vec<f64>,
    prior: [f64; 3],
    /// The features that it uses.
    used: usize,
    /// Kullback and Leibler's, of the posterior from the prior.
    pub divergence: f64,
    /// Σ 1 − posterior variance / prior variance.
    pub freedom: f64,
}

/// h, from the gradient h − G·w at some weights.
fn loads(gram: &Mat<f64>, slope: &[f64], weights: &[f64]) -> Vec<f64> {
    let mut loads = slope.to_vec();
    dense::add_product(
        dense::column_mut(&mut loads),
        1.0,
        gram.as_ref(),
        dense::column(&weights[..slope.len()]),
    );
    loads.resize(weights.len(), 0.0);
    loads
}

impl MeanFit {
    /// For the log likelihood hᵀw − ½·wᵀGw, from G and the gradient at the weights `old`, for so many fields. Those two
    /// may leave out the features that it does not use.
    pub fn new(
        gram: &Mat<f64>,
        slope: &[f64],
        old: &[f64],
        fields: usize,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let used = FEATURES_EACH * fields;
        let loads = loads(gram, slope, old);
        let centre = [LOG_SIZE[0], USUAL[0].ln(), USUAL[1].ln()];
        let widths = [LOG_SIZE[1], WIDTHS[0], WIDTHS[1]];
        let start = earlier.map_or(centre, |earlier| earlier.prior);
        let (prior, curvature) = (
            |x: &[f64]| [x[0], x[1], x[2]],
            Rc::new(Curvature::diagonal(SCALES.map(|scale| scale.powi(-2)).to_vec())),
        );
        let evaluate = |x: Vec<f64>| {
            let (_, evidence, slopes) = Self::under(prior(&x), used, gram, &loads)?;
            let away = |i: usize| (x[i] - centre[i]) / widths[i];
            let loss = (0..3).map(|i| 0.5 * away(i).powi(2)).sum::<f64>() - evidence;
            let gradient = (0..3).map(|i| away(i) / widths[i] - slopes[i]).collect();
            Ok(Iterate { x, loss, gradient, curvature: curvature.clone() })
        };
        let search = Search { steps: 20, tolerance: 0.003, reach: SCALES.map(|scale| 4.0 * scale).to_vec() };
        let (best, _) = search.minimise(evaluate(start.to_vec())?, evaluate)?;
        Ok(Self::under(prior(&best.x), used, gram, &loads)?.0)
    }

    /// The posterior under a prior with so many times the variance, from G and the gradient at the weights `old`.
    pub fn loosened(&self, factor: f64, gram: &Mat<f64>, slope: &[f64], old: &[f64]) -> Result<Self> {
        let [size, knee, power] = self.prior;
        Ok(Self::under([size + factor.ln(), knee, power], self.used, gram, &loads(gram, slope, old))?.0)
    }

    /// The posterior under one prior V, the evidence ½·hᵀw − ½·ln|I + VG|, and its derivatives by the prior.
    fn under(prior: [f64; 3], used: usize, gram: &Mat<f64>, loads: &[f64]) -> Result<(Self, f64, [f64; 3])> {
        let ([size, knee, power], all, count) = (prior.map(f64::exp), loads.len(), used.min(loads.len()));
        let sds: Vec<f64> =
            spectrum([knee, power], count).iter().map(|v| (size * v).sqrt().max(LEAST_SD)).collect();
        let scaled = Mat::from_fn(count, count, |i, j| sds[i] * gram[(i, j)] * sds[j] + f64::from(i == j));
        let inverse = inverse_root(scaled.as_ref())?;
        let half_log_determinant: f64 = (0..count).map(|m| -inverse[(m, m)].ln()).sum();
        let root = scaled_columns(inverse, &sds);
        let white = times(root.as_ref(), dense::column(&loads[..count]));
        let mut weights = times(root.transpose(), white.as_ref()).col_as_slice(0).to_vec();
        let (mut slopes, mut divergence) = ([0.0; 3], half_log_determinant);
        for m in 0..count {
            // By the log of one variance v it is ½·(E[w²]/v − 1).
            let own = 0.5 * ((weights[m].powi(2) + root.col(m).squared_norm_l2()) / sds[m].powi(2) - 1.0);
            let bend = m as f64 / knee;
            dense::add_scaled(&mut slopes, own, &[1.0, power * bend / (1.0 + bend), -power * bend.ln_1p()]);
            divergence += own;
        }
        let freedom = (0..count).map(|m| 1.0 - root.col(m).squared_norm_l2() / sds[m].powi(2)).sum();
        let variances = (0..all).map(|m| sds.get(m).unwrap_or(&LEAST_SD).powi(2)).collect();
        let mut root = root.transpose().to_owned();
        root.resize_with(all, count, |_, _| 0.0);
        weights.resize(all, 0.0);
        let fit = Self { weights, root, variances, prior, used, divergence, freedom };
        Ok((fit, 0.5 * white.squared_norm_l2() - half_log_determinant, slopes))
    }
}
