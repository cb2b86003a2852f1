//! Dates, calendars, and the grouping of time stamps into steps.

mod axis;
mod calendar;
mod spelling;

pub use axis::Period;
pub(crate) use axis::{Axis, Tag};
pub(crate) use calendar::{Calendar, Stamp, TimeUnits};
pub(crate) use spelling::parse_times;
