//! Dates, calendars, and the grouping of time stamps into steps.

mod axis;
mod calendar;
mod parts;
mod respelling;
mod spelling;
mod units;

pub use axis::Period;
pub(crate) use axis::{Axis, Tag, Unit};
pub(crate) use calendar::{Calendar, Stamp};
pub(crate) use parts::time_of_day;
pub(crate) use respelling::respelled;
pub(crate) use spelling::parse_times;
pub(crate) use units::TimeUnits;
