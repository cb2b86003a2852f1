//! What is done to the values before their moments are estimated.

mod contrasts;
pub(crate) mod preparation;
mod regression;
pub(crate) mod transform;
