//! A fit as passes over partitions of the fields, each pass a sum that can be merged.

pub(crate) mod census;
pub(crate) mod centre;
pub(crate) mod mean;
mod mean_sums;
pub(crate) mod partition;
mod place_table;
pub(crate) mod record;
pub(crate) mod request;
mod sketch;
pub(crate) mod sums;
