//! The mean: its splines, their selection and their solvers.

pub(crate) mod estimate;
pub(crate) mod fine;
pub(crate) mod fit;
mod neighbourhood;
pub(crate) mod pooled;
pub(crate) mod select;
pub(crate) mod solve;
pub(crate) mod wave;
