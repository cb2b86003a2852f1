//! Operators given by their kernel.

use crate::error::check_order;
use crate::spectrum::Listed;
use crate::{Kernel, Operator, Result};

/// The operator whose D*D has a given positive definite function of chord distance as its Green kernel.
///
/// Coefficients come from quadrature until the spectrum falls to 1e-12 of its peak or the degree reaches 200 over
/// the kernel's half width (at most 16,384), and continue at the stated order from there.
///
/// ```
/// # use sph_operators::{Operator, Zonal};
/// let askey = Zonal::new("askey", 2, 1.5, Some(1.0), |chord| (1.0 - chord).powi(3))?;
/// assert_eq!(askey.kernel()?.at(1.5), 0.0);
/// # Ok::<(), sph_operators::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Zonal {
    name: String,
    dimension: usize,
    kernel: Kernel,
    coefficients: Listed,
}

impl Zonal {
    /// The operator on S^`dimension` of the given order, whose kernel is zero from `support` on if that is given.
    ///
    /// # Errors
    /// If the kernel has no spectrum that an operator could have.
    pub fn new(
        name: &str,
        dimension: usize,
        order: f64,
        support: Option<f64>,
        kernel: impl Fn(f64) -> f64,
    ) -> Result<Self> {
        let table = Kernel::from_fn(&kernel, support)?;
        let coefficients = Listed::of_kernel(&kernel, support, dimension, check_order(order)?)?;
        Ok(Self { name: name.to_owned(), dimension, kernel: table, coefficients })
    }
}

impl Operator for Zonal {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn order(&self) -> f64 {
        self.coefficients.order
    }

    fn coefficient(&self, degree: usize) -> f64 {
        self.coefficients.coefficient(degree)
    }

    fn dimension(&self) -> usize {
        self.dimension
    }

    fn kernel(&self) -> Result<Kernel> {
        Ok(self.kernel.clone())
    }
}
