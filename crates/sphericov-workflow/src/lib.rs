#![doc = include_str!("../README.md")]

mod average;
mod bootstrap;
mod demo;
mod describe;
mod diagnose;
mod distributed;
mod error;
mod evaluate;
mod fill;
mod fit;
mod joint;
mod memory;
mod modes;
mod places;
mod predict;
mod prepare;
mod quantity;
mod session;
mod simulate;
mod sites;
mod spectrum;
mod stretches;
mod suspects;
mod table;
mod targets;
mod validate;
#[doc(hidden)]
pub mod words;

pub use average::averages::Averages;
pub use average::options::{AverageOptions, Every, Over};
pub use bootstrap::BootstrapOptions;
pub use describe::{describe, describe_as_json};
pub use error::{Error, Result};
pub use evaluate::EvalOptions;
pub use fill::filling::Filling;
pub use fill::options::{FillOptions, FillWith, Mask};
pub use fit::options::FitOptions;
pub use modes::ModeOptions;
pub use places::Places;
pub use predict::PredictOptions;
pub use session::{Event, Session};
pub use simulate::{FieldKind, Simulation};
pub use sites::Sites;
pub use sphericov;
pub use sphericov_io::{self, Dataset, Grid, Input, Model, Output, Polygons, Query, Reader, Validation};
pub use sphericov_predict::Transform;

/// Pieces that the command and the Python package share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use sphericov_plot::report;

    pub use crate::demo::{Demo, demo};
    pub use crate::describe::{choices, short};
    pub use crate::distributed::plan::{Plan, WorkerRoom};
    pub use crate::distributed::steps::PilotChoices;
    pub use crate::fill::filling::Fitted;
    pub use crate::fill::fitting::Workers;
    pub use crate::fill::layers::{FillLayer, Unfitted};
    pub use crate::fill::observed::Observed;
    pub use crate::fill::plan::{Chunk, FillPlan};
    pub use crate::joint::variables::check_values;
    pub use crate::joint::{require_one_variable, validated};
    pub use crate::table::table;
    pub use crate::targets::check_targets;
    pub use crate::validate::validation_tables;
}
