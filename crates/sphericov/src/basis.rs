//! Kernel matrices, sums of kernel translates, and low-rank bases made of them.

pub(crate) mod direct;
pub(crate) mod expansion;
pub(crate) mod far_field;
pub(crate) mod features;
pub(crate) mod kernel;
pub(crate) mod landmarks;
pub(crate) mod truncation;
