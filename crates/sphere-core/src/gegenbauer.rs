//! Zonal polynomials of S^d and series in them.

use std::f64::consts::PI;

use crate::Result;
use crate::error::check_dimension;

/// The surface area of S^`dimension`: 4π for 2, 2π² for 3.
pub fn surface_area(dimension: usize) -> f64 {
    let (first, area) = if dimension.is_multiple_of(2) { (2, 2.0) } else { (3, 2.0 * PI) };
    (first..=dimension).step_by(2).fold(area, |area, d| area * 2.0 * PI / (d - 1) as f64)
}

/// The number of independent harmonics of a degree on S^`dimension`: 2ℓ + 1 on S².
pub fn multiplicity(dimension: usize, degree: usize) -> f64 {
    let d = dimension as f64;
    let l = degree as f64;
    (1..dimension.saturating_sub(1))
        .fold((2.0 * l + d - 1.0) / (d - 1.0), |n, k| n * (l + k as f64) / k as f64)
}

/// The Gegenbauer polynomials P_ℓ of S^d (index (d − 1)/2), scaled so that P_ℓ(1) = 1.
/// On S² they are the Legendre polynomials.
///
/// The recurrence runs on differences P_ℓ − P_{ℓ−1}, which keeps its accuracy near 1 at any degree.
///
/// ```
/// # use sphere_core::Gegenbauer;
/// assert_eq!(Gegenbauer::LEGENDRE.values(2, 0.5), [1.0, 0.5, -0.125]);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gegenbauer {
    dimension: usize,
}

impl Gegenbauer {
    /// The Legendre polynomials.
    pub const LEGENDRE: Self = Self { dimension: 2 };

    /// The polynomials of S^`dimension`.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn new(dimension: usize) -> Result<Self> {
        check_dimension(dimension)?;
        Ok(Self { dimension })
    }

    /// P_0 to P_`max_degree` at the cosine `t`.
    pub fn values(self, max_degree: usize, t: f64) -> Vec<f64> {
        let (mut value, mut step) = (1.0, 0.0);
        (0..=max_degree)
            .map(|degree| {
                let current = value;
                let (keep, pull) = self.recurrence(degree);
                step = keep * step - pull * (1.0 - t) * value;
                value += step;
                current
            })
            .collect()
    }

    /// Σ `coefficients[ℓ]` P_ℓ(t) at the cosine `t`.
    pub fn series(self, coefficients: &[f64], t: f64) -> f64 {
        self.series_at_squared_chords(coefficients, &[2.0 * (1.0 - t)])[0]
    }

    /// The series at many distances, given as squared chords 2(1 − t) so that tiny ones lose no digits.
    pub fn series_at_squared_chords(self, coefficients: &[f64], squared_chords: &[f64]) -> Vec<f64> {
        const LANES: usize = 16;
        let mut sums = Vec::with_capacity(squared_chords.len());
        for chunk in squared_chords.chunks(LANES) {
            let gap: [f64; LANES] = std::array::from_fn(|i| chunk.get(i).map_or(0.0, |x| 0.5 * x));
            let sum = pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    let mut value = [1.0; LANES];
                    let mut step = [0.0; LANES];
                    let mut sum = [0.0; LANES];
                    for (degree, coefficient) in coefficients.iter().enumerate() {
                        let (keep, pull) = self.recurrence(degree);
                        for i in 0..LANES {
                            sum[i] += coefficient * value[i];
                            step[i] = keep * step[i] - pull * gap[i] * value[i];
                            value[i] += step[i];
                        }
                    }
                    sum
                },
            );
            sums.extend_from_slice(&sum[..chunk.len()]);
        }
        sums
    }

    #[inline(always)]
    fn recurrence(self, degree: usize) -> (f64, f64) {
        let keep = degree as f64 / (degree + self.dimension - 1) as f64;
        (keep, 1.0 + keep)
    }
}
