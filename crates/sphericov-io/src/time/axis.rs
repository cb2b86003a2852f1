//! From what a file calls a field to its key.

use super::calendar::{Calendar, DAY, Stamp};
use crate::Error;
use crate::error::quoted;

/// What a file calls a field.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) enum Tag {
    Label(String),
    Step(i64),
    Date(Stamp),
}

impl Tag {
    /// A label as it is compared: whole numbers in one spelling, and without the apostrophe that guards a formula.
    pub fn label(text: &str) -> Self {
        let whole = text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok());
        Self::Label(
            whole
                .or(text.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])))
                .unwrap_or(text)
                .to_owned(),
        )
    }

    /// The label of a file that is one field and does not say which.
    pub fn of_file(name: &str) -> Self {
        Self::Label(
            std::path::Path::new(name)
                .file_name()
                .map_or(name.into(), |name| name.to_string_lossy())
                .into_owned(),
        )
    }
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

    /// Whether every step starts on the hour.
    pub(crate) fn is_in_hours(self) -> bool {
        self.unit != Unit::Second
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
    /// The axis for the stamps of `samples` samples and whether its period was chosen, or what to tell the user.
    pub fn for_dates(
        calendar: Calendar,
        mut stamps: Vec<Stamp>,
        period: Option<Period>,
        samples: usize,
        choose: bool,
    ) -> Result<(Self, bool), String> {
        /// A chosen period leaves at least this many fields if it can, and is no longer than a month unless it must be.
        const LEAST_FIELDS: usize = 12;
        stamps.sort_unstable();
        stamps.dedup();
        let axis = |period: Period| {
            let first = period.position(calendar, stamps[0]);
            let unit = UNITS[period.unit as usize].3;
            let whole =
                if period.is_monthly() || DAY % period.length() != 0 { unit } else { period.length() };
            Self::Dates { calendar, period, origin: first - first.rem_euclid(whole) }
        };
        // Tracks are stamped to the minute or the hour, but so few samples make no field.
        let is_field = |period: &Period| {
            (stamps.len() < samples || samples < 3)
                && !(choose && period.length() < DAY && !period.is_monthly() && samples < 3 * stamps.len())
        };
        if let Some(period) = period.or_else(|| Period::regular(calendar, &stamps).filter(is_field)) {
            return Ok((axis(period), false));
        }
        let fields = |period: Period| {
            stamps
                .chunk_by(|a, b| axis(period).key(&Tag::Date(*a)) == axis(period).key(&Tag::Date(*b)))
                .count()
        };
        let lengths = [
            (Unit::Hour, 1),
            (Unit::Hour, 6),
            (Unit::Day, 1),
            (Unit::Week, 1),
            (Unit::Month, 1),
            (Unit::Year, 1),
        ];
        let periods: Vec<Period> =
            lengths.into_iter().filter_map(|(unit, count)| Period::new(unit, count)).collect();
        let least_samples = 20.min(samples.isqrt() / 3 + 1).max(2);
        let shortest = periods
            .iter()
            .position(|&period| samples >= least_samples * fields(period))
            .unwrap_or(periods.len() - 1);
        let longest = periods[..periods.len() - 1]
            .iter()
            .rposition(|&period| fields(period) >= LEAST_FIELDS)
            .unwrap_or(0);
        let period = periods[shortest.max(longest)];
        if choose {
            return Ok((axis(period), true));
        }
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

    /// How far into its step a date lies, from 0 to 1.
    pub fn fraction(self, tag: &Tag) -> f64 {
        let within = || {
            let (Tag::Date(stamp), key) = (tag, self.key(tag)?) else { return None };
            let (calendar, start) = self.start(key)?;
            let (_, end) = self.start(key.checked_add(1)?)?;
            Some((calendar.seconds(*stamp) - start) as f64 / (end - start).max(1) as f64)
        };
        within().unwrap_or(0.0).clamp(0.0, 1.0)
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

    /// The same time of day, and of the month if steps are months, so many steps later.
    pub fn moved(self, stamp: Stamp, steps: i64) -> Stamp {
        let Self::Dates { calendar, period, .. } = self else { return stamp };
        if !period.is_monthly() {
            return calendar.stamp(calendar.seconds(stamp) + steps * period.length());
        }
        let month =
            Stamp { second: stamp.second, ..Stamp::from_months(stamp.months() + steps * period.length()) };
        // The last day of a month stays the last.
        let most = if calendar.has(Stamp { day: stamp.day + 1, ..stamp }) { stamp.day } else { 31 };
        (1..=most).rev().map(|day| Stamp { day, ..month }).find(|own| calendar.has(*own)).unwrap_or(month)
    }

    /// The same for a date or a step.
    pub fn later(self, tag: &Tag, steps: i64) -> Tag {
        match tag {
            Tag::Date(stamp) => Tag::Date(self.moved(*stamp, steps)),
            Tag::Step(step) => Tag::Step(step + steps),
            Tag::Label(_) => tag.clone(),
        }
    }

    /// Whether a step is a day or longer, so that it follows the clock on the wall.
    pub fn is_in_days(self) -> bool {
        matches!(self, Self::Dates { period, .. } if period.is_monthly() || period.length() % DAY == 0)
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
