//! Conditioning a law on samples, at a cost that is linear in the samples and in the targets.

mod cube;
pub(crate) mod krige;
pub(crate) mod law;
pub(crate) mod layer;
pub(crate) mod plan;
pub(crate) mod predict;
pub(crate) mod sites;
