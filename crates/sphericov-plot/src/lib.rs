#![doc = include_str!("../README.md")]

mod atlas;
mod canvas;
mod chart;
mod coast;
mod colour;
mod error;
mod figure;
mod frame;
mod land;
mod lengths;
mod report;
mod ticks;

pub use atlas::Atlas;
pub use canvas::Canvas;
pub use chart::Chart;
pub use colour::ColourScale;
pub use error::{Error, Result};
pub use figure::Figure;
pub use frame::Frame;
#[doc(hidden)]
pub use land::is_land;
#[doc(hidden)]
pub use lengths::in_km;
pub use report::report;
#[doc(hidden)]
pub use report::report_with;
pub use sphericov::{self, Point, Points, Region};
pub use sphericov_io::{self, Model};
