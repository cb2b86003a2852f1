//! Predictions and draws from the model, each conditioned on the samples that matter most to it.

pub(crate) mod block;
pub(crate) mod draw;
pub(crate) mod given;
pub(crate) mod judge;
mod pieces;
mod precision;
mod stations;
pub(crate) mod sums;
