//! From what a file calls a field to its key.

use super::calendar::DAY;
use super::{Calendar, Stamp};
use crate::Error;
use crate::error::quoted;

/// What a file calls a field.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Tag {
    Label(String),
    Step(i64),
    Date(Stamp),
}

impl std::fmt::Display for Tag {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Label(label) => label.fmt(f),
            Self::Step(step) => step.fmt(f),
            Self::Date(date) => date.fmt(f),
        }
    }
}

/// The length of a time step, parsed from `hour`, `day`, `week`, `month`, `year`, or a multiple such as `6h`, `10d`
/// or `3month`. Days start at midnight UTC and weeks on Monday; other multiples count from the first sample's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Period {
    unit: Unit,
    count: std::num::NonZeroU32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
enum Unit {
    Second,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

/// Each unit with its name, its letter, and its length in seconds or, for the last two, in months.
const UNITS: [(Unit, &str, &str, i64); 6] = [
    (Unit::Second, "second", "s", 1),
    (Unit::Hour, "hour", "h", 3600),
    (Unit::Day, "day", "d", DAY),
    (Unit::Week, "week", "w", 7 * DAY),
    (Unit::Month, "month", "mo", 1),
    (Unit::Year, "year", "y", 12),
];

impl std::str::FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (count, name) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let name = name.trim().to_lowercase();
        let unit = UNITS.iter().find(|unit| name == unit.2 || name.trim_end_matches('s') == unit.1);
        let period =
            unit.and_then(|unit| Self::new(unit.0, if count.is_empty() { 1 } else { count.parse().ok()? }));
        period.ok_or_else(|| {
            Error::Setting(format!(
                "{} is not a period; use day, week, month, year or a multiple such as 10d",
                quoted(text)
            ))
        })
    }
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = UNITS[self.unit as usize].1;
        if self.count.get() == 1 { f.write_str(name) } else { write!(f, "{} {name}s", self.count) }
    }
}

impl Period {
    fn new(unit: Unit, count: i64) -> Option<Self> {
        Some(Self { unit, count: u32::try_from(count).ok()?.try_into().ok()? })
    }

    fn length(self) -> i64 {
        UNITS[self.unit as usize].3 * i64::from(self.count.get())
    }

    fn is_monthly(self) -> bool {
        matches!(self.unit, Unit::Month | Unit::Year)
    }

    fn position(self, calendar: Calendar, stamp: Stamp) -> i64 {
        if self.is_monthly() { stamp.months() } else { calendar.seconds(stamp) }
    }

    /// The period of increasing, distinct stamps that are regular apart from gaps.
    fn regular(calendar: Calendar, stamps: &[Stamp]) -> Option<Self> {
        let spacing = |position: &dyn Fn(Stamp) -> i64| {
            let mut gaps: Vec<i64> =
                stamps.windows(2).map(|pair| position(pair[1]) - position(pair[0])).collect();
            gaps.sort_unstable();
            let common = gaps.iter().fold(0, |common, &gap| gcd(common, gap));
            (gaps[0] > 0 && gaps[gaps.len() / 2] <= 3 * common).then_some(common)
        };
        if stamps.len() < 2 {
            return Self::new(Unit::Day, 1);
        }
        let days = || stamps.iter().map(|stamp| stamp.day);
        match spacing(&Stamp::months)
            .filter(|_| days().max().zip(days().min()).is_some_and(|(last, first)| last - first <= 3))
        {
            Some(months) if months % 12 == 0 => Self::new(Unit::Year, months / 12),
            Some(months) => Self::new(Unit::Month, months),
            None => {
                let seconds = spacing(&|stamp| calendar.seconds(stamp)).filter(|&seconds| seconds >= 60)?;
                let unit = UNITS[..3].iter().rfind(|unit| seconds % unit.3 == 0)?;
                Self::new(unit.0, seconds / unit.3)
            }
        }
    }
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// How keys stand for fields.
#[derive(Debug, Clone, Copy, PartialEq, Default, serde::Serialize, serde::Deserialize)]
pub(crate) enum Axis {
    /// Independent fields, numbered in the order of their labels.
    #[default]
    Labels,
    /// A key is the file's step.
    Steps { per_year: Option<f64> },
    /// A key counts periods from the origin, which is in seconds or months as the period is.
    Dates { calendar: Calendar, period: Period, origin: i64 },
}

impl Axis {
    /// The axis for the stamps of `samples` samples, or what to tell the user.
    pub fn for_dates(
        calendar: Calendar,
        mut stamps: Vec<Stamp>,
        period: Option<Period>,
        samples: usize,
    ) -> Result<Self, String> {
        stamps.sort_unstable();
        stamps.dedup();
        let axis = |period: Period| {
            let first = period.position(calendar, stamps[0]);
            let unit = UNITS[period.unit as usize].3;
            let whole =
                if period.is_monthly() || DAY % period.length() != 0 { unit } else { period.length() };
            Self::Dates { calendar, period, origin: first - first.rem_euclid(whole) }
        };
        if let Some(period) = period
            .or_else(|| Period::regular(calendar, &stamps).filter(|_| stamps.len() < samples || samples < 3))
        {
            return Ok(axis(period));
        }
        let fields = |period: Period| {
            stamps
                .chunk_by(|a, b| axis(period).key(&Tag::Date(*a)) == axis(period).key(&Tag::Date(*b)))
                .count()
        };
        let periods = [Unit::Day, Unit::Week, Unit::Month, Unit::Year]
            .map(|unit| Period { unit, count: std::num::NonZeroU32::MIN });
        let period = periods
            .into_iter()
            .find(|&period| samples >= 20.min(samples.isqrt() / 3 + 1).max(2) * fields(period))
            .unwrap_or(periods[3]);
        let (fields, each) = (fields(period), samples / fields(period));
        Err(format!(
            "the time stamps are irregular, so they do not say which samples form a field; --period {period} would give {fields} fields of about {each} samples"
        ))
    }

    /// The key of a step or a date on an axis of that kind.
    pub fn key(self, tag: &Tag) -> Option<i64> {
        match (self, tag) {
            (Self::Steps { .. }, Tag::Step(step)) => Some(*step),
            (Self::Dates { calendar, period, origin }, Tag::Date(stamp)) => {
                Some(period.position(calendar, *stamp).saturating_sub(origin).div_euclid(period.length()))
            }
            _ => None,
        }
    }

    /// When a key's period starts, in the calendar's seconds.
    pub fn start(self, key: i64) -> Option<(Calendar, i64)> {
        let Self::Dates { calendar, period, origin } = self else { return None };
        let position = key.checked_mul(period.length())?.checked_add(origin)?;
        let seconds = if period.is_monthly() {
            calendar.seconds(Stamp::from_months(position.clamp(-(1 << 24), 1 << 24)))
        } else {
            position
        };
        Some((calendar, seconds.clamp(-(1 << 46), 1 << 46)))
    }

    /// The time of year in the middle of a key's period.
    pub fn season(self, key: i64) -> Option<f64> {
        if let Self::Steps { per_year } = self {
            return Some((key as f64 / per_year?).rem_euclid(1.0));
        }
        let (calendar, start) = self.start(key)?;
        let (_, end) = self.start(key.checked_add(1)?)?;
        Some(calendar.season(start.midpoint(end)))
    }

    pub fn calendar(self) -> Calendar {
        if let Self::Dates { calendar, .. } = self { calendar } else { Calendar::Standard }
    }
}
