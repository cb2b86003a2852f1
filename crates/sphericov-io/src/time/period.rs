//! The length of a time step.

use super::calendar::{Calendar, DAY, Stamp};
use crate::Error;
use crate::error::quoted;

/// The length of a time step, parsed from `hour`, `day`, `week`, `month`, `year`, `dekad`, a multiple such as `6h`, `10d`
/// or `3month`, or a whole number for times that are whole numbers. `8 days of the year` start again each January, as
/// composites do. Days start at midnight UTC and weeks on Monday; other multiples count from the first sample's.
///
/// ```
/// # use sphericov_io::*;
/// assert!("10d".parse::<Period>().is_ok() && "soon".parse::<Period>().is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Period {
    pub(crate) unit: Unit,
    pub(crate) count: std::num::NonZeroU32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Unit {
    Second,
    Hour,
    Day,
    Week,
    Month,
    Year,
    /// Days that are counted afresh in each year, or in each month. The last step takes what is left.
    DayOfYear,
    DayOfMonth,
    /// Of times that are whole numbers.
    Step,
}

/// Each unit with its name, what follows that, its letters, and its length in seconds or months.
const UNITS: [(Unit, &str, &str, &str, i64); 9] = [
    (Unit::Second, "second", "", "s", 1),
    (Unit::Hour, "hour", "", "h", 3600),
    (Unit::Day, "day", "", "d", DAY),
    (Unit::Week, "week", "", "w", 7 * DAY),
    (Unit::Month, "month", "", "mo", 1),
    (Unit::Year, "year", "", "y", 12),
    (Unit::DayOfYear, "day", " of the year", "doy", DAY),
    (Unit::DayOfMonth, "day", " of the month", "dom", DAY),
    (Unit::Step, "step", "", "", 1),
];

impl std::str::FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (count, name) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let (name, count) =
            (name.trim().to_lowercase(), if count.is_empty() { Some(1) } else { count.parse::<u32>().ok() });
        let is_named = |unit: &&(Unit, &str, &str, &str, i64)| {
            name == unit.3 || name.strip_suffix(unit.2).is_some_and(|own| own.trim_end_matches('s') == unit.1)
        };
        let (unit, factor) = match name.trim_end_matches('s') {
            "dekad" => (Some(Unit::DayOfMonth), 10),
            "min" | "minute" => (Some(Unit::Second), 60),
            _ => (UNITS.iter().find(is_named).map(|unit| unit.0).filter(|_| !text.is_empty()), 1),
        };
        unit.zip(count).and_then(|(unit, count)| Self::new(unit, factor * i64::from(count))).ok_or_else(
            || {
                Error::Setting(format!(
                    "{} is not a period; use day, week, month, year or a multiple such as 10d",
                    quoted(text)
                ))
            },
        )
    }
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (_, name, rest, ..) = UNITS[self.unit as usize];
        if self.count.get() == 1 {
            write!(f, "{name}{rest}")
        } else {
            write!(f, "{} {name}s{rest}", self.count)
        }
    }
}

impl Period {
    pub(super) fn new(unit: Unit, count: i64) -> Option<Self> {
        Some(Self { unit, count: u32::try_from(count).ok()?.try_into().ok()? })
    }

    /// In the longest unit that measures it.
    pub(super) fn of_seconds(seconds: i64) -> Option<Self> {
        UNITS[..3]
            .iter()
            .rfind(|unit| seconds % unit.4 == 0)
            .and_then(|unit| Self::new(unit.0, seconds / unit.4))
    }

    pub(super) fn of_months(months: i64) -> Option<Self> {
        if months % 12 == 0 { Self::new(Unit::Year, months / 12) } else { Self::new(Unit::Month, months) }
    }

    /// The whole numbers in a step, if it is for times that are such.
    pub(crate) fn stride(self) -> Option<i64> {
        (self.unit == Unit::Step).then_some(self.count.get().into())
    }

    /// The steps in the year or the month in which they start again.
    fn parts(self) -> Option<i64> {
        let days = match self.unit {
            Unit::DayOfYear => 365,
            Unit::DayOfMonth => 30,
            _ => return None,
        };
        Some(((2 * days / i64::from(self.count.get()) + 1) / 2).max(1))
    }

    /// Its seconds, if it always has as many.
    pub(super) fn seconds(self) -> Option<i64> {
        matches!(self.unit, Unit::Second | Unit::Hour | Unit::Day | Unit::Week).then(|| self.length())
    }

    /// In the measure of [`Period::position`].
    pub(super) fn length(self) -> i64 {
        self.parts().map_or(UNITS[self.unit as usize].4 * i64::from(self.count.get()), |_| 1)
    }

    /// Whether every step starts on the hour.
    pub(crate) fn is_in_hours(self) -> bool {
        self.unit != Unit::Second
    }

    pub(super) fn is_monthly(self) -> bool {
        matches!(self.unit, Unit::Month | Unit::Year)
    }

    /// Where a time lies, in seconds, in months, or in steps that start again.
    pub(super) fn position(self, calendar: Calendar, stamp: Stamp) -> i64 {
        let Some(parts) = self.parts() else {
            return if self.is_monthly() { stamp.months() } else { calendar.seconds(stamp) };
        };
        let (whole, months) =
            if self.unit == Unit::DayOfYear { (stamp.year, 12) } else { (stamp.months(), 1) };
        let days = (calendar.seconds(stamp) - calendar.seconds(Stamp::from_months(whole * months))) / DAY;
        whole * parts + (days / i64::from(self.count.get())).min(parts - 1)
    }

    /// When a position starts, in the calendar's seconds.
    pub(super) fn start(self, calendar: Calendar, position: i64) -> i64 {
        let month = |months: i64| calendar.seconds(Stamp::from_months(months.clamp(-(1 << 24), 1 << 24)));
        let Some(parts) = self.parts() else {
            return if self.is_monthly() { month(position) } else { position };
        };
        let months =
            position.div_euclid(parts).saturating_mul(if self.unit == Unit::DayOfYear { 12 } else { 1 });
        month(months) + position.rem_euclid(parts) * i64::from(self.count.get()) * DAY
    }

    /// The position from which steps are counted, if this is the first time.
    pub(super) fn origin(self, calendar: Calendar, first: Stamp) -> i64 {
        let unit = self.parts().map_or(UNITS[self.unit as usize].4, |_| 1);
        let (first, whole) = (
            self.position(calendar, first),
            self.seconds().filter(|length| DAY % length == 0).unwrap_or(unit),
        );
        first - first.rem_euclid(whole)
    }
}
