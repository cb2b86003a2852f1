#![doc = include_str!("../README.md")]

mod conditioned;
mod kriging;
mod predictor;
mod sites;
mod spread;
mod train;

pub use conditioned::{Conditioned, Prediction};
pub use predictor::{Predictor, PredictorParams, PredictorSummary};
pub use sphericov::{self, Covariance, Error, Mat, Points, Progress, Result, Samples};
