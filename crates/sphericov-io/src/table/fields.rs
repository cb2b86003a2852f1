//! The columns that say which field a row belongs to.

use std::collections::HashMap;

use super::{Role, Row, Table, is_missing};
use crate::error::quoted;
use crate::time::{Tag, parse_times};
use crate::{Reader, Result};

/// Collects the distinct entries, which can only be interpreted together.
pub(crate) struct FieldColumns<'a> {
    table: &'a Table,
    /// One column, or several that are joined: year, month and day, or date and clock.
    pub columns: Vec<usize>,
    joint: &'static str,
    series: bool,
    known: HashMap<String, u32>,
    texts: Vec<String>,
    lines: Vec<usize>,
    last: u32,
}

/// A label as it is compared: whole numbers in one spelling, and without the apostrophe that guards a formula.
pub(crate) fn label(text: &str) -> Tag {
    let whole = text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok());
    Tag::Label(
        whole
            .or(text.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])))
            .unwrap_or(text)
            .to_owned(),
    )
}

impl<'a> FieldColumns<'a> {
    pub fn new(table: &'a Table, reader: &Reader) -> Result<Self> {
        let given = |role: Role| role.given(reader).is_some();
        let remembered = |role: Role| {
            role.remembered(reader).is_some_and(|name| table.header.iter().any(|own| own == name))
        };
        let wanted = |role: Role, other: Role| given(role) || !given(other) && !remembered(other);
        let replicate =
            if wanted(Role::Replicate, Role::Time) { table.find(Role::Replicate, reader)? } else { None };
        let time = if wanted(Role::Time, Role::Replicate) { time_columns(table, reader)? } else { None };
        let (columns, joint) = match (replicate, time) {
            (Some(column), None) => (vec![column], ""),
            (None, Some(time)) => time,
            (Some(replicate), Some((time, _))) => {
                let [replicate, time] = [replicate, time[0]].map(|column| quoted(&table.header[column]));
                return Err(table.header_fault(format!("both {replicate} and {time} could say which field a row is of; give either --replicate {replicate} or --time {time}")));
            }
            (None, None) => {
                return Err(table.header_fault(format!(
                    "no column among {} says which field a row is of; name one with --replicate or --time",
                    table.names()
                )));
            }
        };
        Ok(Self {
            table,
            columns,
            joint,
            series: replicate.is_none(),
            known: HashMap::new(),
            texts: Vec::new(),
            lines: Vec::new(),
            last: 0,
        })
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
                .join(self.joint)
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

    pub fn tags(&self, reader: &Reader) -> Result<Vec<Tag>> {
        if !self.series {
            return Ok(self.texts.iter().map(|text| label(text)).collect());
        }
        let times = parse_times(
            &self.texts,
            &self.table.units[self.columns[0]],
            reader.date_order,
            reader.model_axis().calendar(),
        );
        times.map_err(|(index, cause)| self.fault(index, cause))
    }
}

fn time_columns(table: &Table, reader: &Reader) -> Result<Option<(Vec<usize>, &'static str)>> {
    if let (None, Some(date), Some(time)) = (&reader.time, table.named("date"), table.named("time")) {
        let mut clock = false;
        table.walk(1, |row| {
            clock = row.cell(time).split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
            Ok(())
        })?;
        if clock {
            return Ok(Some((vec![date, time], " ")));
        }
    }
    let parts = ["year", "month", "day"].map(|name| table.named(name));
    Ok(match (table.find(Role::Time, reader)?, parts) {
        (Some(column), _) | (_, [None, Some(column), None] | [None, None, Some(column)]) => {
            Some((vec![column], ""))
        }
        (_, [Some(_), Some(_), _] | [Some(_), None, None]) => {
            Some((parts.into_iter().flatten().collect(), "-"))
        }
        _ => None,
    })
}
