//! One date or time of day, as people write it.

use super::calendar::{Calendar, Stamp};
use crate::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const FILLERS: [&str; 12] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
    "st",
    "nd",
    "rd",
    "of",
    "z",
];

/// A date taken apart: its numbers with their digit counts, its month if named, and its time of day in UTC.
pub(super) struct Parts {
    numbers: Vec<(i64, usize)>,
    month: Option<i64>,
    seconds: i64,
}

fn runs(text: &str, member: fn(char) -> bool) -> impl Iterator<Item = &str> {
    text.split(move |c| !member(c)).filter(|run| !run.is_empty())
}

/// The number of a month, from three or more letters of its English name.
pub(crate) fn month_named(word: &str) -> Option<i64> {
    MONTHS
        .iter()
        .zip(1..)
        .find(|own| word.len() >= 3 && own.0.starts_with(&word.to_lowercase()))
        .map(|own| own.1)
}

impl Parts {
    pub(super) fn new(text: &str) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let between_digits = |&(i, _): &(usize, &str)| {
            text[..i].ends_with(char::is_numeric) && text[i + 1..].starts_with(char::is_numeric)
        };
        let (date, clock) = match (text.match_indices('t').find(between_digits), text.find(':')) {
            (Some((i, _)), _) => (&text[..i], &text[i + 1..]),
            (None, Some(colon)) => {
                text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len())
            }
            _ => (text.as_str(), ""),
        };
        let number = |run: &str| Some((run.parse().ok().filter(|_| run.len() <= 14)?, run.len()));
        let mut parts = Self {
            numbers: runs(date, |c| c.is_ascii_digit()).map(number).collect::<Option<_>>()?,
            month: None,
            seconds: time_of_day(clock)?,
        };
        for word in runs(date, char::is_alphabetic) {
            match month_named(word) {
                Some(month) if parts.month.is_none() => parts.month = Some(month),
                None if word.len() >= 2 && FILLERS.iter().any(|filler| filler.starts_with(word))
                    || ["z", "utc"].contains(&word) => {}
                _ => return None,
            }
        }
        match parts.numbers[..] {
            [(x, digits @ (8 | 12 | 14))] => {
                let unit = 10i64.pow(digits as u32 - 8);
                parts.seconds += time_of_day(&format!("{:01$}", x % unit, digits - 8))?;
                parts.numbers = vec![(x / unit / 10_000, 4), (x / unit / 100 % 100, 2), (x / unit % 100, 2)];
            }
            // A year and a day of it, as in 2021060.
            [(x, 7)] if (1..=366).contains(&(x % 1000)) => {
                (parts.numbers, parts.seconds) =
                    (vec![(x / 1000, 4), (1, 2), (1, 2)], parts.seconds + (x % 1000 - 1) * 86_400)
            }
            [(x, 6)] => parts.numbers = vec![(x / 100, 4), (x % 100, 2)],
            _ => {}
        }
        Some(parts)
    }

    /// The two numbers that could each be the day or the month.
    pub(super) fn unsettled(&self) -> Option<(i64, i64)> {
        if let (None, [(a, ..=2), (b, ..=2), (_, 4)]) = (self.month, &self.numbers[..]) {
            Some((*a, *b))
        } else {
            None
        }
    }

    /// Two-digit years are read only with an order, as 1969 to 2068.
    pub(super) fn stamp(
        &self,
        order: Option<DateOrder>,
        short_years: bool,
        calendar: Calendar,
    ) -> Option<Stamp> {
        use DateOrder::{DayFirst, MonthFirst, YearFirst};
        let full = |(year, digits): (i64, usize)| match digits {
            4 => Some(year),
            2 if short_years => Some(year + if year < 69 { 2000 } else { 1900 }),
            _ => None,
        };
        let (year, month, day) = match (self.month, &self.numbers[..], order) {
            (Some(month), &[year], _) => (full(year)?, month, 1),
            (Some(month), &[year @ (_, 4), (day, _)], _)
            | (Some(month), &[year, (day, _)], Some(YearFirst)) => (full(year)?, month, day),
            (Some(month), &[(day, _), year], _) => (full(year)?, month, day),
            (None, &[(year, 4), (month, ..=2)], _) | (None, &[(month, ..=2), (year, 4)], _) => {
                (year, month, 1)
            }
            (None, &[(year, 4..), (month, _), (day, _)], _) => (year, month, day),
            (None, &[year, (month, _), (day, _)], Some(YearFirst))
            | (None, &[(day, _), (month, _), year], Some(DayFirst))
            | (None, &[(month, _), (day, _), year], Some(MonthFirst)) => (full(year)?, month, day),
            _ => return None,
        };
        let date = Stamp { year, month, day, second: 0 };
        calendar.has(date).then(|| calendar.stamp(calendar.seconds(date) + self.seconds))
    }
}

/// Seconds from midnight UTC, of a clock time with an optional half of the day and zone.
pub(crate) fn time_of_day(text: &str) -> Option<i64> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c))).unwrap_or(text.len()));
    let sixtieths = |text: &str| {
        let whole = text.split(['.', ',']).next()?;
        let pieces: Vec<&str> = if whole.contains(':') || whole.len() <= 2 {
            whole.split(':').collect()
        } else {
            (0..whole.len()).step_by(2).map(|i| whole.get(i..i + 2)).collect::<Option<_>>()?
        };
        let piece = |(piece, unit): (&&str, i64)| {
            piece
                .parse::<i64>()
                .ok()
                .filter(|&x| (0..=if unit == 3600 { 24 } else { 60 }).contains(&x))
                .map(|x| x * unit)
        };
        if whole.is_empty() {
            Some(0)
        } else {
            pieces.iter().zip([3600, 60, 1]).map(piece).sum::<Option<i64>>().filter(|_| pieces.len() <= 3)
        }
    };
    let mut seconds = sixtieths(clock)?;
    let mut rest = rest.trim();
    for (half, start) in [("am", 0), ("pm", 43_200)] {
        if let Some(zone) = rest.strip_prefix(half) {
            (seconds, rest) = (seconds % 43_200 + start, zone.trim());
        }
    }
    let zone = ["z", "utc", "gmt"].iter().fold(rest, |zone, name| zone.trim_start_matches(name)).trim();
    match zone.strip_prefix('-') {
        Some(offset) => Some(seconds + sixtieths(offset)?),
        None => Some(seconds - sixtieths(zone.trim_start_matches('+'))?),
    }
}

/// The origin of CF time units, in the calendar's seconds. Some models write month 0 and day 0 for the first.
pub(super) fn origin(text: &str, calendar: Calendar) -> Option<i64> {
    let parts = Parts::new(text)?;
    if parts.month.is_some() {
        return parts.stamp(Some(DateOrder::DayFirst), true, calendar).map(|stamp| calendar.seconds(stamp));
    }
    let number = |i: usize| parts.numbers.get(i).map(|number| number.0);
    let year = number(0)? * if text.trim().starts_with('-') { -1 } else { 1 };
    let date =
        Stamp { year, month: number(1).unwrap_or(1).max(1), day: number(2).unwrap_or(1).max(1), second: 0 };
    calendar.has(date).then(|| calendar.seconds(date) + 3600 * number(3).unwrap_or(0) + parts.seconds)
}
