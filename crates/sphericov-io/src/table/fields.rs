//! The columns that say which field a row belongs to.

use std::collections::HashMap;

use super::body::TableRow;
use super::cells::is_missing;
use super::clock_columns::time_columns;
use super::rows::InputTable;
use crate::error::quoted;
use crate::roles::Role;
use crate::time::{Calendar, Stamp, Tag, parse_times};
use crate::{Reader, Result};

/// What one column holds of a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TimePart {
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

/// Collects the distinct entries, which can only be interpreted together.
pub(crate) struct FieldColumns<'a> {
    table: &'a InputTable,
    pub columns: Vec<usize>,
    pub parts: Vec<TimePart>,
    series: bool,
    known: HashMap<String, u32>,
    texts: Vec<String>,
    lines: Vec<usize>,
    last: u32,
}

impl<'a> FieldColumns<'a> {
    /// Nothing if the table has neither a time nor a replicate column.
    pub fn new(table: &'a InputTable, reader: &Reader) -> Result<Option<Self>> {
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
            (Some(column), None) => vec![(TimePart::Whole, column)],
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
    pub fn read(&mut self, row: &TableRow) -> Option<u32> {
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

    pub fn name(&self) -> String {
        match self.parts[..] {
            [_] | [TimePart::Whole, TimePart::Hour] => {
                Vec::from_iter(self.columns.iter().map(|&column| &*self.table.header[column])).join(",")
            }
            _ => "time".to_owned(),
        }
    }

    pub fn fault(&self, index: usize, cause: String) -> crate::Error {
        self.table.fault(self.lines[index], self.columns[0], cause)
    }

    fn part(&self, index: usize, part: TimePart) -> Option<&str> {
        self.texts[index].split('\n').nth(self.parts.iter().position(|&own| own == part)?)
    }

    /// The text of an entry's date, without its day of the year or its time of day.
    fn date(&self, index: usize) -> String {
        match [TimePart::Whole, TimePart::Year, TimePart::Month, TimePart::Day]
            .map(|part| self.part(index, part))
        {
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
        let hours = match self.part(index, TimePart::Hour).filter(|text| text.contains(':') || compact) {
            Some(clock) => crate::time::time_of_day(&format!("{clock:0>4}").to_lowercase())? as f64,
            None => 3600.0 * number(TimePart::Hour, 0.0..=24.0)?,
        };
        let days = number(TimePart::DayOfYear, 1.0..=367.0)? - 1.0;
        Some(
            (86_400.0 * days
                + hours
                + 60.0 * number(TimePart::Minute, 0.0..=60.0)?
                + number(TimePart::Second, 0.0..=61.0)?)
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
        if self.parts == [TimePart::Whole] {
            return parse(&self.texts, reader.date_order);
        }
        let indices = 0..self.texts.len();
        // Columns that are named settle the order, so a two-digit year needs no option.
        let order = if self.parts[0] == TimePart::Whole {
            reader.date_order
        } else {
            Some(crate::DateOrder::YearFirst)
        };
        let dates = parse(&indices.clone().map(|index| self.date(index)).collect::<Vec<_>>(), order)?;
        let compact = indices
            .filter_map(|index| self.part(index, TimePart::Hour)?.parse::<u32>().ok())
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

impl TimePart {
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
