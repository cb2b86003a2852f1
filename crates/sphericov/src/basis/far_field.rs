//! Fast sums of many kernel translates at many points of S².
//!
//! Over a small patch of points, the centres well outside it add up to a smooth function, which is evaluated on a
//! Chebyshev grid and interpolated. If the other centres are still many, each quarter of the patch treats them the
//! same way. Each patch is checked against the direct sum, and left to it if they differ.

use std::f64::consts::PI;

use faer::{Mat, MatRef};
use rkhs_solve::dense::{add_product, dot};
use sph_operators::Kernel;
use sphere_core::{Neighbours, Points, chord};

use super::direct::direct;
use super::kernel::KERNEL_COST;
use crate::data::places::evenly_spaced;

/// Chebyshev nodes along each side of a patch. With `NEAR` they interpolate smooth kernels to about 1e-9.
const ORDER: usize = 12;
/// Points in a patch: about ten for each node, so that interpolating saves most of the work.
const PATCH: usize = 1600;
/// With fewer patches than this, each is too wide for most centres to be far from it.
const LEAST_PATCHES: usize = 16;
/// Operations below which the direct sum takes under half a second.
const LEAST_WORK: f64 = 2e10;
/// Points of a patch, beside its first and last, at which it is checked.
const PROBES: usize = 16;
/// The cosine of the widest angle from a patch's middle at which the tangent plane still maps it well.
const LEAST_COSINE: f64 = 0.8;
/// This many near centres are worth another level of interpolation.
const MANY: usize = 1000;
/// Centres within this many patch radii are summed directly.
const NEAR: f64 = 2.2;
/// As a share of the patch's largest value.
const TOLERANCE: f64 = 1e-6;

pub(crate) fn is_worthwhile(centres: &Points, functions: usize, points: &Points) -> bool {
    // Each point and centre costs a kernel value, and a multiply-add for each function.
    let work = (points.len() * centres.len()) as f64 * (KERNEL_COST + 2.0 * functions as f64);
    let more_centres_than_nodes = centres.len() >= 3 * ORDER * ORDER;
    points.dimension() == 2
        && points.len() >= LEAST_PATCHES * PATCH
        && more_centres_than_nodes
        && work > LEAST_WORK
}

/// The points' indices, in compact groups whose halves and quarters are compact too.
pub(crate) fn patches(centres: &Points, points: &Points) -> Vec<Vec<usize>> {
    let most = if centres.len() > 8 * MANY { 4 * PATCH } else { PATCH };
    let mut patches = vec![Neighbours::new(points).spatial_order().to_vec()];
    while patches.iter().any(|patch| patch.len() > most) {
        let halves =
            |patch: &Vec<usize>| [patch[..patch.len() / 2].to_vec(), patch[patch.len() / 2..].to_vec()];
        patches = patches.iter().flat_map(halves).collect();
    }
    patches
}

/// The sum on one patch, interpolated wherever that is accurate.
pub(crate) fn sum(kernel: &Kernel, centres: &Points, coefficients: MatRef<f64>, points: &Points) -> Mat<f64> {
    checked(kernel, centres, coefficients, points).unwrap_or_else(|| match points.len() > PATCH {
        true => {
            by_quarters(points, coefficients.ncols(), |points| sum(kernel, centres, coefficients, points))
        }
        false => direct(kernel, centres, coefficients, points),
    })
}

fn by_quarters(points: &Points, functions: usize, sum: impl Fn(&Points) -> Mat<f64>) -> Mat<f64> {
    let count = points.len();
    let half = points.len() / 2;
    let mut values = Mat::zeros(count, functions);
    for ends in [0, half / 2, half, half + (count - half) / 2, count].windows(2) {
        values.get_mut(ends[0]..ends[1], ..).copy_from(sum(&points.select(ends[0]..ends[1])));
    }
    values
}

/// The interpolated sum, if it agrees with the direct one at some of the points.
fn checked(
    kernel: &Kernel,
    centres: &Points,
    coefficients: MatRef<f64>,
    points: &Points,
) -> Option<Mat<f64>> {
    let values = interpolated(kernel, centres, coefficients, points)?;
    let probes: Vec<usize> = evenly_spaced(points.len(), PROBES).chain([0, points.len() - 1]).collect();
    let exact = direct(kernel, centres, coefficients, &points.select(probes.iter().copied()));
    let found = Mat::from_fn(probes.len(), exact.ncols(), |i, k| values[(probes[i], k)]);
    ((found - &exact).norm_max() <= TOLERANCE * exact.norm_max()).then_some(values)
}

/// Nothing if the patch is too wide, or most centres are near it.
fn interpolated(
    kernel: &Kernel,
    centres: &Points,
    coefficients: MatRef<f64>,
    points: &Points,
) -> Option<Mat<f64>> {
    let chart = TangentPatch::around(points)?;
    let nodes = chebyshev_nodes();
    let mut grid = Points::default();
    (0..ORDER * ORDER).try_for_each(|i| grid.push(chart.point([nodes[i / ORDER], nodes[i % ORDER]]))).ok()?;
    let middle = Points::single(chart.point([0.0; 2])).ok()?;
    let radius = grid.iter().map(|u| chord(u, &middle[0])).fold(0.0, f64::max);
    let (near, far): (Vec<usize>, Vec<usize>) =
        (0..centres.len()).partition(|&j| chord(&centres[j], &middle[0]) < NEAR * radius);
    if far.len() < near.len() {
        return None;
    }
    let [near, far] = [near, far].map(|which| {
        let rows = Mat::from_fn(which.len(), coefficients.ncols(), |j, k| coefficients[(which[j], k)]);
        (centres.select(which), rows)
    });
    let near_sum = |points: &Points| direct(kernel, &near.0, near.1.as_ref(), points);
    let mut values = match near.0.len() > MANY && points.len() > PATCH / 2 {
        true => by_quarters(points, coefficients.ncols(), |points| {
            interpolated(kernel, &near.0, near.1.as_ref(), points).unwrap_or_else(|| near_sum(points))
        }),
        false => near_sum(points),
    };

    // far(x, y) ≈ Σ_ij L_i(x) L_j(y) far(node_i, node_j): a (points × ORDER²) matrix times the far sum on the grid.
    let weights = lagrange_weights(&chart, points);
    let weights = MatRef::from_row_major_slice(&weights, points.len(), ORDER * ORDER);
    add_product(values.as_mut(), 1.0, weights, direct(kernel, &far.0, far.1.as_ref(), &grid).as_ref());
    Some(values)
}

