//! Operators given by their coefficients.

use std::sync::Arc;

use crate::error::{check_dimension, check_order};
use crate::spectrum::Listed;
use crate::{Error, Operator, Result};

/// An operator from a closure or a list that gives D_ℓ.
///
/// ```
/// # use sph_operators::{OperatorExt, Spectral};
/// Spectral::from_fn("cubic", 3.0, |degree| (1.0 + degree as f64).powi(3))?.check_admissible()?;
/// # Ok::<(), sph_operators::Error>(())
/// ```
#[derive(Clone)]
pub struct Spectral {
    name: String,
    order: f64,
    dimension: usize,
    coefficient: Arc<dyn Fn(usize) -> f64 + Send + Sync>,
}

impl Spectral {
    /// The operator on S² of the given order whose coefficient at each degree comes from the closure.
    ///
    /// # Errors
    /// If the order or a coefficient is out of range.
    pub fn from_fn(
        name: &str,
        order: f64,
        coefficient: impl Fn(usize) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            order: check_order(order)?,
            dimension: 2,
            coefficient: Arc::new(coefficient),
        })
    }

    /// The operator on S² with these first coefficients, continued in proportion to (ℓ + 1/2)^`order`.
    ///
    /// # Errors
    /// If the order or a coefficient is out of range.
    pub fn from_coefficients(name: &str, order: f64, coefficients: &[f64]) -> Result<Self> {
        if coefficients.is_empty() {
            return Err(Error::Length { expected: "at least one coefficient", found: 0 });
        }
        let listed = Listed { head: coefficients.to_vec(), order };
        Self::from_fn(name, order, move |degree| listed.coefficient(degree))
    }

    /// Moves the operator to S^`dimension`.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn on_sphere(self, dimension: usize) -> Result<Self> {
        Ok(Self { dimension: check_dimension(dimension)?, ..self })
    }
}

impl Operator for Spectral {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn order(&self) -> f64 {
        self.order
    }

    fn coefficient(&self, degree: usize) -> f64 {
        (self.coefficient)(degree)
    }

    fn dimension(&self) -> usize {
        self.dimension
    }
}

impl std::fmt::Debug for Spectral {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Spectral")
            .field("name", &self.name)
            .field("order", &self.order)
            .finish_non_exhaustive()
    }
}
