#![doc = include_str!("../README.md")]

mod analysis;
mod basis;
mod config;
mod covariance;
mod data;
mod error;
#[doc(hidden)]
pub mod format2;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod format3;
mod mean;
mod moments;
mod passes;
mod selection;

pub use analysis::errors::{ModeErrors, ModeSummary};
pub use analysis::joint::JointModes;
pub use analysis::modes::{ModeAnalysis, ModeParams};
pub use config::options::{Centering, Estimator, Folds, Penalty, Progress, Solver};
pub use config::summary::Summary;
pub use covariance::bootstrap::{Bootstrap, Interval, Intervals};
pub use covariance::cross::CrossCovariance;
pub use covariance::estimate::Covariance;
pub use covariance::fit::CovarianceParams;
pub use covariance::modes::{Domain, Modes, Score};
pub use covariance::partitioned::Choices;
pub use covariance::surface::Surface;
pub use data::detail::Detail;
pub use data::region::Region;
pub use data::samples::{Field, Samples, SamplesBuilder};
pub use error::{Error, Result};
pub use faer::Mat;
pub use mean::estimate::Mean;
pub use mean::fit::MeanParams;
pub use passes::partition::{Partition, Partitions};
pub use passes::request::{Pass, Update};
pub use passes::sums::Sums;
pub use sph_operators::{Kernel, Matern, Operator, Sobolev, Wendland};
pub use sphere_core::{Point, Points};
pub use {rkhs_solve, sph_operators, sphere_core, sphere_gp};

/// Pieces that the other sphericov crates and the benchmarks share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::basis::expansion::Expansion;
    pub use crate::basis::features::Features;
    pub use crate::basis::landmarks::Landmarks;
    pub use crate::config::monitor::Monitor;
    pub use crate::data::places::{evenly_spaced, extent, hash_place, hash_words, is_in_share, shuffled};
    pub use crate::data::window::Window;
    pub use crate::mean::fine::field::MeanTerms;
    pub use crate::mean::select::smooth_freedom;
    pub use crate::mean::wave::most_harmonics;
    pub use crate::moments::workload::{Workload, exact_product, low_rank_product};
    pub use crate::selection::folds::field_folds;
}
