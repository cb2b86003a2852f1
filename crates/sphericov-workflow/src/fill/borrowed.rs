//! Covariates for the gaps that lack them, from the nearest rows of their step that have them.

use sphere_core::{Neighbours, Points, chord};

/// The rows that a covariate is borrowed from.
const NEAREST: usize = 6;
/// A prediction is tried with the covariate so many of its standard deviations to each side.
pub(super) const REACH: f64 = 1.5;

/// Puts a guess in the place of each NaN among some rows, and gives each such row with the guess's standard deviation.
pub(crate) fn borrow(
    points: &Points,
    numbers: &mut [f64],
    rows: &[usize],
    is_of_classes: bool,
) -> Vec<(usize, f64)> {
    let lacking = Vec::from_iter(rows.iter().copied().filter(|&row| numbers[row].is_nan()));
    if lacking.is_empty() {
        return Vec::new();
    }
    let known = Vec::from_iter((0..numbers.len()).filter(|&row| numbers[row].is_finite()));
    let tree = Neighbours::new(&points.select(known.iter().copied()));
    let guess = |row: usize| {
        let nearest = tree.nearest(&points[row], if is_of_classes { 1 } else { NEAREST }, |_| true);
        let near =
            Vec::from_iter(nearest.into_iter().map(|own| {
                (numbers[known[own]], chord(&points[known[own]], &points[row]).max(1e-9).powi(-2))
            }));
        let mean =
            near.iter().map(|own| own.0 * own.1).sum::<f64>() / near.iter().map(|own| own.1).sum::<f64>();
        let spread = (near.iter().map(|own| (own.0 - mean).powi(2)).sum::<f64>() / near.len() as f64).sqrt();
        numbers[row] = if let [only] = near[..] { only.0 } else { mean };
        Some((row, spread)).filter(|_| near.len() > 1)
    };
    lacking.into_iter().filter_map(guess).collect()
}

/// Widens the `prediction`, `sd`, `sd_observed`, `lower` and `upper` of a row, by those with its covariate to each side.
pub(super) fn widen(columns: &mut [Vec<f64>], row: usize, [below, above]: [[f64; 5]; 2]) {
    let doubt = (above[0] - below[0]) / (2.0 * REACH);
    columns[1..3].iter_mut().for_each(|sd| sd[row] = sd[row].hypot(doubt));
    columns[3][row] = below[3].min(above[3]);
    columns[4][row] = below[4].max(above[4]);
}
