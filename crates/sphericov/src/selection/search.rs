//! Searches for the penalty and the operator that score best on held-out data.

use std::collections::BTreeMap;

use sph_operators::{Kernel, Matern, Operator};
use sphere_core::Points;

use crate::Result;
use crate::data::places::extent;

/// Scores closer than this are a tie, which rounding must not decide.
const TIE: f64 = 1e-9;

/// Scores along a line of whole numbers, from 0 outwards, until the best has `margin` worse ones on each side or
/// meets the end of the range.
pub(crate) fn walk(
    range: (i32, i32),
    margin: i32,
    score: &mut dyn FnMut(i32) -> Result<f64>,
) -> Result<(i32, BTreeMap<i32, f64>)> {
    let mut best = 0.clamp(range.0, range.1);
    let mut scores = BTreeMap::from([(best, score(best)?)]);
    loop {
        let mut around = (1..=margin).flat_map(|step| [best + step, best - step]);
        let Some(next) = around.find(|at| (range.0..=range.1).contains(at) && !scores.contains_key(at))
        else {
            return Ok((best, scores));
        };
        let found = score(next)?;
        if found < scores[&best] - TIE {
            best = next;
        }
        scores.insert(next, found);
    }
}

/// The best penalty, with the score of each that was tried.
pub(crate) type ChosenPenalty = (f64, Vec<(f64, f64)>);

/// The outcome of a search over ridges, which are penalties per unit area.
#[derive(Debug, Clone)]
pub(crate) struct Curve {
    pub ridge: f64,
    pub score: f64,
    pub points: Vec<(f64, f64)>,
    /// Whether the best lies at the smallest ridge allowed.
    pub at_floor: bool,
}

impl Curve {
    /// The same in penalties, which are `factor` times the ridges.
    pub fn penalties(&self, factor: f64) -> ChosenPenalty {
        (factor * self.ridge, self.points.iter().map(|&(ridge, score)| (factor * ridge, score)).collect())
    }
}