fn chebyshev_nodes() -> [f64; ORDER] {
    std::array::from_fn(|i| (PI * (i as f64 + 0.5) / ORDER as f64).cos())
}

/// L_i(x)·L_j(y) at each point in turn, where L_i(t) = Π_{j≠i} (t − t_j)/(t_i − t_j).
fn lagrange_weights(chart: &TangentPatch, points: &Points) -> Vec<f64> {
    let nodes = chebyshev_nodes();
    let product = |t: f64, i: usize| (0..ORDER).filter(|&j| j != i).map(|j| t - nodes[j]).product::<f64>();
    let scales: [f64; ORDER] = std::array::from_fn(|i| product(nodes[i], i).recip());
    let lagrange = |t: f64| -> [f64; ORDER] { std::array::from_fn(|i| scales[i] * product(t, i)) };
    let mut weights = Vec::with_capacity(points.len() * ORDER * ORDER);
    for [first, second] in points.iter().map(|u| chart.position(u).map(lagrange)) {
        first.iter().for_each(|x| weights.extend(second.map(|y| x * y)));
    }
    weights
}

/// A rectangle of the plane tangent to the sphere, mapped to [-1, 1]².
struct TangentPatch {
    normal: [f64; 3],
    axes: [[f64; 3]; 2],
    middle: [f64; 2],
    half: [f64; 2],
}

impl TangentPatch {
    fn around(points: &Points) -> Option<Self> {
        // The leading eigenvector of Σ u·uᵀ points at the patch, and the other two lie along its principal axes.
        let moments = Mat::from_fn(3, 3, |a, b| points.iter().map(|u| u[a] * u[b]).sum());
        let vectors = rkhs_solve::dense::eigen(moments.as_ref()).ok()?.1;
        let [mut normal, first, second] = [0, 1, 2].map(|k| [0, 1, 2].map(|a| vectors[(a, k)]));
        normal = normal.map(|x| x * dot(&normal, &points[0]).signum());
        if points.iter().any(|u| dot(u, &normal) < LEAST_COSINE) {
            return None;
        }
        let mut chart = Self { normal, axes: [first, second], middle: [0.0; 2], half: [1.0; 2] };
        let positions: Vec<_> = points.iter().map(|u| chart.position(u)).collect();
        for axis in 0..2 {
            let (low, high) =
                positions.iter().fold((1f64, -1f64), |(low, high), x| (low.min(x[axis]), high.max(x[axis])));
            (chart.middle[axis], chart.half[axis]) = (0.5 * (low + high), 0.5 * (high - low) + 1e-9);
        }
        Some(chart)
    }

    fn position(&self, u: &[f64]) -> [f64; 2] {
        let along = |axis: &[f64; 3]| u[0] * axis[0] + u[1] * axis[1] + u[2] * axis[2];
        [0, 1].map(|k| (along(&self.axes[k]) / along(&self.normal) - self.middle[k]) / self.half[k])
    }

    fn point(&self, position: [f64; 2]) -> [f64; 3] {
        let [x, y] = [0, 1].map(|k| self.middle[k] + position[k] * self.half[k]);
        [0, 1, 2].map(|a| self.normal[a] + x * self.axes[0][a] + y * self.axes[1][a])
    }
}

#[cfg(test)]
mod tests {
    use sph_operators::{Matern, Operator, Wendland};

    use super::*;

    #[test]
    fn smooth_kernels_are_interpolated_and_kinked_ones_refused() {
        let points = Points::fibonacci(200_000);
        // The larger sum takes three levels.
        for centres in [3000, 24_000].map(Points::fibonacci) {
            let coefficients = Mat::from_fn(centres.len(), 2, |j, k| ((j * j + k) as f64).sin());
            let patch = points.select(patches(&centres, &points)[20].iter().copied());
            let kernel = Matern::new(0.5, 0.5).unwrap().kernel().unwrap();
            let exact = direct(&kernel, &centres, coefficients.as_ref(), &patch);
            let quick = checked(&kernel, &centres, coefficients.as_ref(), &patch).unwrap();
            assert!((quick - &exact).norm_max() < 1e-8 * exact.norm_max());

            let kinked = Wendland::new(0, 1.0).unwrap().kernel().unwrap();
            let exact = direct(&kinked, &centres, coefficients.as_ref(), &patch);
            assert!(checked(&kinked, &centres, coefficients.as_ref(), &patch).is_none());
            let error = (sum(&kinked, &centres, coefficients.as_ref(), &patch) - &exact).norm_max();
            assert!(error <= TOLERANCE * exact.norm_max());
        }
    }
}
