#![doc = include_str!("../README.md")]

mod conditioned;
mod kriging;
mod predictor;
mod sites;
mod spread;
mod train;

pub use conditioned::{Conditioned, Prediction};
pub use predictor::{Predictor, PredictorParams, PredictorSummary};
pub use sphericov::{Error, Result};
