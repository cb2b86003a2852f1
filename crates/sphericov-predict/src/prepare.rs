//! What is done to the values before their moments are estimated.

pub(crate) mod bounds;
mod contrasts;
pub(crate) mod daily;
pub(crate) mod direction;
mod latent;
pub(crate) mod preparation;
pub(crate) mod regression;
pub(crate) mod transform;
