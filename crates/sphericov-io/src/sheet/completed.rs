//! The cells of a completed table.

use std::collections::HashMap;

use super::{Sheet, SheetRow};
use crate::output::form::kept_as;
use crate::table::body::Column;
use crate::table::fields::TimePart;
use crate::table::rows::InputTable;
use crate::time::{Tag, respelled};
use crate::{Query, Result};

/// The rows that show how times are written.
const EXAMPLES: usize = 30;

impl Sheet {
    fn cell(&self, column: usize, source: usize) -> &str {
        let (codes, texts) = &self.columns[column];
        &texts[codes[source] as usize]
    }

    /// The columns that give the time or replicate.
    pub fn field_columns(&self) -> &[usize] {
        &self.used.field
    }

    /// Whether a time that was added follows the clock on the wall, as midnights do, and not the seconds that have passed.
    pub fn follows_wall_clock(&self) -> bool {
        self.data.keys().axis.is_in_days()
    }

    /// The row that an added one takes its time from: its station's own, or else one of the latest step that the input has.
    fn pattern(&self, row: &SheetRow) -> Option<(i64, usize, &Tag)> {
        let of_step =
            || self.steps.range(..=row.key).next_back().map(|(&key, (source, tag))| (key, *source, tag));
        self.habits.get(&row.source).map(|(key, tag)| (*key, row.source, tag)).or_else(of_step)
    }

    /// The text of a time column in a row that has none to copy.
    pub fn step_text(&self, column: usize, row: &SheetRow) -> String {
        let (keys, key) = (self.data.keys(), row.key);
        let part =
            self.used.field.iter().position(|&own| own == column).and_then(|index| self.parts.get(index));
        let (part, before, source, stamp) = match (part, self.pattern(row)) {
            (Some(&part), Some((before, source, &Tag::Date(stamp)))) => (part, before, source, stamp),
            (_, Some((before, _, step @ Tag::Step(_)))) => {
                return keys.axis.later(step, key - before).to_string();
            }
            _ => return keys.label(key),
        };
        let (calendar, is_alone) = (keys.axis.calendar(), self.parts.len() == 1);
        let moved = |stamp| keys.axis.moved(stamp, key - before);
        let plain = |stamp| part.of(stamp, calendar, is_alone);
        if plain(moved(stamp)) == plain(stamp) {
            return self.cell(column, source).to_owned();
        }
        let others = self.steps.values().step_by(self.steps.len().div_ceil(EXAMPLES));
        let dated = |(source, tag): &(usize, Tag)| {
            if let Tag::Date(stamp) = tag { Some((self.cell(column, *source), *stamp)) } else { None }
        };
        let examples: Vec<_> =
            [(self.cell(column, source), stamp)].into_iter().chain(others.filter_map(dated)).collect();
        let units = crate::time::TimeUnits::parse(&self.time_units, calendar)
            .filter(|_| examples[0].0.parse::<f64>().is_ok());
        let spelled = || {
            units
                .map(|units| units.value(moved(stamp)).to_string())
                .or_else(|| respelled(&examples, calendar, moved))
        };
        if part == TimePart::Hour && self.cell(column, source).contains(':') {
            return format!("{:02}:{:02}", moved(stamp).second / 3600, moved(stamp).second / 60 % 60);
        }
        (part == TimePart::Whole).then(spelled).flatten().unwrap_or_else(|| plain(moved(stamp)))
    }

    /// The names of the table's columns beside results of these names.
    pub fn header_beside(&self, results: &[&str]) -> Vec<String> {
        let is_taken = |name: &str| self.header.iter().any(|own| own == name);
        self.header
            .iter()
            .map(|name| if results.contains(&&**name) { kept_as(name, is_taken) } else { name.clone() })
            .collect()
    }

    /// The completed table and then its unplaced rows, for results of these names to be added to. Each of some sheets of
    /// this table comes with the values that replace its own in the completed rows.
    pub fn query(&self, filled: &[(&Self, &[f64])], results: &[&str]) -> Result<Query> {
        let column = |(index, (codes, texts)): (usize, &(Vec<u32>, Vec<String>))| {
            if let Some((sheet, values)) = filled.iter().find(|own| own.0.used.value == index) {
                let all = values.iter().copied().chain(sheet.unplaced.iter().map(|own| own.1));
                return Column::Numbers(all.collect(), sheet.units.clone());
            }
            let (mut texts, mut made) = (texts.clone(), HashMap::new());
            let is_time = self.used.field.contains(&index);
            let code = |row: &SheetRow| match row.same_step {
                _ if row.is_own || self.constant[index] => codes[row.source],
                Some(other) if is_time => codes[other],
                None if is_time => {
                    *made.entry((row.key, self.pattern(row).map(|own| own.1))).or_insert_with(|| {
                        texts.push(self.step_text(index, row));
                        texts.len() as u32 - 1
                    })
                }
                _ => u32::MAX,
            };
            let all =
                self.rows.iter().map(code).chain(self.unplaced.iter().map(|own| codes[own.0])).collect();
            Column::Labels(all, texts)
        };
        let columns: Vec<Column> = self.columns.iter().enumerate().map(column).collect();
        let table = InputTable::of_columns("the filled table", &self.header_beside(results), columns.into())?;
        let (keys, points) = (self.data.keys(), self.places.select(self.rows.iter().map(|row| row.place)));
        let time = |row: &SheetRow| match self.pattern(row).filter(|_| !row.is_own) {
            Some((before, _, tag)) => keys.axis.fraction(&keys.axis.later(tag, row.key - before)),
            None => row.stamp,
        };
        let times = self.rows.iter().map(|row| (row.key, time(row))).collect();
        Ok(Query::of_points(
            table,
            self.used.place,
            points,
            (!self.used.field.is_empty()).then(|| (keys.clone(), times)),
        ))
    }
}
