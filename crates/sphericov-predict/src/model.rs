//! The Gaussian model: a mean, and anomalies that are a sum of components.

pub(crate) mod climate;
pub(crate) mod component;
pub(crate) mod components;
pub(crate) mod law;
pub(crate) mod network;
pub(crate) mod pairs;
pub(crate) mod process;
pub(crate) mod sites;
