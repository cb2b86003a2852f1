//! Tables with a column of values for each station, date, year, month or day of the month.

use super::cells::is_missing;
use super::reshape::Builder;
use super::rows::InputTable;
use super::station_list::spelling;
use crate::roles::{Role, plain_name};
use crate::time::{Calendar, Tag, month_named, parse_times};
use crate::{DateOrder, Reader, Result};

/// The name of the new column, and for each column of values its entry there.
type SpreadColumns = (&'static str, Vec<(usize, String)>);

impl InputTable {
    fn each(&self, entry: impl Fn(&str) -> Option<String>) -> Vec<(usize, String)> {
        self.header
            .iter()
            .enumerate()
            .filter_map(|(column, name)| Some((column, entry(name.split(['(', '[']).next()?.trim())?)))
            .collect()
    }

    fn by_station(&self, list: &Self, reader: &Reader) -> Result<Option<SpreadColumns>> {
        // R puts an X before a name that starts with a digit.
        let named = |ids: &std::collections::HashSet<String>| {
            self.each(|name| {
                [name, name.trim_start_matches('X')]
                    .into_iter()
                    .find(|own| ids.contains(&spelling(own)))
                    .map(str::to_owned)
            })
        };
        let best = list.id_columns(self, reader)?.iter().map(|own| named(&own.1)).max_by_key(Vec::len);
        Ok(best.filter(|own| !own.is_empty()).map(|own| ("station", own)))
    }

    fn by_time(&self, reader: &Reader) -> Option<SpreadColumns> {
        let has = |name: &str| self.named(name).is_some();
        // What stands before the first digit may be the quantity's name.
        let digits = |name: &str| Some(name[name.find(|c: char| c.is_ascii_digit())?..].to_owned());
        let within = |range: std::ops::RangeInclusive<u32>| {
            self.each(move |name| {
                digits(name).filter(|own| own.parse().is_ok_and(|own| range.contains(&own)))
            })
        };
        let is_date = |text: &String| {
            let is_read = |order| {
                matches!(
                    parse_times(std::slice::from_ref(text), "", Some(order), Calendar::Standard).as_deref(),
                    Ok([Tag::Date(_)])
                )
            };
            [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(is_read)
        };
        let months = self.each(|name| {
            name.split(['_', ' ', '.', '-'])
                .filter(|_| !name.contains(char::is_numeric))
                .find_map(month_named)
                .map(|own| own.to_string())
        });
        let all = [
            (
                "time",
                3,
                self.each(|name| {
                    Some(name.to_owned())
                        .filter(|own| !own.starts_with('X'))
                        .into_iter()
                        .chain(digits(name))
                        .find(is_date)
                }),
            ),
            ("month", 6, months),
            ("day", 28, if has("year") && has("month") { within(1..=31) } else { Vec::new() }),
            ("month", 12, if has("year") && !has("month") { within(1..=12) } else { Vec::new() }),
            ("year", 3, within(1600..=2400)),
        ];
        let is_open = reader.replicate.is_none() && self.candidates(Role::Time, reader).is_empty();
        all.into_iter().find(|own| is_open && own.2.len() >= own.1 && !has(own.0)).map(|own| (own.0, own.2))
    }

    /// With a row for each value, if they lie in many columns.
    pub(super) fn melted(self, list: Option<&Self>, reader: &Reader) -> Result<Self> {
        let by_station = list
            .filter(|_| !self.has_places(reader))
            .map(|list| self.by_station(list, reader))
            .transpose()?
            .flatten();
        let is_open = self.candidates(Role::Value, reader).is_empty();
        let Some((name, spread)) = by_station.or_else(|| self.by_time(reader)).filter(|_| is_open) else {
            return Ok(self);
        };
        let kept =
            Vec::from_iter((0..self.header.len()).filter(|column| spread.iter().all(|own| own.0 != *column)));
        let mut builder = Builder::new(kept.len() + 2);
        self.for_each(|row| {
            // Not every month has its last days.
            let is_there = |own: &&(usize, String)| {
                name != "day" || own.1.parse().is_ok_and(|day: u32| day <= 28) || !is_missing(row.cell(own.0))
            };
            for (column, entry) in spread.iter().filter(is_there) {
                builder.push(row, kept.iter().map(|&own| row.cell(own)).chain([&**entry, row.cell(*column)]));
            }
            Ok(())
        })?;
        let units = &self.units[spread[0].0];
        if let Some(other) = spread.iter().find(|own| self.units[own.0] != *units) {
            return Err(self.header_fault(format!(
                "the columns {:?} and {:?} have different units",
                self.header[spread[0].0], self.header[other.0]
            )));
        }
        let value = reader.value.clone().filter(|own| plain_name(own) != name).unwrap_or("value".to_owned());
        let headings = kept
            .iter()
            .map(|&column| self.heading(column))
            .chain([(name.to_owned(), String::new()), (value, units.clone())]);
        let mut table = builder.finish(&self, headings.collect())?;
        table.notes.push(format!(
            "the table has a column for each {name}, {} in all, and is read with a row for each value",
            spread.len()
        ));
        table.is_melted = true;
        Ok(table)
    }
}
