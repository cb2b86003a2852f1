//! The two precisions in which a product can be formed.
//!
//! A record too large for a table of its features spends its time in matrix products, which are twice as fast in single
//! precision. Only the products over a few hundred samples use it. Their sums and the solver stay in double precision.

use std::borrow::Cow;
use std::ops::{Add, Mul, Sub};

use faer::traits::RealField;
use faer::{Mat, MatMut, MatRef};

use crate::basis::features::Features;

pub(super) trait Float:
    RealField + Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + 'static
{
    fn of(value: f64) -> Self;

    fn of_all(values: Cow<[f64]>) -> Cow<[Self]>;

    /// Adds to a sum what `add` adds to a matrix of its shape.
    fn add_to(sum: MatMut<f64>, add: impl FnOnce(MatMut<Self>));

    fn of_matrix(matrix: MatRef<f64>) -> Mat<Self> {
        faer::zip!(matrix).map(|faer::unzip!(&value)| Self::of(value))
    }
}

impl Float for f64 {
    fn of(value: f64) -> Self {
        value
    }

    fn of_all(values: Cow<[f64]>) -> Cow<[Self]> {
        values
    }

    fn add_to(sum: MatMut<f64>, add: impl FnOnce(MatMut<Self>)) {
        add(sum);
    }
}

impl Float for f32 {
    /// Numbers whose products would be subnormal, and so slow, become zero.
    fn of(value: f64) -> Self {
        if value.abs() < 1e-18 { 0.0 } else { value as f32 }
    }

    fn of_all(values: Cow<[f64]>) -> Cow<[Self]> {
        values.iter().map(|&value| Self::of(value)).collect()
    }

    fn add_to(sum: MatMut<f64>, add: impl FnOnce(MatMut<Self>)) {
        let mut part = Mat::zeros(sum.nrows(), sum.ncols());
        add(part.as_mut());
        faer::zip!(sum, &part).for_each(|faer::unzip!(sum, &part)| *sum += f64::from(part));
    }
}

/// Whether single precision gives every feature to a tenth of the tolerance, in a range that it can hold.
pub(super) fn is_single_enough(features: &Features, peak: f64, tolerance: f64) -> bool {
    // Rounding the kernel's values moves feature a by about ε·ψ(0)·|W_a|, and its own size is √λ_a.
    let rounding = |(weights, eigenvalue): (faer::ColRef<f64>, &f64)| {
        f64::from(f32::EPSILON) * peak * weights.norm_l2() / eigenvalue.sqrt()
    };
    (1e-3..1e3).contains(&peak)
        && features
            .transform
            .col_iter()
            .zip(&features.eigenvalues)
            .map(rounding)
            .all(|error| error <= 0.1 * tolerance)
}
