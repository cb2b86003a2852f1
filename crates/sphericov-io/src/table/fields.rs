//! The columns that say which field a row belongs to.

use std::collections::HashMap;

use super::body::Row;
use super::cells::is_missing;
use super::rows::Table;
use crate::error::quoted;
use crate::roles::{Role, plain_name};
use crate::time::{Calendar, Stamp, Tag, parse_times};
use crate::{Reader, Result};

/// What one column holds of a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    /// A label, a step, a date or a time stamp.
    Whole,
    Year,
    Month,
    Day,
    DayOfYear,
    /// An hour, a time of day, or both run together as 0630.
    Hour,
    Minute,
    Second,
}

const NAMES: [(Part, &str); 7] = [
    (Part::Year, "year yr yyyy yy jahr año ano année annee"),
    (Part::Month, "month mon mo mm mth mnth monat mes mois"),
    (Part::Day, "day dd dy da dom dayofmonth tag dia día jour"),
    (Part::DayOfYear, "doy dayofyear yday yearday jday julianday julday dayofyr"),
    (Part::Hour, "hour hr hh hrs hours hhmm hrmn hourofday stunde hora heure"),
    (Part::Minute, "minute min mi mn mins minutes"),
    (Part::Second, "second sec ss secs seconds"),
];

/// Collects the distinct entries, which can only be interpreted together.
pub(crate) struct FieldColumns<'a> {
    table: &'a Table,
    pub columns: Vec<usize>,
    pub parts: Vec<Part>,
    series: bool,
    known: HashMap<String, u32>,
    texts: Vec<String>,
    lines: Vec<usize>,
    last: u32,
}

impl<'a> FieldColumns<'a> {
    /// Nothing if the table has neither a time nor a replicate column.
    pub fn new(table: &'a Table, reader: &Reader) -> Result<Option<Self>> {
        let given = |role: Role| role.given(reader).is_some();
        let remembered = |role: Role| {
            role.remembered(reader).is_some_and(|name| table.header.iter().any(|own| own == name))
        };
        let wanted = |role: Role, other: Role| given(role) || !given(other) && !remembered(other);
        let is_open = |column: &usize| given(Role::Replicate) || !reader.explains(&table.header[*column]);
        let replicate = if wanted(Role::Replicate, Role::Time) {
            table.find(Role::Replicate, reader)?.filter(is_open)
        } else {
            None
        };
        let time = if wanted(Role::Time, Role::Replicate) {
            time_columns(table, reader, replicate.is_some())?
        } else {
            Vec::new()
        };
        let found = match (replicate, time.first()) {
            (None, None) => return Ok(None),
            (Some(column), None) => vec![(Part::Whole, column)],
            (None, Some(_)) => time,
            (Some(replicate), Some(&(_, time))) => {
                let [replicate, time] = [replicate, time].map(|column| quoted(&table.header[column]));
                return Err(table.header_fault(format!(
                    "both {replicate} and {time} could say which field a row is of; keep one {replicate} with --where NAME=VALUE, use them all with --pool {replicate}, or give --replicate {replicate} with --where or --pool for {time}"
                )));
            }
        };
        let (parts, columns) = found.into_iter().unzip();
        Ok(Some(Self {
            table,
            columns,
            parts,
            series: replicate.is_none(),
            known: HashMap::new(),
            texts: Vec::new(),
            lines: Vec::new(),
            last: 0,
        }))
    }

    /// The index of the row's entry among the distinct ones, unless it is missing.
    pub fn read(&mut self, row: &Row) -> Option<u32> {
        // "NA" and "None" are fair labels, but not times.
        if self.columns.iter().any(|&column| {
            if self.series { is_missing(row.cell(column)) } else { row.cell(column).is_empty() }
        }) {
            return None;
        }
        let joined = (self.columns.len() > 1).then(|| {
            self.columns
                .iter()
                .map(|&column| row.cell(column).trim_end_matches(".0"))
                .collect::<Vec<_>>()
                .join("\n")
        });
        let text = joined.as_deref().unwrap_or(row.cell(self.columns[0]));
        if self.texts.get(self.last as usize).is_none_or(|last| last != text) {
            self.last = self.known.get(text).copied().unwrap_or_else(|| {
                self.known.insert(text.to_owned(), self.texts.len() as u32);
                self.texts.push(text.to_owned());
                self.lines.push(row.line);
                self.texts.len() as u32 - 1
            });
        }
        Some(self.last)
    }

