#![doc = include_str!("../README.md")]

mod conjugate_gradient;
#[doc(hidden)]
pub mod dense;
mod error;
mod gram;
mod observer;
mod pivoted;
mod preconditioner;
mod problem;
mod scaling;
mod shifted;
mod solution;
mod space;
mod sparse_inverse;
mod subspace;

pub use conjugate_gradient::ConjugateGradient;
pub use error::{Error, Result};
pub use gram::{Gram, MatrixFree};
pub use observer::{Control, Iteration, Observer};
pub use pivoted::{Entries, PivotedCholesky};
pub use preconditioner::{Diagonal, Identity, LowRank, Preconditioner};
pub use problem::Problem;
pub use solution::Solution;
pub use space::HilbertSpace;
pub use sparse_inverse::SparseInverse;
#[doc(hidden)]
pub use subspace::Subspace;
pub use {faer, sprs};
