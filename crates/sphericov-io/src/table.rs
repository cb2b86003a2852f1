//! Tables, as delimited text or as columns in memory.

pub(crate) mod body;
pub(crate) mod cells;
mod clock_columns;
pub(crate) mod coordinates;
mod decimal;
pub(crate) mod details;
pub(crate) mod extras;
pub(crate) mod fields;
mod lines;
mod reshape;
pub(crate) mod rows;
pub(crate) mod samples;
mod station_list;
pub(crate) mod typed;
mod wide;
