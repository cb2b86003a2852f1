//! What is done to the values before their moments are estimated.

mod contrasts;
pub(crate) mod preparation;
pub(crate) mod regression;
pub(crate) mod transform;