    pub fn name(&self) -> &str {
        if self.columns.len() == 1 { &self.table.header[self.columns[0]] } else { "time" }
    }

    pub fn fault(&self, index: usize, cause: String) -> crate::Error {
        self.table.fault(self.lines[index], self.columns[0], cause)
    }

    fn part(&self, index: usize, part: Part) -> Option<&str> {
        self.texts[index].split('\n').nth(self.parts.iter().position(|&own| own == part)?)
    }

    /// The text of an entry's date, without its day of the year or its time of day.
    fn date(&self, index: usize) -> String {
        match [Part::Whole, Part::Year, Part::Month, Part::Day].map(|part| self.part(index, part)) {
            [Some(whole), ..] => whole.to_owned(),
            [_, Some(year), None, _] => format!("{year}-01-01"),
            parts => parts.into_iter().flatten().collect::<Vec<_>>().join("-"),
        }
    }

    /// The seconds that an entry's other parts add to its date. With `compact`, hours are written as 0630.
    fn seconds(&self, index: usize, compact: bool) -> Option<i64> {
        let number = |part, range: std::ops::RangeInclusive<f64>| {
            self.part(index, part).map_or(Some(*range.start()), |text| {
                text.replace(',', ".").parse().ok().filter(|x| range.contains(x))
            })
        };
        let hours = match self.part(index, Part::Hour).filter(|text| text.contains(':') || compact) {
            Some(clock) => crate::time::time_of_day(&format!("{clock:0>4}").to_lowercase())? as f64,
            None => 3600.0 * number(Part::Hour, 0.0..=24.0)?,
        };
        let days = number(Part::DayOfYear, 1.0..=367.0)? - 1.0;
        Some(
            (86_400.0 * days
                + hours
                + 60.0 * number(Part::Minute, 0.0..=60.0)?
                + number(Part::Second, 0.0..=61.0)?)
            .round() as i64,
        )
    }

    pub fn tags(&self, reader: &Reader) -> Result<Vec<Tag>> {
        if !self.series {
            return Ok(self.texts.iter().map(|text| Tag::label(text)).collect());
        }
        let calendar = reader.model_axis().calendar();
        let units = reader.time_units.as_deref().unwrap_or(&self.table.units[self.columns[0]]);
        let parse = |texts: &[String], order| {
            parse_times(texts, units, order, calendar).map_err(|(index, cause)| self.fault(index, cause))
        };
        if self.parts == [Part::Whole] {
            return parse(&self.texts, reader.date_order);
        }
        let indices = 0..self.texts.len();
        // Columns that are named settle the order, so a two-digit year needs no option.
        let order =
            if self.parts[0] == Part::Whole { reader.date_order } else { Some(crate::DateOrder::YearFirst) };
        let dates = parse(&indices.clone().map(|index| self.date(index)).collect::<Vec<_>>(), order)?;
        let compact = indices
            .filter_map(|index| self.part(index, Part::Hour)?.parse::<u32>().ok())
            .any(|hour| hour > 24);
        let shift = |(index, tag): (usize, Tag)| match (tag, self.seconds(index, compact)) {
            (Tag::Date(date), Some(seconds)) => {
                Ok(Tag::Date(calendar.stamp(calendar.seconds(date) + seconds)))
            }
            _ => Err(self.fault(
                index,
                format!("{} is not a date and a time of day", quoted(&self.texts[index].replace('\n', " "))),
            )),
        };
        dates.into_iter().enumerate().map(shift).collect()
    }
}

impl Part {
    /// This part of a time, as text.
    pub fn of(self, stamp: Stamp, calendar: Calendar, alone: bool) -> String {
        let day = Stamp { second: 0, ..stamp };
        match self {
            Self::Whole => if alone { stamp } else { day }.to_string(),
            Self::Year => stamp.year.to_string(),
            Self::Month => stamp.month.to_string(),
            Self::Day => stamp.day.to_string(),
            Self::DayOfYear => {
                ((calendar.seconds(day) - calendar.seconds(Stamp::from_months(12 * stamp.year))) / 86_400 + 1)
                    .to_string()
            }
            Self::Hour => (stamp.second / 3600).to_string(),
            Self::Minute => (stamp.second / 60 % 60).to_string(),
            Self::Second => (stamp.second % 60).to_string(),
        }
    }
}

