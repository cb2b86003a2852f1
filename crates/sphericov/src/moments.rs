//! Smoothing products of samples: one path for lag 0 and lag h, and for every operator.

mod by_field;
mod by_place;
pub(crate) mod coefficients;
mod design;
pub(crate) mod equations;
mod exact;
mod exact_product;
mod folds;
mod hyperbolic_cross;
pub(crate) mod low_rank;
pub(crate) mod pairs;
mod pilot;
mod precision;
pub(crate) mod products;
pub(crate) mod select;
pub(crate) mod solve;
mod system;
pub(crate) mod task;
pub(crate) mod workload;
