//! The predictor of model format 1, which is no longer fitted. It is kept so that those files give the same answers.

pub(crate) mod conditioned;
mod kriging;
pub(crate) mod model;
pub(crate) mod sites;
pub(crate) mod spread;
