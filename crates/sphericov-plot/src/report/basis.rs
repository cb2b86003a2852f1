//! A few functions that nearly span every lag of a covariance, so that a page can hold it.

use rkhs_solve::dense;
use sphere_core::Points;
use sphericov::{Covariance, Mat, Modes};

use crate::Result;
use crate::atlas::thinned;

const MOST_ADDED: usize = 48;
/// The slices of each lag that are looked at, and the share of the largest that may be missed in any.
const SLICES: usize = 60;
const TOLERANCE: f64 = 0.01;

/// Lag h as E·M_h·Eᵀ. The columns of E are the leading modes, then what the other lags have beyond them.
pub(super) struct Basis {
    /// E at the points asked for.
    pub values: Mat<f64>,
    /// M_h for each lag from 0.
    pub middles: Vec<Mat<f64>>,
}

impl Basis {
    /// From `count` modes, for lags up to `lags`, by least squares over `region`.
    pub fn new(
        fit: &Covariance,
        modes: &Modes,
        count: usize,
        lags: i64,
        region: &Points,
        points: &Points,
    ) -> Result<Self> {
        let nodes = thinned(region, 1500);
        let anchors = thinned(region, SLICES);
        let mut at_nodes = modes.values(&nodes, count)?;
        let mut values = modes.values(points, count)?;
        let mut inverse = left_inverse(&at_nodes)?;
        let slice = |lag: i64| Ok((lag, fit.lag(lag)?.matrix(&nodes, &anchors)?));
        let mut missed = (-lags..=lags).filter(|&lag| lag != 0).map(slice).collect::<Result<Vec<_>>>()?;
        let enough = TOLERANCE * largest(&missed).0;
        let mut newest = (at_nodes.clone(), inverse.clone());
        for _ in 0..MOST_ADDED {
            for (_, slices) in &mut missed {
                let weights = dense::product(newest.1.as_ref(), slices.as_ref());
                dense::add_product(slices.as_mut(), -1.0, newest.0.as_ref(), weights.as_ref());
            }
            let (size, lag, anchor) = largest(&missed);
            if size <= enough {
                break;
            }
            // The worst slice joins the basis, less the part that the basis has.
            let surface = fit.lag(lag)?;
            let anchor = anchors.select([anchor]);
            let whole = surface.matrix(&nodes, &anchor)?;
            let weights = dense::product(inverse.as_ref(), whole.as_ref());
            let rest = |whole: Mat<f64>, basis: &Mat<f64>| {
                (whole - dense::product(basis.as_ref(), weights.as_ref())) / size
            };
            let added = rest(whole, &at_nodes);
            let at_points = rest(surface.matrix(points, &anchor)?, &values);
            at_nodes.push_col(added.col(0));
            values.push_col(at_points.col(0));
            inverse.push_row(added.col(0).transpose());
            newest = (added.clone(), added.transpose().to_owned());
        }

        let eigenvalue = |j: usize, k: usize| if j == k && k < count { modes.eigenvalues()[k] } else { 0.0 };
        let mut middles = vec![Mat::from_fn(values.ncols(), values.ncols(), eigenvalue)];
        for lag in 1..=lags {
            let half = dense::product(inverse.as_ref(), fit.lag(lag)?.matrix(&nodes, &nodes)?.as_ref());
            middles.push(dense::product(half.as_ref(), inverse.transpose()));
        }
        Ok(Self { values, middles })
    }
}

/// The length, lag and column of the longest slice.
fn largest(slices: &[(i64, Mat<f64>)]) -> (f64, i64, usize) {
    let lengths = slices
        .iter()
        .flat_map(|(lag, slices)| slices.col_iter().enumerate().map(|(j, slice)| (slice.norm_l2(), *lag, j)));
    lengths.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// The matrix that takes values to their least-squares weights on these columns.
fn left_inverse(columns: &Mat<f64>) -> Result<Mat<f64>> {
    let mut gram = dense::product(columns.transpose(), columns.as_ref());
    let mut inverse = columns.transpose().to_owned();
    (0..gram.nrows()).for_each(|k| gram[(k, k)] *= 1.0 + 1e-9);
    let factor = dense::cholesky(gram.as_ref()).map_err(sphericov::Error::from)?;
    dense::solve_factored(factor.as_ref(), inverse.as_mut());
    Ok(inverse)
}
