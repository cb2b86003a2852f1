//! One group's Gaussian negative log likelihood, and its gradient.

use faer::{Mat, MatRef};
use rkhs_solve::dense;
use sphericov::{Matern, Operator, Result};

use super::groups::Group;
use crate::sites::{LEAST_NOISE, Residual};

/// The derivatives of a loss.
pub(super) struct Gradient {
    /// By the level and each mode at every sample, a column to a sample.
    pub functions: Mat<f64>,
    /// By the residual's log sd, log scale, log noise and noise power.
    pub residual: [f64; 4],
}

/// A group's covariance matrix, factored.
pub(super) struct Likelihood<'a> {
    group: &'a Group,
    residual: &'a Residual,
    /// The level and the modes, a column to a sample.
    functions: Mat<f64>,
    sizes: Vec<(f64, f64)>,
    /// For each pair, the Matérn part and its derivative by the log scale.
    values: Vec<f64>,
    slopes: Vec<f64>,
    lower: Mat<f64>,
    white: Vec<f64>,
}

impl<'a> Likelihood<'a> {
    /// `at_places` has a column for each training place, or none for the isotropic model.
    pub fn new(group: &'a Group, at_places: Option<MatRef<f64>>, residual: &'a Residual) -> Result<Self> {
        let size = group.values.len();
        let functions = at_places.map_or_else(
            || Mat::zeros(1, size),
            |at| Mat::from_fn(at.nrows(), size, |k, j| at[(k, group.places[j])]),
        );
        let sizes: Vec<(f64, f64)> = functions.row(0).iter().map(|&level| residual.sizes(level)).collect();
        let mut covariance = Mat::zeros(size, size);
        dense::set_product(
            covariance.as_mut(),
            1.0,
            functions.get(1.., ..).transpose(),
            functions.get(1.., ..),
        );
        let rate = (2.0 * residual.nu).sqrt() / residual.scale();
        let x = |chord: &f64| rate * chord;
        let mut values: Vec<f64> = group.chords.iter().map(|chord| x(chord).powi(2)).collect();
        Matern::new(0.5, 1.0)?.kernel()?.map_squared_chords(&mut values);
        let (mut slopes, mut next) = (vec![0.0; values.len()], 0);
        // The kernel is (1 + ax + bx²)e^(−x).
        let (a, b) = (f64::from(residual.nu > 1.0), f64::from(residual.nu > 2.0) / 3.0);
        for (k, &(sd, noise)) in sizes.iter().enumerate() {
            let (column, pairs) = (covariance.col_as_slice_mut(k), next..next + size - k - 1);
            column[k] += sd * sd + noise;
            next = pairs.end;
            let outputs =
                column[k + 1..].iter_mut().zip(&mut values[pairs.clone()]).zip(&mut slopes[pairs.clone()]);
            for (((entry, value), slope), (other, chord)) in
                outputs.zip(sizes[k + 1..].iter().zip(&group.chords[pairs]))
            {
                let (x, factor) = (x(chord), sd * other.0 * *value);
                (*value, *slope) =
                    (factor * (1.0 + x * (a + b * x)), factor * x * (1.0 - a + x * (a - 2.0 * b + b * x)));
                *entry += *value;
            }
        }
        let (lower, mut white) = (dense::cholesky(covariance.as_ref())?, group.values.clone());
        dense::solve_lower(lower.as_ref(), dense::column_mut(&mut white));
        Ok(Self { group, residual, functions, sizes, values, slopes, lower, white })
    }

    pub fn loss(&self) -> f64 {
        self.white.iter().enumerate().map(|(j, z)| self.lower[(j, j)].ln() + 0.5 * z * z).sum()
    }

    pub fn surprise(&self) -> f64 {
        dense::dot(&self.white, &self.white)
    }

    pub fn gradient(mut self) -> Gradient {
        let size = self.group.values.len();
        // The loss changes by half the trace of W times the change in the covariance, with W = Σ⁻¹ − Σ⁻¹yyᵀΣ⁻¹.
        let (mut inverse, mut w) = (Mat::zeros(size, size), Mat::zeros(size, size));
        faer::linalg::triangular_inverse::invert_lower_triangular(
            inverse.as_mut(),
            self.lower.as_ref(),
            faer::Par::Seq,
        );
        dense::solve_transposed(self.lower.as_ref(), dense::column_mut(&mut self.white));
        dense::set_product(w.as_mut(), 1.0, inverse.transpose(), inverse.as_ref());
        dense::add_product(
            w.as_mut(),
            -1.0,
            dense::column(&self.white),
            dense::column(&self.white).transpose(),
        );

        let mut functions = Mat::zeros(self.functions.nrows(), size);
        dense::set_product(functions.get_mut(1.., ..), 1.0, self.functions.get(1.., ..), w.as_ref());
        let (mut by_sd, mut residual, mut pairs) =
            (vec![0.0; size], [0.0; 4], self.values.iter().zip(&self.slopes));
        for (k, &(sd, noise)) in self.sizes.iter().enumerate() {
            let column = w.col_as_slice(k);
            let mut own = by_sd[k] + column[k] * sd * sd;
            for ((w, other), (value, slope)) in
                column[k + 1..].iter().zip(&mut by_sd[k + 1..]).zip(&mut pairs)
            {
                own += w * value;
                *other += w * value;
                residual[1] += w * slope;
            }
            let by_noise = column[k] * (noise - LEAST_NOISE);
            functions[(0, k)] = own + self.residual.noise_power * by_noise;
            residual[0] += own;
            residual[2] += by_noise;
            residual[3] += by_noise * self.functions[(0, k)];
        }
        Gradient { functions, residual }
    }
}
