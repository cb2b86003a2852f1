//! Fitting the model.

mod basis;
mod calibration;
mod dynamics;
pub(crate) mod fit;
mod groups;
mod likelihood;
mod network;
mod objective;
mod search;
mod state;
