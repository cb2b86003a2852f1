//! Tables, as delimited text or as columns in memory.

pub(crate) mod body;
pub(crate) mod cells;
pub(crate) mod coordinates;
mod decimal;
pub(crate) mod details;
pub(crate) mod extras;
pub(crate) mod fields;
mod lines;
pub(crate) mod rows;
pub(crate) mod samples;
pub(crate) mod typed;
