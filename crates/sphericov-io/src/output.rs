//! Results, and the formats that they are written in.

mod classic;
mod copy;
mod csv;
pub(crate) mod ending;
pub(crate) mod filled;
mod fits;
pub(crate) mod form;
pub(crate) mod geotiff;
mod layout;
mod netcdf;
pub(crate) mod results;
mod schema;
mod spool;
mod types;
