//! The mean: its splines, their selection and their solvers.

pub(crate) mod estimate;
pub(crate) mod fit;
mod local;
mod pooled;
mod select;
pub(crate) mod solve;
mod split;
pub(crate) mod wave;
