//! From what a file calls a field to its key.

use super::calendar::{Calendar, DAY, Stamp};
use super::period::Period;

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

/// How keys stand for fields.
#[derive(Debug, Clone, Copy, PartialEq, Default, serde::Serialize, serde::Deserialize)]
pub(crate) enum FieldAxis {
    /// Independent fields, numbered in the order of their labels.
    #[default]
    Labels,
    /// A key counts strides from the origin, in the file's whole numbers.
    Steps { per_year: Option<f64>, stride: i64, origin: i64 },
    /// A key counts periods from the origin, which is a position of the period's. Each starts `early` seconds before the
    /// time that it is named for, as a local day may.
    Dates { calendar: Calendar, period: Period, origin: i64, early: i64 },
}

impl FieldAxis {
    /// On which a key is the file's step.
    pub fn steps(per_year: Option<f64>) -> Self {
        Self::Steps { per_year, stride: 1, origin: 0 }
    }

    /// The key of a step or a date on an axis of that kind.
    pub fn key(self, tag: &Tag) -> Option<i64> {
        match (self, tag) {
            (Self::Steps { stride, origin, .. }, Tag::Step(step)) => {
                step.saturating_sub(origin).checked_div_euclid(stride)
            }
            (Self::Dates { calendar, period, origin, early }, &Tag::Date(stamp)) => {
                let stamp = if early == 0 {
                    stamp
                } else {
                    calendar.stamp(calendar.seconds(stamp).saturating_add(early))
                };
                Some(period.position(calendar, stamp).saturating_sub(origin).div_euclid(period.length()))
            }
            _ => None,
        }
    }

    /// The whole number that a key's step starts at.
    pub fn number(self, key: i64) -> i64 {
        if let Self::Steps { stride, origin, .. } = self {
            key.saturating_mul(stride).saturating_add(origin)
        } else {
            key
        }
    }

    /// The seconds from the start of a date's step to it, and from it to the end.
    pub fn margins(self, stamp: Stamp) -> Option<[i64; 2]> {
        let key = self.key(&Tag::Date(stamp))?;
        let ((calendar, start), (_, end)) = (self.start(key)?, self.start(key.checked_add(1)?)?);
        let seconds = calendar.seconds(stamp).saturating_add(self.early());
        Some([seconds.saturating_sub(start), end.saturating_sub(seconds)])
    }

    /// The share of a step by which two dates lie differently within theirs, measured from the start or from the end.
    pub fn movement(self, [one, other]: [Stamp; 2]) -> Option<f64> {
        let ([a, b], [c, d]) = (self.margins(one)?, self.margins(other)?);
        Some((a - c).abs().min((b - d).abs()) as f64 / (a + b).max(1) as f64)
    }

    pub fn early(self) -> i64 {
        if let Self::Dates { early, .. } = self { early } else { 0 }
    }

    /// How far into a step the time lies that it is named for.
    pub fn named_fraction(self, key: i64) -> f64 {
        self.start(key).map_or(0.0, |(calendar, start)| self.fraction(&Tag::Date(calendar.stamp(start))))
    }

    /// How far into its step a time lies, from 0 to 1.
    pub fn fraction(self, tag: &Tag) -> f64 {
        let found = match (self, tag) {
            (_, &Tag::Date(stamp)) => {
                self.margins(stamp).map(|[since, until]| since as f64 / (since + until).max(1) as f64)
            }
            (Self::Steps { stride, origin, .. }, Tag::Step(step)) => {
                step.saturating_sub(origin).checked_rem_euclid(stride).map(|rest| rest as f64 / stride as f64)
            }
            _ => None,
        };
        found.unwrap_or(0.0).clamp(0.0, 1.0)
    }

    /// The time that a key's period is named for, in the calendar's seconds.
    pub fn start(self, key: i64) -> Option<(Calendar, i64)> {
        let Self::Dates { calendar, period, origin, .. } = self else { return None };
        let position = key.checked_mul(period.length())?.checked_add(origin)?;
        Some((calendar, period.start(calendar, position).clamp(-(1 << 46), 1 << 46)))
    }

    /// The same time within a step, so many steps later.
    pub fn moved(self, stamp: Stamp, steps: i64) -> Stamp {
        let Self::Dates { calendar, period, .. } = self else { return stamp };
        if period.is_monthly() {
            let month = Stamp {
                second: stamp.second,
                ..Stamp::from_months(stamp.months() + steps * period.length())
            };
            // The last day of a month stays the last.
            let most = if calendar.has(Stamp { day: stamp.day + 1, ..stamp }) { stamp.day } else { 31 };
            return (1..=most)
                .rev()
                .map(|day| Stamp { day, ..month })
                .find(|own| calendar.has(*own))
                .unwrap_or(month);
        }
        let later = || {
            let (key, [since, until]) = (self.key(&Tag::Date(stamp))? + steps, self.margins(stamp)?);
            let (start, end) = (self.start(key)?.1, self.start(key + 1)?.1);
            // So does that of any step whose length varies.
            let seconds =
                if until <= DAY || start + since >= end { end - until.min(DAY) } else { start + since };
            Some(calendar.stamp(seconds - self.early()))
        };
        later().unwrap_or(stamp)
    }

    /// The same for a date or a step.
    pub fn later(self, tag: &Tag, steps: i64) -> Tag {
        match tag {
            Tag::Date(stamp) => Tag::Date(self.moved(*stamp, steps)),
            Tag::Step(step) => Tag::Step(step + self.number(steps) - self.number(0)),
            Tag::Label(_) => tag.clone(),
        }
    }

    /// Whether a step is a day or longer, so that it follows the clock on the wall.
    pub fn is_in_days(self) -> bool {
        matches!(self, Self::Dates { period, .. } if period.seconds().is_none_or(|length| length % DAY == 0))
    }

    /// The time of year in the middle of a key's period.
    pub fn season(self, key: i64) -> Option<f64> {
        if let Self::Steps { per_year, .. } = self {
            return Some((key as f64 / per_year?).rem_euclid(1.0));
        }
        let (calendar, start) = self.start(key)?;
        let (_, end) = self.start(key.checked_add(1)?)?;
        Some(calendar.season(start.midpoint(end)))
    }

    /// The date in the middle of a key's period.
    pub fn middle(self, key: i64) -> Option<Stamp> {
        let (calendar, start) = self.start(key)?;
        Some(calendar.stamp(start.midpoint(self.start(key.checked_add(1)?)?.1)))
    }

    /// Periods of so many months in the same calendar. Those of three start in December.
    pub fn in_months(self, months: i64) -> Option<Self> {
        let Self::Dates { calendar, .. } = self else { return None };
        Some(Self::Dates {
            calendar,
            period: Period::of_months(months)?,
            origin: -i64::from(months == 3),
            early: 0,
        })
    }

    pub fn calendar(self) -> Calendar {
        if let Self::Dates { calendar, .. } = self { calendar } else { Calendar::Standard }
    }
}
