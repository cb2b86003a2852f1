#![doc = include_str!("../README.md")]

mod atomic;
mod dataset;
mod error;
mod exhibits;
mod grid;
mod input;
pub mod limits;
mod model;
mod netcdf;
mod observations;
mod origins;
mod output;
mod polygons;
mod profiles;
mod projection;
mod query;
mod raster;
mod read;
mod record;
mod roles;
mod sentinels;
mod settings;
mod sheet;
mod source;
mod table;
mod time;
mod units;

pub use atomic::{check_writable, write_atomically};
pub use dataset::{Dataset, Description, FieldKeys};
pub use error::{Error, Result};
pub use exhibits::{Score, Validation};
pub use grid::Grid;
pub use input::Input;
pub use model::Model;
pub use netcdf::cells::Cells;
pub use output::results::Output;
pub use polygons::Polygons;
pub use query::Query;
use record::MapRecord;
pub use settings::{Angles, DateOrder, DecimalMark, Reader};
pub use sphericov::{self, Covariance, Points, Samples};
pub use sphericov_predict::{self, Predictor, Preparation};
pub use time::Period;

/// Pieces that the other sphericov crates share. Not part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use netcdf_reader::{NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable};

    pub use crate::dataset::{Declared, WholeRecord};
    pub use crate::exhibits::{Preview, PreviewFrame, Series, Suspect};
    pub use crate::netcdf::arrays::Arrays;
    pub use crate::netcdf::field_dimension::FieldDimension;
    pub use crate::netcdf::unpack::{IN_MEMORY, is_packing};
    pub use crate::observations::piece::{Agreement, Piece, PieceSelection};
    pub use crate::observations::survey::{Outline, Survey};
    pub use crate::output::ending::check_ending;
    pub use crate::output::filled::FilledFile;
    pub use crate::output::form::{FillForm, Heading, Outcome, Quantity};
    pub use crate::output::geotiff::companion;
    pub use crate::polygons::Area;
    pub use crate::record::{MapRecord, MapStep};
    pub use crate::sheet::{Sheet, SheetRow};
    pub use crate::source::foreign_format;
    pub use crate::table::body::Column;
    pub use crate::table::typed::Typed;
}
