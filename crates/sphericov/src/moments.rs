//! Smoothing products of samples: one path for lag 0 and lag h, and for every operator.

mod by_field;
mod by_place;
pub(crate) mod coefficients;
mod design;
mod exact;
mod exact_product;
mod hyperbolic_cross;
mod low_rank;
pub(crate) mod pairs;
pub(crate) mod select;
pub(crate) mod solve;
mod system;
pub(crate) mod task;
pub(crate) mod workload;
mod folds;
pub(crate) mod isotropic;
mod pilot;
pub(crate) mod shrunk;
