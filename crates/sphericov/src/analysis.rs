//! What is read off a fitted covariance: modes with their errors, and spectra.

mod angular;
mod autoregression;
pub(crate) mod cells;
pub(crate) mod errors;
pub(crate) mod joint;
pub(crate) mod modes;
mod varimax;
