//! The model: its components, and the covariance that they add up to.

pub(crate) mod anomalies;
pub(crate) mod barrier;
pub(crate) mod ellipse;
pub(crate) mod gradient;
pub(crate) mod local;
pub(crate) mod mixing;
pub(crate) mod pairs;
pub(crate) mod parameters;
pub(crate) mod process;
pub(crate) mod scores;
pub(crate) mod shape;
pub(crate) mod splines;
