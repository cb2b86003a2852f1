//! The fitted second moments, and what is computed from them.

mod assembly;
pub(crate) mod automatic;
pub(crate) mod bootstrap;
pub(crate) mod cross;
mod eigenfunctions;
pub(crate) mod estimate;
pub(crate) mod fit;
mod joint;
pub(crate) mod modes;
pub(crate) mod partitioned;
mod parts;
mod problem;
pub(crate) mod projection;
mod redraw;
pub(crate) mod smoothed;
pub(crate) mod surface;
