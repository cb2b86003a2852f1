//! The Gaussian model: a mean, and anomalies about it.

pub(crate) mod climate;
pub(crate) mod law;
pub(crate) mod network;
pub(crate) mod process;
pub(crate) mod seasons;
