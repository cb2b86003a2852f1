//! The fitted second moments, and what is computed from them.

mod amplitude;
pub(crate) mod bootstrap;
pub(crate) mod estimate;
pub(crate) mod fit;
pub(crate) mod modes;
mod problem;
pub(crate) mod projection;
pub(crate) mod surface;
