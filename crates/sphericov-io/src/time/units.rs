//! Numbers that stand for times.

use super::calendar::{Calendar, DAY, Stamp};
use super::parts;

/// The Julian day numbers of about the years 1000 to 3000.
const JULIAN_DAYS: std::ops::Range<f64> = 2.08e6..2.82e6;

/// CF time units, such as `hours since 1970-01-01`, or dates that are written as numbers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct TimeUnits {
    pub calendar: Calendar,
    kind: UnitsKind,
}

#[derive(Clone, Copy, PartialEq)]
enum UnitsKind {
    /// From an origin, in units of this many seconds or calendar months.
    Seconds(i64, f64),
    Months(i64, f64),
    /// The digits of the year and of this many further parts, as in 20160131. A fraction is of the last part.
    Digits(u32),
}

/// The length of a UDUNITS unit of time, in seconds or else in months.
fn length(unit: &str) -> Option<(f64, f64)> {
    let (count, name) = unit
        .split_once(' ')
        .and_then(|(count, name)| Some((count.parse().ok()?, name)))
        .unwrap_or((1.0, unit));
    let name = name.trim();
    let singular = name.strip_suffix('s').filter(|rest| rest.len() > 1).unwrap_or(name);
    let seconds = match singular {
        "nanosecond" | "nsec" | "ns" => 1e-9,
        "microsecond" | "usec" | "us" => 1e-6,
        "millisecond" | "millisec" | "msec" | "ms" => 1e-3,
        "second" | "sec" | "s" => 1.0,
        "minute" | "min" => 60.0,
        "hour" | "hr" | "h" => 3600.0,
        "day" | "d" | "julian day" | "decimal day" => 86_400.0,
        "week" => 604_800.0,
        "month" | "mon" | "calendar month" | "calendar_month" => return Some((0.0, count)),
        "year" | "yr" | "common_year" | "calendar year" | "calendar_year" => {
            return Some((0.0, 12.0 * count));
        }
        _ => return None,
    };
    Some((count * seconds, 0.0))
}

fn split(units: &str) -> Option<(&str, &str)> {
    [" since ", " after ", " from ", " ref ", "@"].iter().find_map(|word| units.split_once(word))
}

/// How many parts follow the year in a pattern such as `day as %Y%m%d.%f` or `yyyymm`.
fn pattern(units: &str) -> Option<u32> {
    let letters: String =
        units.rsplit(" as ").next()?.replace(".%f", "").chars().filter(|c| c.is_alphabetic()).collect();
    let position = |patterns: [&str; 6]| patterns.iter().position(|pattern| *pattern == letters);
    let long = position(["yyyy", "yyyymm", "yyyymmdd", "yyyymmddhh", "yyyymmddhhmm", "yyyymmddhhmmss"]);
    long.or(position(["y", "ym", "ymd", "ymdh", "ymdhm", "ymdhms"]).filter(|_| units.contains('%')))
        .map(|parts| parts as u32)
}

impl TimeUnits {
    /// Whether some units claim to be those of dates.
    pub fn is_dated(units: &str) -> bool {
        let units = units.to_lowercase();
        units.contains("since")
            || split(&units).is_some_and(|(unit, _)| length(unit.trim()).is_some())
            || pattern(&units).is_some()
    }

    pub fn parse(units: &str, calendar: Calendar) -> Option<Self> {
        let units = units.to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ");
        let Some((unit, origin)) = split(&units) else {
            return pattern(&units).map(|parts| Self { calendar, kind: UnitsKind::Digits(parts) });
        };
        let (seconds, months) = length(unit.trim())?;
        // Days from the start of the Julian period are Julian day numbers, which count the days of the real calendar.
        let is_real = matches!(calendar, Calendar::Standard | Calendar::Julian);
        if is_real
            && ["-4713-01-01", "-4713-1-1", "-4712-01-01", "-4712-1-1"]
                .iter()
                .any(|start| origin.trim().starts_with(start))
        {
            let origin = parts::origin(&origin.trim().replacen("4713", "4712", 1), Calendar::Julian)?;
            return Some(Self { calendar: Calendar::Standard, kind: UnitsKind::Seconds(origin, seconds) });
        }
        let origin = parts::origin(origin, calendar)?;
        Some(Self {
            calendar,
            kind: if months == 0.0 {
                UnitsKind::Seconds(origin, seconds)
            } else {
                UnitsKind::Months(origin, months)
            },
        })
    }

    /// Units with no origin, where the values leave no doubt: Julian days, decimal years, or dates such as 20160131.
    pub fn evident(units: &str, values: &[f64], calendar: Calendar) -> Option<Self> {
        let units = units.to_lowercase();
        let all = |test: &dyn Fn(f64) -> bool| {
            values.iter().all(|&x| x.is_nan() || test(x)) && values.iter().any(|x| !x.is_nan())
        };
        let julian = |origin: i64| {
            Some(Self { calendar: Calendar::Standard, kind: UnitsKind::Seconds(origin, DAY as f64) })
        };
        if units.contains("modified julian") || units == "mjd" {
            return julian(2_400_001 * DAY);
        } else if (units.contains("julian") || units == "jd") && all(&|x| JULIAN_DAYS.contains(&x)) {
            return julian(DAY / 2);
        }
        let is_year = |year: i64| (1600..=2400).contains(&year);
        let fits = |found: &Self| all(&|x| found.stamp(x).is_some_and(|stamp| is_year(stamp.year)));
        let decimal = units.contains("year") && values.iter().any(|x| x.fract() > 0.0);
        let parts = if decimal {
            0..1
        } else {
            1..4 * u32::from(
                length(&units).is_none() && values.iter().all(|x| x.is_nan() || x.fract() == 0.0),
            )
        };
        parts.map(|parts| Self { calendar, kind: UnitsKind::Digits(parts) }).find(fits)
    }

