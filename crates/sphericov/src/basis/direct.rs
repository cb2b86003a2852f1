//! Sums of kernel translates, term by term.

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;

use super::kernel::Tile;

/// The kernel matrix between `points` and `centres` times `coefficients`, on this thread.
pub(crate) fn direct(
    kernel: &Kernel,
    centres: &Points,
    coefficients: MatRef<f64>,
    points: &Points,
) -> Mat<f64> {
    let mut values = Mat::zeros(points.len(), coefficients.ncols());
    add_direct(kernel, centres, coefficients, points, values.as_mut());
    values
}

pub(crate) fn add_direct(
    kernel: &Kernel,
    centres: &Points,
    coefficients: MatRef<f64>,
    points: &Points,
    mut out: MatMut<f64>,
) {
    let width = if coefficients.ncols() < 8 { 64 } else { 256 };
    let mut tile = Tile::zeros(0, 0);
    for first in (0..centres.len()).step_by(width) {
        let count = width.min(centres.len() - first);
        tile.refill(kernel, points, &centres.select(first..first + count));
        dense::add_product(out.rb_mut(), 1.0, tile.view(), coefficients.subrows(first, count));
    }
}
