//! The places and other facts of stations, from a list of their own.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::cells::is_missing;
use super::coordinates::CoordinateColumns;
use super::rows::InputTable;
use crate::error::{content, listed, quoted};
use crate::read::OpenedInput;
use crate::roles::{Role, is_identifier, plain_name};
use crate::{Reader, Result};

/// An id as it is compared, since 007, 7 and 7.0 are one station to a spreadsheet.
pub(super) fn spelling(id: &str) -> String {
    id.trim_end_matches(".0").parse::<u64>().map_or(id.to_lowercase(), |number| number.to_string())
}

impl Reader {
    pub(super) fn station_list(&self) -> Result<Option<InputTable>> {
        match self.stations.as_ref().map(|input| self.open(input, [Role::Lat, Role::Lon])).transpose()? {
            Some(OpenedInput::Arrays(file)) => {
                Err(content(file.name(), "--stations takes a table, with a row for each station"))
            }
            Some(OpenedInput::Table(list)) if self.crs.is_none() && list.has_places(self) => {
                // A fault is named where it is, and not in the data that it would be copied to.
                let mut places = CoordinateColumns::new(&list, [Role::Lat, Role::Lon], self)?;
                list.for_each(|row| {
                    places.read(row, |cell, _| self.missing.iter().any(|own| own == cell)).map(drop)
                })?;
                Ok(Some(list))
            }
            Some(OpenedInput::Table(list)) => Ok(Some(list)),
            None => Ok(None),
        }
    }
}

impl InputTable {
    /// The columns that could name stations, the likeliest first, each with its ids.
    pub(super) fn id_columns(&self, beside: &Self, reader: &Reader) -> Result<Vec<(usize, HashSet<String>)>> {
        let others = [Role::Lat, Role::Lon, Role::Time, Role::Value]
            .map(|role| self.candidates(role, reader))
            .concat();
        let rank = |column: usize| {
            let name = &self.header[column];
            [is_identifier(name), beside.named(&plain_name(name)).is_some(), column == 0]
        };
        let columns =
            (0..self.header.len()).filter(|column| !others.contains(column) && rank(*column).contains(&true));
        let mut found = Vec::from_iter(columns.map(|column| (column, HashSet::new())));
        found.sort_by_key(|own| std::cmp::Reverse(rank(own.0)));
        self.for_each(|row| {
            found
                .iter_mut()
                .filter(|own| !is_missing(row.cell(own.0)))
                .for_each(|(column, ids)| _ = ids.insert(spelling(row.cell(*column))));
            Ok(())
        })?;
        Ok(found)
    }

    /// With the list's columns that it lacks.
    pub(super) fn joined(&self, list: &Self, reader: &Reader) -> Result<Self> {
        let (own, theirs) = (self.id_columns(list, reader)?, list.id_columns(self, reader)?);
        let pairs =
            own.iter().flat_map(|a| theirs.iter().map(move |b| (a.1.intersection(&b.1).count(), a.0, b.0)));
        let (_, column, key) =
            pairs.rev().max_by_key(|pair| pair.0).filter(|pair| pair.0 > 0).ok_or_else(|| {
                self.header_fault(format!(
                    "no column among {} has the ids of the stations in {}",
                    self.names(),
                    list.name
                ))
            })?;
        let places = [Role::Lat, Role::Lon].map(|role| list.candidates(role, reader)).concat();
        let is_new = |other: &usize| {
            *other != key
                && self.named(&plain_name(&list.header[*other])).is_none()
                && !(places.contains(other) && self.has_places(reader))
        };
        let (taken, mut stations) = (Vec::from_iter((0..list.header.len()).filter(is_new)), HashMap::new());
        list.for_each(|row| {
            let cells = Vec::from_iter(taken.iter().map(|&other| row.cell(other).to_owned()));
            match *stations.entry(spelling(row.cell(key))).or_insert(cells.clone()) == cells {
                true => Ok(()),
                false => Err(list.fault(
                    row.line,
                    key,
                    format!("the station {} is listed twice, and differently", quoted(row.cell(key))),
                )),
            }
        })?;
        let mut absent = BTreeSet::new();
        let mut table = self.widened(taken.iter().map(|&other| list.heading(other)).collect(), |row| {
            Ok(stations.get(&spelling(row.cell(column))).cloned().unwrap_or_else(|| {
                absent.insert(row.cell(column).to_owned());
                vec![String::new(); taken.len()]
            }))
        })?;
        table.warnings.extend((!absent.is_empty()).then(|| {
            format!("these stations are not in {}: {}", list.name, listed(absent.iter().map(String::as_str)))
        }));
        Ok(table)
    }
}
