#![doc = include_str!("../README.md")]

mod checked;
mod error;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod format2;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod frozen;
mod gegenbauer;
mod harmonics;
mod healpix;
mod legendre;
mod neighbours;
mod point;
mod points;
mod quadrature;
mod transform;

pub use error::{Error, Result};
pub use gegenbauer::{Gegenbauer, multiplicity, surface_area};
pub use harmonics::Harmonics;
pub use healpix::{Healpix, PixelOrder};
pub use neighbours::Neighbours;
pub use point::{Point, angle, chord, squared_chord};
pub use points::Points;
pub use quadrature::{Quadrature, gauss_legendre};
pub use transform::Transform;
// The trait behind `Points::uniform`.
pub use rand;

/// The Earth's mean radius, for lengths that people read.
#[doc(hidden)]
pub const EARTH_KM: f64 = 6371.0;

/// The highest harmonic degree that can be evaluated or transformed.
pub const MAX_DEGREE: usize = 3000;

/// The highest dimension d of a sphere S^d.
pub const MAX_DIMENSION: usize = 32;
