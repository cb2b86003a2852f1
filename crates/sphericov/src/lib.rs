#![doc = include_str!("../README.md")]

mod bootstrap;
mod covariance;
mod error;
mod expansion;
mod far_field;
mod features;
mod folds;
mod kernel;
mod ladder;
mod landmarks;
mod mean;
mod modes;
mod moments;
mod options;
mod projection;
mod region;
mod samples;
mod search;
mod settings;
mod summary;
mod surface;

pub use bootstrap::{Bootstrap, Interval, Intervals};
pub use covariance::{Covariance, CovarianceParams};
pub use error::{Error, Result};
pub use faer::Mat;
pub use mean::{Mean, MeanParams};
pub use modes::{Domain, Modes, Score};
pub use options::{Centering, Folds, Penalty, Progress, Solver};
pub use region::Region;
pub use samples::{Field, Samples, SamplesBuilder};
pub use sph_operators::{Matern, Operator, Sobolev, Wendland};
pub use sphere_core::{Point, Points};
pub use summary::Summary;
pub use surface::Surface;

/// Pieces that the other sphericov crates and the benchmarks share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use sph_operators::Kernel;

    pub use crate::expansion::Expansion;
    pub use crate::features::Features;
    pub use crate::folds::field_folds;
    pub use crate::kernel::{Tile, shuffled};
    pub use crate::landmarks::Landmarks;
    pub use crate::moments::workload::{Workload, exact_product, low_rank_product};
    pub use crate::search::extent;
    pub use crate::settings::Monitor;
}
