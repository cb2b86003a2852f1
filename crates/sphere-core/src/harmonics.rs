//! Real spherical harmonics at scattered points.

use crate::error::{check_length, check_range};
use crate::legendre::{self, Order, SCALE};
use crate::{MAX_DEGREE, Points, Result};

/// The real orthonormal harmonics of S² up to a degree.
///
/// With colatitude θ, longitude φ and N = √((2ℓ+1)/(4π) · (ℓ−|m|)!/(ℓ+|m|)!), Y_ℓm is N P_ℓ(cos θ) for m = 0,
/// √2 N P_ℓ^m(cos θ) cos mφ for m > 0 and √2 N P_ℓ^|m|(cos θ) sin |m|φ for m < 0. There is no Condon-Shortley
/// phase, so Y_11, Y_1,−1 and Y_10 are positive multiples of x, y and z. Each integrates in square to 1.
///
/// ```
/// # use sphere_core::{Harmonics, Points};
/// let values = Harmonics::new(1)?.evaluate(&Points::single([1.0, 0.0, 0.0])?)?;
/// assert!((values[Harmonics::index(1, 1)] - (0.75 / std::f64::consts::PI).sqrt()).abs() < 1e-15);
/// # Ok::<(), sphere_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Harmonics {
    orders: Vec<Order>,
}

const LANES: usize = 8;

impl Harmonics {
    /// Prepares the recurrences up to `max_degree`, at most [`MAX_DEGREE`].
    ///
    /// # Errors
    /// If the degree is too large.
    pub fn new(max_degree: usize) -> Result<Self> {
        check_range("the degree", max_degree, 0, MAX_DEGREE)?;
        Ok(Self { orders: legendre::orders(max_degree) })
    }

    /// The number of harmonics up to a degree.
    pub const fn count(max_degree: usize) -> usize {
        (max_degree + 1) * (max_degree + 1)
    }

    /// The position ℓ² + ℓ + m of Y_ℓm in lists of values or coefficients, for |m| ≤ ℓ.
    pub const fn index(degree: usize, order: isize) -> usize {
        (degree * degree + degree).wrapping_add_signed(order)
    }

    /// The highest degree.
    pub fn max_degree(&self) -> usize {
        self.orders.len() - 1
    }

    /// Every harmonic at every point: [`Harmonics::count`] values for the first point, then for the second.
    ///
    /// # Errors
    /// If the point is not a direction in three dimensions.
    pub fn evaluate(&self, points: &Points) -> Result<Vec<f64>> {
        check_length("coordinates", 3, points.dimension() + 1)?;
        let count = Self::count(self.max_degree());
        let mut values = vec![0.0; count * points.len()];
        for (batch, values) in points.coordinates().chunks(3 * LANES).zip(values.chunks_mut(count * LANES)) {
            self.visit(batch, |index, lanes| {
                values.chunks_exact_mut(count).zip(lanes).for_each(|(row, value)| row[index] = value);
            });
        }
        Ok(values)
    }

    /// Σ `coefficients[i]` Y_i at every point.
    ///
    /// # Errors
    /// If the coefficients or the points are not those of this basis.
    pub fn synthesize(&self, coefficients: &[f64], points: &Points) -> Result<Vec<f64>> {
        check_length("coordinates", 3, points.dimension() + 1)?;
        check_length("coefficients", Self::count(self.max_degree()), coefficients.len())?;
        let mut values = Vec::with_capacity(points.len());
        for batch in points.coordinates().chunks(3 * LANES) {
            let mut sum = [0.0; LANES];
            self.visit(batch, |index, lanes| {
                sum = std::array::from_fn(|i| sum[i] + coefficients[index] * lanes[i])
            });
            values.extend_from_slice(&sum[..batch.len() / 3]);
        }
        Ok(values)
    }

    /// Hands each harmonic's values at up to `LANES` points to `take`.
    #[inline(always)]
    fn visit(&self, batch: &[f64], mut take: impl FnMut(usize, [f64; LANES])) {
        use std::array::from_fn;
        let coordinate = |i: usize, axis: usize| batch.get(3 * i + axis).copied().unwrap_or(0.0);
        let z: [f64; LANES] = from_fn(|i| coordinate(i, 2));
        let sine: [f64; LANES] = from_fn(|i| coordinate(i, 0).hypot(coordinate(i, 1)));
        let turn: [(f64, f64); LANES] = from_fn(|i| coordinate(i, 1).atan2(coordinate(i, 0)).sin_cos());
        let mut start = [SCALE; LANES];
        let mut cos = [1.0; LANES];
        let mut sin = [0.0; LANES];
        for (m, order) in self.orders.iter().enumerate() {
            let mut q = start;
            let mut before = [0.0; LANES];
            for (degree, (gain, norm)) in (m..self.orders.len()).zip(order.gain.iter().zip(&order.norm)) {
                let norm = norm / SCALE;
                take(Self::index(degree, m as isize), from_fn(|i| norm * q[i] * cos[i]));
                if m > 0 {
                    take(Self::index(degree, -(m as isize)), from_fn(|i| norm * q[i] * sin[i]));
                }
                (q, before) = (from_fn(|i| gain * z[i] * q[i] - before[i]), q);
            }
            start = from_fn(|i| legendre::next_start(start[i], sine[i]));
            (cos, sin) = (
                from_fn(|i| cos[i] * turn[i].1 - sin[i] * turn[i].0),
                from_fn(|i| sin[i] * turn[i].1 + cos[i] * turn[i].0),
            );
        }
    }
}
