//! Wendland's compactly supported kernels.

use crate::error::check;
use crate::kernel::KernelShape;
use crate::spectrum::Listed;
use crate::{Kernel, Operator, Result};

/// The operator on S² whose D*D has Wendland's function of chord distance, with peak 1, as its Green kernel.
///
/// The kernel has 2k derivatives and is zero from `radius` on; the order is k + 3/2. Coefficients come from
/// quadrature as for [`Zonal`](crate::Zonal).
///
/// ```
/// # use sph_operators::{Operator, Wendland};
/// assert_eq!(Wendland::new(1, 0.5)?.kernel()?.at(0.25), 0.1875);
/// # Ok::<(), sph_operators::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Wendland {
    k: usize,
    radius: f64,
    kernel: Kernel,
    coefficients: Listed,
}

impl Wendland {
    /// The operator with k from 0 to 3 and a radius (a chord) from 0.001 to 2.
    ///
    /// # Errors
    /// If k or the radius is out of range.
    pub fn new(k: usize, radius: f64) -> Result<Self> {
        check("k", k as f64, 0.0, 3.0)?;
        let rate = 1.0 / check("the radius", radius, 1e-3, 2.0)?;
        let polynomial =
            [[1.0, 0.0, 0.0, 0.0], [1.0, 4.0, 0.0, 0.0], [1.0, 6.0, 35.0 / 3.0, 0.0], [1.0, 8.0, 25.0, 32.0]]
                [k];
        let kernel = Kernel {
            shape: KernelShape::Compact { rate, k: k as u8, polynomial },
            support: Some(radius),
            error: 0.0,
        };
        let coefficients = Listed::of_kernel(&|chord| kernel.at(chord), Some(radius), 2, k as f64 + 1.5)?;
        Ok(Self { k, radius, kernel, coefficients })
    }
}

impl Operator for Wendland {
    fn name(&self) -> String {
        format!("wendland:k={},radius={}", self.k, self.radius)
    }

    fn order(&self) -> f64 {
        self.coefficients.order
    }

    fn coefficient(&self, degree: usize) -> f64 {
        self.coefficients.coefficient(degree)
    }

    fn kernel(&self) -> Result<Kernel> {
        Ok(self.kernel.clone())
    }
}
