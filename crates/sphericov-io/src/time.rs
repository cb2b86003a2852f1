//! Dates, calendars, and the grouping of time stamps into steps.

mod axis;
mod calendar;
mod clock;
mod parts;
mod period;
mod respelling;
mod spelling;
mod units;

pub(crate) use axis::{FieldAxis, Tag};
pub(crate) use calendar::{Calendar, Stamp};
pub(crate) use clock::{Stamps, far_stamp};
pub(crate) use parts::{month_named, time_of_day};
pub use period::Period;
pub(crate) use period::Unit;
pub(crate) use respelling::respelled;
pub(crate) use spelling::parse_times;
pub(crate) use units::TimeUnits;
