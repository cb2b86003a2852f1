//! Model format 2: its frozen structs, and the law that its predictors had. Nothing fits that law any more.

pub(crate) mod components;
pub(crate) mod law;
mod pairs;
#[cfg(feature = "serde")]
mod stored;

#[cfg(feature = "serde")]
pub use stored::*;
