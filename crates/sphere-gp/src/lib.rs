#![doc = include_str!("../README.md")]

mod algebra;
mod condition;
mod data;
mod error;
mod fit;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod format3;
mod lanes;
mod layout;
mod lookup;
mod model;
mod places;
mod strips;

pub use condition::predict::Posterior;
pub use data::Data;
pub use error::{Error, Result};
pub use faer::Mat;
pub use fit::params::ProcessParams;
pub use model::local::Persistence;
pub use model::parameters::{LocalField, Parameters};
pub use model::process::Process;
pub use sphere_core::Points;
pub use {sph_operators, sphere_core};

/// Pieces that the other sphericov crates share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::algebra::{dispatch, inverse};
    pub use crate::condition::krige::{Kriged, Whitened, gather, krige, krige_block};
    pub use crate::condition::law::Law;
    pub use crate::condition::layer::Layer;
    pub use crate::condition::plan::{DENSE, LayerSites, Planner, TargetBlock, around};
    pub use crate::condition::sites::{ERROR, NEVER, SiteList, SiteTable, TIME};
    pub use crate::data::within_step;
    pub use crate::fit::passes::LikelihoodPass;
    pub use crate::fit::refine::ProcessFit;
    pub use crate::fit::resample::Resampler;
    pub use crate::fit::rounds::FEWEST_FIELDS;
    pub use crate::layout::{Layout, visits};
    pub use crate::lookup::Lookup;
    pub use crate::model::anomalies::Anomalies;
    pub use crate::model::barrier::Barrier;
    pub use crate::model::mixing::MOST_VARIABLES;
    pub use crate::model::splines::Splines;
    pub use crate::places::{
        centre, evenly_spaced, extent, hash_place, hash_words, is_grid, is_in_share, spacing,
    };
    pub use crate::strips::Cholesky;
}
