//! One group's Gaussian negative log likelihood, and its gradient.

use faer::{Mat, MatRef};
use rkhs_solve::dense;
use sphericov::{Matern, Operator, Result};

use super::groups::Group;
use crate::sites::{LEAST_NOISE, Residual};

/// The derivatives of a loss.
pub(super) struct Gradient {
    /// By each function's value at each sample, a row to a sample.
    pub functions: Mat<f64>,
    /// By the residual's log sd, log scale, log noise and noise power.
    pub residual: [f64; 4],
}

/// A group's covariance matrix, factored.
pub(super) struct Likelihood<'a> {
    residual: &'a Residual,
    /// The level, the warp along each axis and the modes, a row to a sample.
    functions: Mat<f64>,
    warped: Mat<f64>,
    sd: Vec<f64>,
    noise: Vec<f64>,
    /// For the pairs below the diagonal, column after column: the squared distance in units of the kernel's rate,
    /// the Matérn part, and its fall per unit of log distance.
    squares: Vec<f64>,
    values: Vec<f64>,
    slopes: Vec<f64>,
    lower: Mat<f64>,
    white: Vec<f64>,
}

/// Each column's place in a list of the pairs below the diagonal.
fn columns(size: usize) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
    let start = move |k: usize| k * size - k * (k + 1) / 2;
    (0..size).map(move |k| (k, start(k)..start(k + 1)))
}

impl<'a> Likelihood<'a> {
    /// `at_places` has a column for each training place, or none for the isotropic model.
    pub fn new(group: &Group, at_places: Option<MatRef<f64>>, residual: &'a Residual) -> Result<Self> {
        let (size, axes) = group.coordinates.shape();
        let functions = match at_places {
            Some(at) => Mat::from_fn(size, at.nrows(), |j, k| at[(k, group.places[j])]),
            None => Mat::zeros(size, 1 + axes),
        };
        let (sd, noise): (Vec<f64>, Vec<f64>) =
            functions.col(0).iter().map(|&level| residual.sizes(level)).unzip();
        let warped = &group.coordinates * residual.rate() + functions.subcols(1, axes);
        let mut squares = vec![0.0; size * (size - 1) / 2];
        for (axis, (k, pairs)) in (0..axes).flat_map(|axis| columns(size).map(move |column| (axis, column))) {
            let along = warped.col_as_slice(axis);
            squares[pairs]
                .iter_mut()
                .zip(&along[k + 1..])
                .for_each(|(square, x)| *square += (x - along[k]).powi(2));
        }
        let mut values = squares.clone();
        let mut slopes: Vec<f64> = squares.iter().map(|square| square.sqrt()).collect();
        Matern::new(0.5, 1.0)?.kernel()?.map_squared_chords(&mut values);
        let modes = functions.get(.., 1 + axes..);
        let mut covariance = Mat::zeros(size, size);
        dense::set_product(covariance.as_mut(), 1.0, modes, modes.transpose());
        // The kernel is (1 + ax + bx²)e^(−x).
        let a = f64::from(residual.nu > 1.0);
        let b = f64::from(residual.nu > 2.0) / 3.0;
        for (k, pairs) in columns(size) {
            let column = covariance.col_as_slice_mut(k);
            let own = sd[k];
            column[k] += own * own + noise[k];
            let outputs = column[k + 1..].iter_mut().zip(&mut values[pairs.clone()]).zip(&mut slopes[pairs]);
            for (((entry, value), slope), other) in outputs.zip(&sd[k + 1..]) {
                let x = *slope;
                let factor = own * other * *value;
                (*value, *slope) =
                    (factor * (1.0 + x * (a + b * x)), factor * x * (1.0 - a + x * (a - 2.0 * b + b * x)));
                *entry += *value;
            }
        }
        let lower = dense::cholesky(covariance.as_ref())?;
        let mut white = group.values.clone();
        dense::solve_lower(lower.as_ref(), dense::column_mut(&mut white));
        Ok(Self { residual, functions, warped, sd, noise, squares, values, slopes, lower, white })
    }

