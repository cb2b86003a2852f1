#![doc = include_str!("../README.md")]

mod design;
mod dynamics;
mod error;
mod field;
mod pair;
mod truth;

pub use design::Design;
pub use dynamics::Dynamics;
pub use error::{Error, Result};
pub use field::RandomField;
pub use pair::FieldPair;
pub use sphericov::{self, Kernel, Mat, Mean, Operator, Points, Samples, Surface};
pub use truth::Truth;
