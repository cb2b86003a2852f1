//! Fitting what a predictor adds to the model.

mod calibration;
pub(crate) mod fit;
mod leverage;
mod network;
mod seasons;
mod shrinkage;
mod words;
