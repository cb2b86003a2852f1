//! The priors of the functions of place, and their choice by evidence.
//!
//! The coefficient of feature m has the variance c·(1 + m/knee)^−power. A harmonic's degree grows as √m, so this is the
//! paper's penalty ‖Df‖²/c for a Sobolev operator D.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;

/// What a part of the model must gain in log likelihood to be kept: about the log of the number of priors that a mode
/// can choose from.
pub(super) const LEAST_GAIN: f64 = 6.0;

/// A knee and a power: the usual ones, and the standard deviations of their logs about those.
pub(super) const USUAL: [f64; 2] = [10.0, 2.5];
pub(super) const WIDTHS: [f64; 2] = [1.5, 0.7];
/// The same about the operator that suits all the modes together.
const NEAR: [f64; 2] = [0.4, 0.15];
const KNEES: [f64; 6] = [1.5, 4.0, 10.0, 25.0, 60.0, 150.0];
const POWERS: [f64; 5] = [1.7, 2.5, 3.5, 5.0, 7.0];
/// The sizes c on offer start at this power of ten of the least that the data could see, and rise by this one.
const LEAST_DECADE: f64 = -3.0;
const STEP: f64 = 0.125;
/// Their number, and the same for a given operator, which may be much too stiff.
const SIZES: [usize; 2] = [80, 160];

pub(super) fn spectrum([knee, power]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count).map(|m| (1.0 + m as f64 / knee).powf(-power)).collect()
}

fn log_odds(shape: [f64; 2], centre: [f64; 2], widths: [f64; 2]) -> f64 {
    (0..2).map(|i| -0.5 * ((shape[i] / centre[i]).ln() / widths[i]).powi(2)).sum()
}

/// Every prior on offer, for coefficients w with the log likelihood Σ h·w − ½·λ·w².
pub(super) struct Priors {
    /// Each operator's knee and power, its spectrum, and its least size.
    operators: Vec<([f64; 2], Vec<f64>, f64)>,
    sizes: usize,
    /// For each prior with variances v: a column of v/(1 + λv), and Σ ln(1 + λv).
    doubts: Mat<f64>,
    costs: Vec<f64>,
}

fn size(index: usize) -> f64 {
    10f64.powf(LEAST_DECADE + STEP * index as f64)
}

impl Priors {
    /// For the information λ on the coefficients of so many functions in turn, which share one prior. With a given
    /// spectrum only its size is chosen.
    pub fn new(information: &[f64], functions: usize, given: Option<&[f64]>) -> Self {
        let sizes = SIZES[usize::from(given.is_some())];
        let shapes = KNEES.iter().flat_map(|&knee| POWERS.map(|power| [knee, power]));
        let spectra: Vec<([f64; 2], Vec<f64>)> = match given {
            Some(given) => vec![(USUAL, given.to_vec())],
            None => shapes
                .map(|shape| (shape, spectrum(shape, information.len() / functions).repeat(functions)))
                .collect(),
        };
        let with_size = |(shape, spectrum): ([f64; 2], Vec<f64>)| {
            let most = spectrum.iter().zip(information).map(|(v, x)| v * x).fold(1e-9, f64::max);
            (shape, spectrum, 1.0 / most)
        };
        let operators: Vec<_> = spectra.into_iter().map(with_size).collect();
        let mut doubts = Mat::zeros(information.len(), sizes * operators.len());
        let fill = |(prior, column): (usize, faer::ColMut<f64>)| {
            let (_, spectrum, least) = &operators[prior / sizes];
            let size = least * size(prior % sizes);
            let growth: Vec<f64> =
                spectrum.iter().zip(information).map(|(v, x)| 1.0 + size * v * x).collect();
            column
                .iter_mut()
                .zip(spectrum)
                .zip(&growth)
                .for_each(|((doubt, v), growth)| *doubt = size * v / growth);
            growth.chunks(12).map(|some| some.iter().product::<f64>().ln()).sum()
        };
        let costs = doubts.col_iter_mut().collect::<Vec<_>>().into_par_iter().enumerate().map(fill).collect();
        Self { operators, sizes, doubts, costs }
    }

    /// For each column of loads h, the variances with the most evidence, ½ Σ h²v/(1 + λv) − ln(1 + λv), among the
    /// operators near the one that suits all the columns.
    pub fn choose(&self, loads: MatRef<f64>) -> Mat<f64> {
        let squares = Mat::from_fn(loads.nrows(), loads.ncols(), |m, k| loads[(m, k)].powi(2));
        let fits = dense::product(self.doubts.transpose(), squares.as_ref());
        let evidence = |prior: usize, k: usize| 0.5 * (fits[(prior, k)] - self.costs[prior]);
        let best_size =
            |operator: usize, k: usize| best(self.sizes, |size| evidence(operator * self.sizes + size, k));
        let together = |operator: usize| {
            let all: f64 = (0..loads.ncols()).map(|k| best_size(operator, k).1).sum();
            all + log_odds(self.operators[operator].0, USUAL, WIDTHS)
        };
        let common = self.operators[best(self.operators.len(), together).0].0;
        let mut variances = Mat::zeros(loads.nrows(), loads.ncols());
        for k in 0..loads.ncols() {
            let own = |operator: usize| {
                best_size(operator, k).1 + log_odds(self.operators[operator].0, common, NEAR)
            };
            let operator = best(self.operators.len(), own).0;
            let (_, spectrum, least) = &self.operators[operator];
            dense::add_scaled(
                variances.col_as_slice_mut(k),
                least * size(best_size(operator, k).0),
                spectrum,
            );
        }
        variances
    }
}

/// The first index below `count` with the highest score, and that score. Rounding does not break a tie.
fn best(count: usize, score: impl Fn(usize) -> f64) -> (usize, f64) {
    (0..count)
        .map(|i| (i, score(i)))
        .fold((0, f64::NEG_INFINITY), |best, own| if own.1 > best.1 + 1e-7 { own } else { best })
}
