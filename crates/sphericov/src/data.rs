//! The samples, and the geometry of their places.

mod clouds;
pub(crate) mod degrees;
pub(crate) mod detail;
pub(crate) mod mesh;
pub(crate) mod places;
pub(crate) mod region;
pub(crate) mod samples;
pub(crate) mod stations;
pub(crate) mod window;
