//! A few functions that nearly span the smooth part of a covariance at every lag, so that a page can hold it.

use rkhs_solve::dense;
use sphere_core::Points;
use sphericov::{Covariance, Mat};

use crate::Result;
use crate::atlas::thinned;

const MOST_FUNCTIONS: usize = 144;
/// The places at which the functions are fitted, and the slices that are looked at over all the lags.
const NODES: usize = 1500;
const SLICES: usize = 1500;
/// The fewest and the most slices of one lag.
const SLICES_OF_A_LAG: (usize, usize) = (60, 500);
/// The correlation that may be missed in any slice.
const TOLERANCE: f64 = 0.002;
/// A standard deviation counts as at least this share of the largest, or the quietest places would take all the care.
const LEAST_SD: f64 = 0.03;

/// The smooth part of lag h, with its amplitude, as E·M_h·Eᵀ.
pub(super) struct ReportBasis {
    /// E at the points asked for.
    pub values: Mat<f64>,
    /// M_h for each lag from 0.
    pub middles: Vec<Mat<f64>>,
    /// The largest error between places of the region, as a correlation.
    pub error: f64,
}

/// Multiplies each row by its number.
fn scaled(mut matrix: Mat<f64>, rows: &[f64]) -> Mat<f64> {
    matrix.row_iter_mut().zip(rows).for_each(|(mut row, &factor)| row *= factor);
    matrix
}

impl ReportBasis {
    /// For lags up to `lags`, by least squares in the correlations over `region`.
    pub fn new(fit: &Covariance, lags: i64, region: &Points, points: &Points) -> Result<Self> {
        // With w = s / sd, the smooth part of a correlation is w(u)·G_h(u, v)·w(v).
        let nodes = thinned(region, NODES);
        let variances = fit.variance(&nodes)?;
        let least = (LEAST_SD.powi(2) * variances.iter().copied().fold(0.0, f64::max)).max(f64::MIN_POSITIVE);
        let weights: Vec<f64> = fit
            .amplitude(&nodes)?
            .iter()
            .zip(variances)
            .map(|(s, variance)| s / variance.max(least).sqrt())
            .collect();
        // G_h(u, v)·w(v) for some nodes v.
        let slices = |lag: i64, at: &Points, anchors: &[usize]| -> Result<Mat<f64>> {
            let mut slices = fit.smooth_part(lag)?.matrix(at, &nodes.select(anchors.iter().copied()))?;
            slices.col_iter_mut().zip(anchors).for_each(|(mut slice, &anchor)| slice *= weights[anchor]);
            Ok(slices)
        };

        let each =
            (SLICES / (2 * lags as usize + 1)).clamp(SLICES_OF_A_LAG.0, SLICES_OF_A_LAG.1).min(nodes.len());
        let anchors: Vec<usize> = (0..each).map(|i| (2 * i + 1) * nodes.len() / (2 * each)).collect();
        let of_lags = (-lags..=lags).map(|lag| Ok(scaled(slices(lag, &nodes, &anchors)?, &weights)));
        let (chosen, basis, lower) = spanning(of_lags.collect::<Result<_>>()?);

        // The chosen slices are Q·Lᵀ, so Q continues to any point as those slices times L⁻ᵀ.
        let mut values = Mat::zeros(chosen.len(), points.len());
        for (position, lag) in (-lags..=lags).enumerate() {
            let (rows, own): (Vec<usize>, Vec<usize>) = (0..chosen.len())
                .filter(|&k| chosen[k].0 == position)
                .map(|k| (k, anchors[chosen[k].1]))
                .unzip();
            if !own.is_empty() {
                let found = slices(lag, points, &own)?;
                rows.into_iter()
                    .zip(found.col_iter())
                    .for_each(|(k, slice)| values.row_mut(k).copy_from(slice.transpose()));
            }
        }
        dense::solve_lower(lower.as_ref(), values.as_mut());
        // E = sd·Q, and the slices of a correlation have the factor w = s / sd.
        let values = scaled(values.transpose().to_owned(), &fit.amplitude(points)?);

        let all: Vec<usize> = (0..nodes.len()).collect();
        let mut middles = Vec::new();
        let mut error: f64 = 0.0;
        for lag in 0..=lags {
            let mut whole = scaled(slices(lag, &nodes, &all)?, &weights);
            let middle =
                dense::product(dense::product(basis.transpose(), whole.as_ref()).as_ref(), basis.as_ref());
            let half = dense::product(basis.as_ref(), middle.as_ref());
            dense::add_product(whole.as_mut(), -1.0, half.as_ref(), basis.transpose());
            error = error.max(whole.norm_max());
            middles.push(middle);
        }
        Ok(Self { values, middles, error })
    }
}

/// Gram–Schmidt on the columns of some matrices, the longest remainder first. It gives the matrix and column of each
/// that was chosen, an orthonormal Q, and a lower triangle L such that the chosen columns are Q·Lᵀ.
fn spanning(mut missed: Vec<Mat<f64>>) -> (Vec<(usize, usize)>, Mat<f64>, Mat<f64>) {
    let mut chosen = Vec::new();
    let mut basis = Mat::zeros(missed[0].nrows(), 0);
    // For each function, its weight in each column of each matrix.
    let mut weights: Vec<Vec<Mat<f64>>> = Vec::new();
    while chosen.len() < MOST_FUNCTIONS && missed.iter().any(|own| own.norm_max() > TOLERANCE) {
        let columns =
            (0..missed.len()).flat_map(|matrix| (0..missed[matrix].ncols()).map(move |j| (matrix, j)));
        let lengths = columns.map(|(matrix, j)| (missed[matrix].col(j).norm_l2(), matrix, j));
        let (length, matrix, j) = lengths.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let added = missed[matrix].subcols(j, 1) / length;
        let take_out = |own: &mut Mat<f64>| {
            let weights = dense::product(added.transpose(), own.as_ref());
            dense::add_product(own.as_mut(), -1.0, added.as_ref(), weights.as_ref());
            weights
        };
        weights.push(missed.iter_mut().map(take_out).collect());
        basis.push_col(added.col(0));
        chosen.push((matrix, j));
    }
    let entry = |i: usize, k: usize| if k <= i { weights[k][chosen[i].0][(0, chosen[i].1)] } else { 0.0 };
    let lower = Mat::from_fn(chosen.len(), chosen.len(), entry);
    (chosen, basis, lower)
}
