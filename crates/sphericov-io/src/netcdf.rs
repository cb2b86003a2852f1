//! NetCDF files, and arrays in memory that follow the same conventions.

pub(crate) mod argo;
pub(crate) mod arrays;
pub(crate) mod cells;
pub(crate) mod cube;
pub(crate) mod file;
mod indexer;
mod places;
mod roles;
mod times;
mod unpack;
