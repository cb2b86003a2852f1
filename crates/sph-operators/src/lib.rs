#![doc = include_str!("../README.md")]

mod algebra;
mod error;
mod families;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod format2;
mod kernel;
mod operator;
mod series;
mod spectrum;
mod table;

pub use algebra::{OperatorExt, Product, Tensor, sobolev_norm, tensor_sobolev_norm};
pub use error::{Error, Result};
pub use families::{Matern, Sobolev, Spectral, Wendland, Zonal};
pub use kernel::Kernel;
#[doc(hidden)]
pub use kernel::decay;
pub use operator::Operator;
pub use sphere_core::{self, Point, Points};