/// What the first rows and the largest entry of a column show.
#[derive(Default)]
struct Glance {
    is_clock: bool,
    has_clock: bool,
    is_number: bool,
    largest: f64,
}

fn glance(table: &Table, column: usize, rows: usize) -> Result<Glance> {
    let mut found = Glance { is_number: true, ..Default::default() };
    table.walk(rows, |row| {
        let cell = row.cell(column);
        found.is_clock |= cell.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
        found.has_clock |= cell.contains(':') && !cell.contains("00:00:00");
        found.is_number &= is_missing(cell) || cell.parse::<f64>().is_ok();
        found.largest = cell.parse().map_or(found.largest, |x: f64| x.max(found.largest));
        Ok(())
    })?;
    Ok(found)
}

fn time_columns(table: &Table, reader: &Reader, has_replicate: bool) -> Result<Vec<(Part, usize)>> {
    const FIRST_ROWS: usize = 200;
    let is_open = |column: &usize| {
        reader.value.as_ref() != Some(&table.header[*column]) && !reader.explains(&table.header[*column])
    };
    let mut parts: Vec<(Part, usize)> = Vec::new();
    for column in (0..table.header.len()).filter(is_open) {
        let name = plain_name(&table.header[column]);
        // In "YY MM DD hh mm" the second mm is the minute.
        let after_hour = name == "mm" && parts.last().is_some_and(|last| last.0 == Part::Hour);
        let part = if after_hour {
            Some(Part::Minute)
        } else {
            NAMES.iter().find(|names| names.1.split(' ').any(|own| own == name)).map(|names| names.0)
        };
        parts.extend(
            part.filter(|&part| parts.iter().all(|found| found.0 != part)).map(|part| (part, column)),
        );
    }
    let find = |part: Part| parts.iter().find(|found| found.0 == part).copied();
    let mut clock: Vec<(Part, usize)> =
        [Part::Hour, Part::Minute, Part::Second].into_iter().map_while(find).collect();

    let mut whole: Vec<usize> = table.candidates(Role::Time, reader).into_iter().filter(is_open).collect();
    if reader.time.is_none() {
        // T is a time only if nothing else could be, and otherwise a temperature.
        let has_other = whole.len() > 1
            || find(Part::Year).is_some()
            || has_replicate && table.candidates(Role::Value, reader).is_empty();
        whole.retain(|&column| !has_other || plain_name(&table.header[column]) != "t");
        // A column called time, beside a date, may hold the time of day.
        if let Some(time) = table.named("time").filter(|&time| {
            whole.iter().any(|&other| other != time)
                || find(Part::Year).is_some()
                || table.named("date").is_some()
        }) {
            let seen = glance(table, time, FIRST_ROWS)?;
            let date = table.named("date").or(table.named("datum"));
            if seen.is_clock || seen.is_number && seen.largest <= 2400.0 && date.is_some() {
                whole.retain(|&column| column != time);
                whole.extend(date.filter(|date| !whole.contains(date)));
                clock = vec![(Part::Hour, time)];
            }
        }
    }
    let mut date = match (&whole[..], [Part::Year, Part::Month, Part::Day, Part::DayOfYear].map(find)) {
        (&[column], _) => {
            let seen = glance(table, column, FIRST_ROWS)?;
            if seen.has_clock
                || seen.is_number && seen.largest < 1e7
                || !table.units[column].is_empty() && seen.is_number
            {
                clock.clear();
            }
            vec![(Part::Whole, column)]
        }
        ([_, _, ..], _) => {
            return table
                .find(Role::Time, reader)
                .map(|found| found.map(|column| (Part::Whole, column)).into_iter().collect());
        }
        _ if reader.time.is_some() => {
            return table.require(Role::Time, reader).map(|column| vec![(Part::Whole, column)]);
        }
        (_, [Some(year), Some(month), Some(day), _]) => vec![year, month, day],
        (_, [Some(year), _, _, Some(day)] | [Some(year), None, Some(day), None]) => {
            vec![year, (Part::DayOfYear, day.1)]
        }
        (_, [Some(year), Some(month), None, None]) => return Ok(vec![year, month]),
        (
            _,
            [Some(only), None, None, None]
            | [None, Some(only), None, None]
            | [None, None, Some(only), None]
            | [None, None, None, Some(only)],
        ) => {
            return Ok(vec![(Part::Whole, only.1)]);
        }
        _ => return Ok(Vec::new()),
    };
    date.extend(clock);
    Ok(date)
}
