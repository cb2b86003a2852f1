//! The mean: its splines, their selection and their solvers.

pub(crate) mod estimate;
pub(crate) mod fit;
pub(crate) mod fine;
mod neighbourhood;
mod pooled;
pub(crate) mod select;
pub(crate) mod solve;
mod split;
pub(crate) mod wave;
