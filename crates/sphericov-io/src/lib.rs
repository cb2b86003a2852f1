#![doc = include_str!("../README.md")]

mod atomic;
mod dataset;
mod error;
mod grid;
pub mod limits;
mod model;
mod netcdf;
mod observations;
mod output;
mod query;
mod reader;
mod source;
mod table;
mod time;

pub use atomic::write_atomically;
pub use dataset::{Dataset, Description, FieldKeys};
pub use error::{Error, Result};
pub use grid::Grid;
pub use model::Model;
pub use output::Output;
pub use query::Query;
pub use reader::{Angles, DateOrder, DecimalMark, Reader};
pub use sphericov::{self, Covariance, Points, Samples};
pub use sphericov_predict::{self, Predictor};
pub use time::Period;