    pub fn stamp(&self, value: f64) -> Option<Stamp> {
        let calendar = self.calendar;
        match self.kind {
            UnitsKind::Seconds(origin, unit) => {
                ((value * unit).abs() < 3e13).then(|| calendar.stamp(origin + (value * unit).round() as i64))
            }
            UnitsKind::Months(origin, unit) => {
                let months = Some(value * unit).filter(|months| months.abs() < 1e7)?;
                let origin = calendar.stamp(origin);
                let whole = (months + 1e-3).floor();
                let day = (origin.day + ((months - whole) * 30.0).round() as i64).clamp(1, 28);
                Some(Stamp { day, ..Stamp::from_months(origin.months() + whole as i64) })
            }
            // Twelfths of a year are months, not equal spans of days.
            UnitsKind::Digits(0) if (24.0 * value - (24.0 * value).round()).abs() < 0.03 => {
                Self { calendar, kind: UnitsKind::Months(calendar.seconds(Stamp::from_months(0)), 0.5) }
                    .stamp((24.0 * value).round())
            }
            UnitsKind::Digits(parts) => {
                let whole = (0.0..1e15).contains(&value).then_some(value as i64)?;
                let part = |index: u32, absent: i64| {
                    if index <= parts { whole / 100i64.pow(parts - index) % 100 } else { absent }
                };
                let date =
                    Stamp { year: whole / 100i64.pow(parts), month: part(1, 1), day: part(2, 1), second: 0 };
                let unit = [365.25 * 86_400.0, 30.0 * 86_400.0, 86_400.0, 3600.0, 60.0, 1.0][parts as usize];
                let seconds =
                    3600 * part(3, 0) + 60 * part(4, 0) + part(5, 0) + (value.fract() * unit).round() as i64;
                (calendar.has(date) && part(3, 0) <= 24)
                    .then(|| calendar.stamp(calendar.seconds(date) + seconds))
            }
        }
    }

    /// The number that stands for a time.
    pub fn value(&self, stamp: Stamp) -> f64 {
        let Stamp { year, month, day, second } = stamp;
        match self.kind {
            UnitsKind::Seconds(origin, unit) => (self.calendar.seconds(stamp) - origin) as f64 / unit,
            UnitsKind::Months(origin, unit) => {
                let origin = self.calendar.stamp(origin);
                ((stamp.months() - origin.months()) as f64 + (day - origin.day.min(28)) as f64 / 30.0) / unit
            }
            UnitsKind::Digits(0) => year as f64 + ((month - 1) as f64 + (day - 1) as f64 / 30.0) / 12.0,
            UnitsKind::Digits(parts) => {
                let all = [year, month, day, second / 3600, second / 60 % 60, second % 60];
                let whole = all[..=parts as usize].iter().fold(0, |whole, part| 100 * whole + part);
                whole as f64 + if parts == 2 { second as f64 / DAY as f64 } else { 0.0 }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected dates are those of `cftime.num2date(735000.25, "days since 1-1-1", calendar)`.
    #[test]
    fn calendars_agree_with_cftime() {
        for (name, expected) in [
            ("standard", "2013-05-11T06:00:00Z"),
            ("proleptic_gregorian", "2013-05-13T06:00:00Z"),
            ("julian", "2013-04-28T06:00:00Z"),
            ("noleap", "2014-09-13T06:00:00Z"),
            ("all_leap", "2009-03-13T06:00:00Z"),
            ("360_day", "2042-09-01T06:00:00Z"),
        ] {
            let calendar = Calendar::named(name).unwrap();
            let stamp =
                TimeUnits::parse("days since 1-1-1 00:00:0.0", calendar).unwrap().stamp(735_000.25).unwrap();
            assert_eq!((stamp.to_string().as_str(), calendar.name()), (expected, name));
        }
        let reform = TimeUnits::parse("days since 1582-10-04", Calendar::Standard).unwrap();
        assert_eq!(reform.stamp(1.0).unwrap().to_string(), "1582-10-15");
    }

    #[test]
    fn every_way_of_numbering_the_leap_day_of_2016_gives_it() {
        for (units, value) in [
            ("days since -4713-01-01 12:00:00", 2_457_447.5),
            ("Julian Date", 2_457_447.5),
            ("modified Julian day", 57_447.0),
            ("day as %Y%m%d.%f", 20_160_229.0),
            ("YYYYMMDDHH", 2_016_022_900.0),
            ("", 20_160_229.0),
            ("Days after 27-FEB-2016", 2.0),
            ("hrs from Feb 28, 2016 12:00", 12.0),
            ("3 hours ref 2016-02-28T21:00:00Z", 1.0),
            ("d @ 2016-2-1", 28.0),
        ] {
            let found = TimeUnits::parse(units, Calendar::Standard)
                .or_else(|| TimeUnits::evident(units, &[value], Calendar::Standard));
            assert_eq!(
                found.and_then(|found| found.stamp(value)).map(|stamp| stamp.to_string()).as_deref(),
                Some("2016-02-29"),
                "{units}"
            );
        }
    }
}
