//! What a fit is told, and what it records of its choices.

pub(crate) mod monitor;
pub(crate) mod options;
pub(crate) mod settings;
pub(crate) mod summary;
