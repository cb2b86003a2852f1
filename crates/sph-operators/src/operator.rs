//! The trait that an operator family implements.

use std::sync::Arc;

use crate::{Kernel, Result, series};

/// An operator D that multiplies every harmonic of degree ℓ by D_ℓ.
///
/// It is admissible when no D_ℓ is zero and |D_ℓ| stays within constant factors of (1 + ℓ)^p.
/// [`OperatorExt`](crate::OperatorExt) checks that, and derives everything else from these methods.
///
/// ```
/// # use sph_operators::*;
/// struct Square;
///
/// impl Operator for Square {
///     fn name(&self) -> String { "square".into() }
///     fn order(&self) -> f64 { 2.0 }
///     fn coefficient(&self, degree: usize) -> f64 { (1.0 + degree as f64).powi(2) }
/// }
///
/// Square.check_admissible()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Operator: Send + Sync {
    /// A short description, kept with fitted models, such as `sobolev:p=3`.
    fn name(&self) -> String;

    /// The growth order p.
    fn order(&self) -> f64;

    /// The coefficient D_ℓ. It may be asked for degrees in the millions.
    fn coefficient(&self, degree: usize) -> f64;

    /// The d of the sphere S^d that it acts on.
    fn dimension(&self) -> usize {
        2
    }

    /// D_0 to D_`max_degree`. Override it where a run is cheaper than its terms.
    fn coefficients(&self, max_degree: usize) -> Vec<f64> {
        (0..=max_degree).map(|degree| self.coefficient(degree)).collect()
    }

    /// The Green kernel ψ of D*D, whose spectrum is 1/D_ℓ². It exists for p > d/2.
    ///
    /// The default tabulates the series. Override it with [`Kernel::from_fn`] if there is a closed form.
    fn kernel(&self) -> Result<Kernel> {
        tabulate(self, 2)
    }

    /// Whether every member of its family is known to be admissible and to have the right kernel, so that a fit need
    /// not check. That would be a quarter of the time of a small one.
    #[doc(hidden)]
    fn is_proved(&self) -> bool {
        false
    }
}

/// The kernel whose spectrum is 1/D_ℓ to a power.
pub(crate) fn tabulate(operator: &(impl Operator + ?Sized), power: i32) -> Result<Kernel> {
    let coefficients = &|degree| operator.coefficients(degree);
    series::tabulate(
        &series::Spectrum { dimension: operator.dimension(), order: operator.order(), coefficients },
        power,
    )
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<T: Operator + ?Sized> Operator for $pointer {
            fn name(&self) -> String {
                (**self).name()
            }
            fn order(&self) -> f64 {
                (**self).order()
            }
            fn coefficient(&self, degree: usize) -> f64 {
                (**self).coefficient(degree)
            }
            fn dimension(&self) -> usize {
                (**self).dimension()
            }
            fn coefficients(&self, max_degree: usize) -> Vec<f64> {
                (**self).coefficients(max_degree)
            }
            fn kernel(&self) -> Result<Kernel> {
                (**self).kernel()
            }
            fn is_proved(&self) -> bool {
                (**self).is_proved()
            }
        }
    )*};
}

forward!(&T, Box<T>, Arc<T>);

impl std::fmt::Debug for dyn Operator + '_ {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name())
    }
}
