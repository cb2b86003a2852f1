//! NetCDF files, and arrays in memory that follow the same conventions.

pub(crate) mod argo;
pub(crate) mod arrays;
pub(crate) mod blocks;
pub(crate) mod cells;
pub(crate) mod cube;
pub(crate) mod field_dimension;
pub(crate) mod file;
mod flags;
mod indexer;
pub(crate) mod joined;
pub(crate) mod listing;
mod mapping;
mod places;
mod roles;
pub(crate) mod stored;
mod times;
pub(crate) mod unpack;