/// Searches from `start` within `bounds`, widening as far as the best keeps moving. A `thorough` search takes
/// smaller steps and looks further past the best.
pub(crate) fn best_ridge(
    start: f64,
    bounds: (f64, f64),
    thorough: bool,
    score: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<Curve> {
    let (step, margin) = if thorough { (2f64.ln(), 4) } else { (3f64.ln(), 1) };
    let start = start.max(bounds.0).min(bounds.1);
    let steps = |bound: f64| ((bound / start).ln() / step) as i32;
    let ridge = |at: f64| start * (step * at).exp();
    let (best, scores) = walk((steps(bounds.0), steps(bounds.1)), margin, &mut |at| score(ridge(at.into())))?;
    let mut shift = 0.0;
    let mut least = scores[&best];
    if let (Some(below), Some(above)) = (scores.get(&(best - 1)), scores.get(&(best + 1))) {
        let curvature = below + above - 2.0 * least;
        if curvature > TIE && curvature.is_finite() {
            shift = (0.5 * (below - above) / curvature).clamp(-0.5, 0.5);
            least -= 0.5 * curvature * shift * shift;
        }
    }
    Ok(Curve {
        // Rounded, so that the choice is the same for data that differ only by rounding.
        ridge: ridge(f64::from(best) + (8.0 * shift).round() / 8.0),
        score: least,
        points: scores
            .iter()
            .filter(|(_, score)| score.is_finite())
            .map(|(&at, &score)| (ridge(at.into()), score))
            .collect(),
        at_floor: best == steps(bounds.0),
    })
}

/// The search for a function of two points, on features with these eigenvalues, down to `floor`·λ_1·λ_M.
///
/// It starts from the effective degrees of freedom Σ λ_aλ_b/(λ_aλ_b + ridge) of the last search, and updates them.
/// They carry over between kernels and lags; the ridge does not.
pub(crate) fn best_tensor_ridge(
    spectrum: &[f64],
    floor: f64,
    freedom: &mut f64,
    thorough: bool,
    score: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<Curve> {
    let products: Vec<f64> = spectrum.iter().flat_map(|a| spectrum.iter().map(move |b| a * b)).collect();
    // Below 1e-8 of the largest product the system is singular to working precision, and above 1e3 the fit is zero.
    let least = (floor * spectrum[0] * spectrum[spectrum.len() - 1]).max(1e-8 * products[0]);
    let curve = best_ridge(ridge_for(&products, *freedom), (least, 1e3 * products[0]), thorough, score)?;
    *freedom = freedom_at(&products, curve.ridge).max(1.0);
    Ok(curve)
}

/// The ridge at which a smoother with these eigenvalues has `freedom` effective parameters.
pub(crate) fn ridge_for(eigenvalues: &[f64], freedom: f64) -> f64 {
    let mut low = eigenvalues[0] * 1e-14;
    let mut high = eigenvalues[0] * 1e8;
    for _ in 0..30 {
        let middle = low.sqrt() * high.sqrt();
        *(if freedom_at(eigenvalues, middle) > freedom { &mut low } else { &mut high }) = middle;
    }
    high
}

pub(crate) fn freedom_at(eigenvalues: &[f64], ridge: f64) -> f64 {
    eigenvalues.iter().map(|x| x / (x + ridge)).sum()
}

/// The Matérn operator of this smoothness, `step` doublings of scale from the middle of the search.
fn candidate(places: &Points, nu: f64, step: i32) -> Result<Matern> {
    let scale = (0.4 * extent(places) * 2f64.powi(step)).max(1e-4);
    let two_digits = format!("{scale:.1e}").parse().unwrap_or(scale);
    Ok(Matern::new(nu, two_digits)?.on_sphere(places.dimension())?)
}

/// Searches the scale for each smoothness in turn, each from the best scale so far and at most `widest` doublings
/// up. `score` takes the kernel, its step and the share done. It also gives a handicap, and an infinite score rules
/// an operator out.
pub(crate) fn best_operator(
    places: &Points,
    widest: i32,
    mut score: impl FnMut(&Kernel, i32, f64) -> Result<(f64, f64)>,
) -> Result<(Matern, Vec<(String, f64)>)> {
    const SMOOTHNESS: [f64; 3] = [1.5, 2.5, 0.5];
    // A scale below the spacing of the places would fit each alone, and say nothing of what lies between.
    let spacing = crate::data::places::spacing(places, &sphere_core::Neighbours::new(places), 1, 0.5);
    let narrowest = ((spacing / (0.4 * extent(places))).log2().ceil() as i32).clamp(-5, 0);
    let mut best = (f64::INFINITY, SMOOTHNESS[0], 0);
    let mut tried = Vec::new();
    for nu in SMOOTHNESS {
        let from = best.2;
        let (step, scores) = walk((narrowest - from, widest - from), 1, &mut |step| {
            let operator = candidate(places, nu, from + step)?;
            let (found, handicap) = score(
                &operator.kernel()?,
                from + step,
                tried.len() as f64 / (3 * SMOOTHNESS.len() + 2) as f64,
            )?;
            tried.extend(found.is_finite().then(|| (operator.name(), found)));
            Ok(found + handicap)
        })?;
        if scores[&step] < best.0 - TIE {
            best = (scores[&step], nu, from + step);
        }
    }
    Ok((candidate(places, best.1, best.2)?, tried))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_widens_to_a_distant_best_and_stops_at_its_bounds() {
        let mut bowl = |ridge: f64| Ok((ridge / 3e-7).ln().powi(2));
        let curve = best_ridge(1.0, (1e-12, 1e3), true, &mut bowl).unwrap();
        assert!((curve.ridge / 3e-7).ln().abs() < 0.05 && !curve.at_floor);
        assert!(best_ridge(1.0, (1e-3, 1e3), false, &mut bowl).unwrap().at_floor);
    }
}
