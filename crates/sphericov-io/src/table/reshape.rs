//! From a table as it was given to one with a place and a value in each row.

use std::collections::HashMap;
use std::sync::Arc;

use super::body::{Column, TableRow};
use super::details::Numbers;
use super::rows::InputTable;
use crate::projection::MapProjection;
use crate::roles::{Role, plain_name};
use crate::{Reader, Result};

/// The names of a projection's northings and eastings.
const PROJECTED: [&str; 2] = [
    "y northing north ycoord ycoordinate utmy utmn utmnorthing",
    "x easting east xcoord xcoordinate utmx utme utmeasting",
];

/// A table that is made row by row from another.
pub(super) struct Builder {
    columns: Vec<(Vec<u32>, HashMap<String, u32>)>,
    lines: Vec<usize>,
}

impl Builder {
    pub fn new(width: usize) -> Self {
        Self { columns: vec![Default::default(); width], lines: Vec::new() }
    }

    pub fn push<'a>(&mut self, from: &TableRow, cells: impl IntoIterator<Item = &'a str>) {
        for ((codes, known), cell) in self.columns.iter_mut().zip(cells) {
            let next = known.len() as u32;
            codes.push(
                known.get(cell).copied().unwrap_or_else(|| *known.entry(cell.to_owned()).or_insert(next)),
            );
        }
        self.lines.push(from.line);
    }

    /// Each column has a name and units.
    pub fn finish(self, source: &InputTable, headings: Vec<(String, String)>) -> Result<InputTable> {
        let column = |(codes, known): (Vec<u32>, HashMap<String, u32>)| {
            let mut texts = vec![String::new(); known.len()];
            known.into_iter().for_each(|(text, code)| texts[code as usize] = text);
            Column::Labels(codes, texts)
        };
        let (header, units): (Vec<String>, _) = headings.into_iter().unzip();
        let mut table = InputTable::of_columns(
            &source.name,
            &header,
            Arc::new(self.columns.into_iter().map(column).collect()),
        )?;
        (table.units, table.lines) = (units, Some((source.before_line(), self.lines.into())));
        (table.delimiter, table.guessed, table.is_melted) =
            (source.delimiter, source.guessed, source.is_melted);
        (table.notes, table.warnings, table.footer) =
            (source.notes.clone(), source.warnings.clone(), source.footer.clone());
        Ok(table)
    }
}

impl InputTable {
    pub(super) fn heading(&self, column: usize) -> (String, String) {
        (self.header[column].clone(), self.units[column].clone())
    }

    /// With more columns that say more of each row.
    pub(super) fn widened(
        &self,
        headings: Vec<(String, String)>,
        mut cells: impl FnMut(&TableRow) -> Result<Vec<String>>,
    ) -> Result<Self> {
        let (own, width) = (self.header.len(), self.header.len() + headings.len());
        let mut builder = Builder::new(width);
        self.for_each(|row| {
            let more = cells(row)?;
            builder.push(row, (0..own).map(|column| row.cell(column)).chain(more.iter().map(String::as_str)));
            Ok(())
        })?;
        let mut table =
            builder.finish(self, (0..own).map(|column| self.heading(column)).chain(headings).collect())?;
        table.added = self.added.iter().copied().chain(own..width).collect();
        Ok(table)
    }

    pub(super) fn has_places(&self, reader: &Reader) -> bool {
        [Role::Lat, Role::Lon].iter().all(|&role| !self.candidates(role, reader).is_empty())
    }

    /// With the latitudes and longitudes of its projected coordinates.
    fn unprojected(self, crs: &str, reader: &Reader) -> Result<Self> {
        let find = |(role, names): (Role, &str)| match role.given(reader) {
            Some(name) => self.column(name, role.words().1).map(Some),
            None => Ok(names
                .split(' ')
                .find_map(|name| self.header.iter().position(|own| plain_name(own) == name))),
        };
        let (Some(y), Some(x)) = (find((Role::Lat, PROJECTED[0]))?, find((Role::Lon, PROJECTED[1]))?) else {
            return match self.has_places(reader) {
true => Ok(self),
false => Err(self.header_fault(format!("there is no x and y among {} for --crs; name the northing with --lat and the easting with --lon", self.names()))),
};
        };
        let projection = MapProjection::new(crs).map_err(crate::Error::Setting)?;
        let columns = [Numbers::new(&self, x, y, reader)?, Numbers::new(&self, y, x, reader)?];
        let scales = [x, y].map(|column| projection.scale(&self.units[column]));
        let heading = |name: &str| {
            (
                if self.named(name).is_some() { format!("sphericov_{name}") } else { name.to_owned() },
                "degrees".to_owned(),
            )
        };
        let mut table = self.widened(vec![heading("lat"), heading("lon")], |row| {
            let numbers = [columns[0].read(&self, row, reader)?, columns[1].read(&self, row, reader)?];
            if numbers.iter().any(|own| own.is_nan()) {
                return Ok(vec![String::new(); 2]);
            }
            let found = projection.degrees([numbers[0] * scales[0], numbers[1] * scales[1]]);
            Ok(found
                .ok_or_else(|| self.fault(row.line, x, "this point lies outside the projection of --crs"))?
                .map(|own| own.to_string())
                .into())
        })?;
        table.added.extend([x, y]);
        table.places = Some([self.header.len(), self.header.len() + 1]);
        Ok(table)
    }

    /// Joins any list of stations and undoes any projection. Samples may also lie in a column for each station or time.
    pub fn reshaped(mut self, reader: &Reader, has_samples: bool) -> Result<Self> {
        let list = reader.station_list()?;
        if has_samples {
            self = self.melted(list.as_ref(), reader)?;
        }
        if let Some(list) = list.filter(|_| has_samples || !self.has_places(reader)) {
            self = self.joined(&list, reader)?;
        }
        match &reader.crs {
            Some(crs) => self.unprojected(crs, reader),
            None => Ok(self),
        }
    }
}
