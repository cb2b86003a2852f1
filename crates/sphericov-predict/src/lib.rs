#![doc = include_str!("../README.md")]

mod conditioned;
mod format1;
#[doc(hidden)]
pub mod format2;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod format3;
mod krige;
mod model;
mod params;
mod prediction;
mod predictor;
mod prepare;
mod screen;
mod sum;
mod summary;
mod train;

pub use conditioned::{Conditioned, Draws};
pub use params::PredictorParams;
pub use prediction::{Prediction, Targets};
pub use predictor::Predictor;
pub use prepare::preparation::{Preparation, PreparationParams};
pub use prepare::transform::Transform;
pub use sphericov::{self, Covariance, Error, Mat, Points, Progress, Result, Samples};
pub use sum::Total;
pub use summary::PredictorSummary;

/// Pieces that the other sphericov crates share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::krige::judge::Check;
    pub use crate::prediction::NORMAL_95;
    pub use crate::screen::{Fault, Screening};
    pub use crate::sum::{Running, RunningArea, StepSum, Summands};
}
