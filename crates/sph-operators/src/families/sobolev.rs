//! Powers of the shifted Laplacian.

use crate::error::{check_dimension, check_order, check_scale};
use crate::{Operator, Result};

/// The operator (1 − scale² Δ)^(p/2), with coefficients (1 + scale² ℓ(ℓ + d − 1))^(p/2).
///
/// ```
/// # use sph_operators::{Operator, Sobolev};
/// assert_eq!(Sobolev::new(2.0)?.with_scale(0.5)?.coefficient(3), 4.0);
/// # Ok::<(), sph_operators::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sobolev {
    order: f64,
    scale: f64,
    dimension: usize,
}

impl Sobolev {
    /// The operator of order p on S², with scale 1.
    ///
    /// # Errors
    /// If the order is out of range.
    pub fn new(order: f64) -> Result<Self> {
        Ok(Self { order: check_order(order)?, scale: 1.0, dimension: 2 })
    }

    /// Sets the length below which the penalty takes hold, from 1e-4 to 100.
    ///
    /// # Errors
    /// If the scale is out of range.
    pub fn with_scale(self, scale: f64) -> Result<Self> {
        Ok(Self { scale: check_scale(scale)?, ..self })
    }

    /// Moves the operator to S^`dimension`.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn on_sphere(self, dimension: usize) -> Result<Self> {
        Ok(Self { dimension: check_dimension(dimension)?, ..self })
    }
}

impl Operator for Sobolev {
    fn name(&self) -> String {
        let scale = if self.scale == 1.0 { String::new() } else { format!(",scale={}", self.scale) };
        format!("sobolev:p={}{scale}{}", self.order, super::sphere_suffix(self.dimension))
    }

    fn order(&self) -> f64 {
        self.order
    }

    fn coefficient(&self, degree: usize) -> f64 {
        let laplacian = degree as f64 * (degree as f64 + self.dimension as f64 - 1.0);
        (1.0 + self.scale * self.scale * laplacian).powf(0.5 * self.order)
    }

    fn dimension(&self) -> usize {
        self.dimension
    }
}