    pub fn loss(&self) -> f64 {
        self.lower.diagonal().column_vector().iter().map(|x| x.ln()).sum::<f64>() + 0.5 * self.surprise()
    }

    pub fn surprise(&self) -> f64 {
        dense::dot(&self.white, &self.white)
    }

    /// The precision matrix, and its product with the values.
    fn inverse(&self) -> (Mat<f64>, Vec<f64>) {
        let mut root = Mat::zeros(self.white.len(), self.white.len());
        let mut solved = self.white.clone();
        faer::linalg::triangular_inverse::invert_lower_triangular(
            root.as_mut(),
            self.lower.as_ref(),
            faer::Par::Seq,
        );
        dense::solve_transposed(self.lower.as_ref(), dense::column_mut(&mut solved));
        (dense::product(root.transpose(), root.as_ref()), solved)
    }

    /// Each sample's squared standardised error when it is predicted from the rest of its group.
    pub fn misses(&self) -> Vec<f64> {
        let (precision, solved) = self.inverse();
        solved.iter().enumerate().map(|(j, x)| x * x / precision[(j, j)]).collect()
    }

    pub fn gradient(&self) -> Gradient {
        let (size, axes) = self.warped.shape();
        // The loss changes by half the trace of W times the change in the covariance, with W = Σ⁻¹ − Σ⁻¹yyᵀΣ⁻¹.
        let (mut w, solved) = self.inverse();
        dense::add_product(w.as_mut(), -1.0, dense::column(&solved), dense::column(&solved).transpose());

        let mut functions = Mat::zeros(size, self.functions.ncols());
        let mut residual = [0.0; 4];
        dense::set_product(
            functions.get_mut(.., 1 + axes..),
            1.0,
            w.as_ref(),
            self.functions.get(.., 1 + axes..),
        );
        let mut pulls = Mat::zeros(size, size);
        for (k, pairs) in columns(size) {
            let own = w[(k, k)];
            let below = &w.col_as_slice(k)[k + 1..];
            let by_level = functions.col_as_slice_mut(0);
            let by_sd =
                by_level[k] + own * self.sd[k].powi(2) + dense::dot(below, &self.values[pairs.clone()]);
            let by_noise = own * (self.noise[k] - LEAST_NOISE);
            by_level[k + 1..]
                .iter_mut()
                .zip(below)
                .zip(&self.values[pairs.clone()])
                .for_each(|((sum, w), value)| *sum += w * value);
            by_level[k] = by_sd + self.residual.noise_power * by_noise;

            dense::add_scaled(&mut residual, 1.0, &[by_sd, 0.0, by_noise, by_noise * self.functions[(k, 0)]]);
            let terms = below.iter().zip(&self.slopes[pairs.clone()]).zip(&self.squares[pairs]);
            pulls.col_as_slice_mut(k)[k + 1..]
                .iter_mut()
                .zip(terms)
                .for_each(|(pull, ((w, slope), square))| *pull = w * slope / square.max(1e-16));
        }
        // Each pair draws its two places together or apart, along the line between them.
        let ones =
            Mat::from_fn(size, axes + 1, |j, axis| if axis < axes { self.warped[(j, axis)] } else { 1.0 });
        let mut sums = Mat::zeros(size, axes + 1);
        [pulls.as_ref(), pulls.transpose()]
            .into_iter()
            .for_each(|pulls| dense::add_product(sums.as_mut(), 1.0, pulls, ones.as_ref()));
        functions.subcols_mut(1, axes).copy_from(Mat::from_fn(size, axes, |j, axis| {
            sums[(j, axis)] - sums[(j, axes)] * self.warped[(j, axis)]
        }));
        let unwarped = &self.warped - self.functions.subcols(1, axes);
        residual[1] = -(0..axes)
            .map(|axis| dense::dot(functions.col_as_slice(1 + axis), unwarped.col_as_slice(axis)))
            .sum::<f64>();
        Gradient { functions, residual }
    }
}
