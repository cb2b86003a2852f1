//! The cells of a completed table.

use std::collections::HashMap;

use super::{Sheet, SheetRow};
use crate::output::form::kept_as;
use crate::table::body::Column;
use crate::table::fields::Part;
use crate::table::rows::Table;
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

    /// The text of a time column in a step that the input lacks, after the pattern of the latest step that it has.
    pub fn step_text(&self, column: usize, key: i64) -> String {
        let keys = self.data.keys();
        let part =
            self.used.field.iter().position(|&own| own == column).and_then(|index| self.parts.get(index));
        let earlier = self.steps.range(..key).next_back();
        let (Some(&part), Some((before, &(source, Tag::Date(stamp))))) = (part, earlier) else {
            return keys.label(key);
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
        (part == Part::Whole).then(spelled).flatten().unwrap_or_else(|| plain(moved(stamp)))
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
                None if is_time => *made.entry(row.key).or_insert_with(|| {
                    texts.push(self.step_text(index, row.key));
                    texts.len() as u32 - 1
                }),
                _ => u32::MAX,
            };
            let all =
                self.rows.iter().map(code).chain(self.unplaced.iter().map(|own| codes[own.0])).collect();
            Column::Labels(all, texts)
        };
        let columns: Vec<Column> = self.columns.iter().enumerate().map(column).collect();
        let table = Table::of_columns("the filled table", &self.header_beside(results), columns.into())?;
        let (keys, points) = (self.data.keys(), self.places.select(self.rows.iter().map(|row| row.place)));
        let time = |row: &SheetRow| match (row.is_own, self.steps.range(..=row.key).next_back()) {
            (false, Some((before, (_, tag)))) => keys.axis.fraction(&keys.axis.later(tag, row.key - before)),
            _ => row.stamp,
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
