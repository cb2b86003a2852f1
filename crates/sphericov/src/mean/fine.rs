//! The fine part of an automatic mean: what its smooth splines leave, kriged from the nearest places.

pub(crate) mod field;
pub(crate) mod fit;
pub(crate) mod law;
pub(crate) mod network;
