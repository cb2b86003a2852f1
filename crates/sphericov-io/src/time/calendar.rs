//! The CF calendars.

pub(super) const DAY: i64 = 86_400;
const LAST_YEAR: i64 = 1_000_000;
/// The Julian day of 1582-10-15, when the standard calendar turns Gregorian.
const REFORM: i64 = 2_299_161;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, serde::Serialize, serde::Deserialize)]
pub(crate) enum Calendar {
    #[default]
    Standard,
    Proleptic,
    Julian,
    NoLeap,
    AllLeap,
    Days360,
}

/// A date and a second of that day, in no particular calendar.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct Stamp {
    pub year: i64,
    pub month: i64,
    pub day: i64,
    pub second: i64,
}

impl Stamp {
    /// The start of the month that is this many after January of year 0.
    pub fn from_months(months: i64) -> Self {
        Self { year: months.div_euclid(12), month: months.rem_euclid(12) + 1, day: 1, second: 0 }
    }

    pub fn months(self) -> i64 {
        12 * self.year + self.month - 1
    }
}

impl std::fmt::Display for Stamp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:04}-{:02}-{:02}", self.year, self.month, self.day)?;
        if self.second == 0 {
            Ok(())
        } else {
            write!(f, "T{:02}:{:02}:{:02}Z", self.second / 3600, self.second / 60 % 60, self.second % 60)
        }
    }
}

impl Calendar {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.trim().to_lowercase().trim_end_matches('s') {
            "" | "standard" | "gregorian" | "utc" | "tai" => Self::Standard,
            "proleptic_gregorian" => Self::Proleptic,
            "julian" => Self::Julian,
            "noleap" | "no_leap" | "365_day" | "365" => Self::NoLeap,
            "all_leap" | "366_day" | "366" => Self::AllLeap,
            "360_day" | "360" => Self::Days360,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"][self as usize]
    }

    /// Seconds since the calendar's day 0, which in the real calendars is Julian day 0, a Monday.
    pub fn seconds(self, stamp: Stamp) -> i64 {
        // Years counted from March put the leap day last.
        let year = (stamp.months() - 2).div_euclid(12);
        let month = (stamp.months() - 2).rem_euclid(12);
        let plain = 365 * year + (153 * month + 2) / 5 + stamp.day;
        let julian = plain + year.div_euclid(4) + 1_721_117;
        let gregorian = julian - year.div_euclid(100) + year.div_euclid(400) + 2;
        let days = match self {
            Self::Standard if gregorian < REFORM => julian,
            Self::Standard | Self::Proleptic => gregorian,
            Self::Julian => julian,
            Self::NoLeap => plain,
            Self::AllLeap => plain + year,
            Self::Days360 => 30 * stamp.months() + stamp.day - 1,
        };
        days * DAY + stamp.second
    }

    pub fn stamp(self, seconds: i64) -> Stamp {
        let mut low = -24 * LAST_YEAR;
        let mut high = 24 * LAST_YEAR;
        while high - low > 1 {
            let middle = (low + high).div_euclid(2);
            *(if self.seconds(Stamp::from_months(middle)) <= seconds { &mut low } else { &mut high }) =
                middle;
        }
        let month = Stamp::from_months(low);
        let rest = seconds.saturating_sub(self.seconds(month));
        let skipped = if self == Self::Standard && low == 12 * 1582 + 9 && rest >= 4 * DAY { 10 } else { 0 };
        Stamp { day: 1 + rest / DAY + skipped, second: rest % DAY, ..month }
    }

    pub fn has(self, stamp: Stamp) -> bool {
        stamp.year.abs() <= LAST_YEAR
            && (1..=12).contains(&stamp.month)
            && (1..=31).contains(&stamp.day)
            && self.stamp(self.seconds(stamp)) == stamp
    }

    /// The time of year, from 0 to 1.
    pub fn season(self, seconds: i64) -> f64 {
        let [start, end] =
            [0, 1].map(|more| self.seconds(Stamp::from_months(12 * (self.stamp(seconds).year + more))));
        (seconds as f64 - start as f64) / (end - start) as f64
    }
}
