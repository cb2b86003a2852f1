//! A table: its header, which column is which, and the walk over its rows.

use std::cell::OnceCell;
use std::sync::Arc;

use super::body::{Column, RowCells, TableBody, TableRow};
use super::cells;
use super::lines::{find_header, is_comment, records, split, tabbed};
use crate::error::{content, listed, quoted};
use crate::roles::{Role, angle_unit, bracketed, hemisphere, plain_name};
use crate::{Error, Reader, Result, limits, source};

/// The most lines that a footer may have.
const FOOTER_LINES: usize = 60;

#[derive(Debug, Clone)]
pub(crate) struct InputTable {
    pub name: String,
    pub header: Vec<String>,
    /// From a units row or from brackets in the header; empty where there are none.
    pub units: Vec<String>,
    pub(super) body: TableBody,
    /// The first line of the footer that was skipped.
    pub footer: Option<String>,
    first_line: usize,
    pub(super) delimiter: char,
    has_units_row: bool,
    /// Whether the code page was a guess.
    pub guessed: bool,
    /// If it was made from another table: the line there of each row, the columns that were added to say more of its rows,
    /// and those of the places that were worked out.
    pub(super) lines: Option<(String, Arc<Vec<usize>>)>,
    pub added: Vec<usize>,
    pub(super) places: Option<[usize; 2]>,
    /// Whether its rows are no longer those of the input.
    pub is_melted: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl InputTable {
    pub fn new(name: String, bytes: Vec<u8>, reader: &Reader, needed: [Role; 2]) -> Result<Self> {
        let (mut body, guessed) = source::decode(&name, bytes, reader.encoding.as_deref())?;
        if body.trim().is_empty() {
            return Err(content(name, "the file is empty"));
        }
        let lines: Vec<&str> = body.split_inclusive('\n').take(limits::PREAMBLE_LINES + 100).collect();
        let Some((index, delimiter, mut header)) = find_header(&lines, reader, needed) else {
            return Err(content(
                name,
                "there is no header line; add one that names the columns, such as time,lat,lon,value",
            ));
        };
        if let Some(first) =
            lines[index + 1..].iter().find(|line| !line.trim().is_empty() && !is_comment(line))
        {
            // R leaves its column of row names out of the header.
            let cells = split(first, delimiter);
            if cells.len() == header.len() + 1
                && !cells[header.len()].is_empty()
                && (delimiter != ',' || first.starts_with('"') && cells[0] == "1")
            {
                header.insert(0, String::new());
            }
        }
        body.drain(..lines[..=index].iter().map(|line| line.len()).sum::<usize>());
        if delimiter == ' ' {
            body = body.lines().map(|line| tabbed(line) + "\n").collect();
        }
        header.truncate(header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        let units = header.iter().map(|name| bracketed(name).to_owned()).collect();
        let mut table = Self {
            name,
            header,
            units,
            body: TableBody::Text(body),
            footer: None,
            first_line: index + 2,
            delimiter,
            has_units_row: false,
            guessed,
            ..Self::of_columns("", &[], Arc::default())?
        };
        // The places may yet come from elsewhere.
        if (reader.stations.is_some() || reader.crs.is_some())
            && needed.iter().any(|&role| table.candidates(role, reader).is_empty())
        {
            table.cut_footer(None);
            return Ok(table);
        }
        let lat = table.require(needed[0], reader)?;
        let lon = table.require(needed[1], reader)?;
        table.cut_footer(Some([lat, lon]));
        let mut first = Vec::new();
        table.walk(1, |row| {
            first = (0..table.header.len())
                .map(|column| row.cell(column).trim_matches(['(', ')', '[', ']']).to_owned())
                .collect();
            Ok(())
        })?;
        let unit = first.get(lat).map(|unit| unit.to_lowercase());
        let angular = unit.is_some_and(|unit| {
            angle_unit(&unit).is_some() || hemisphere(&unit).is_some() || ["", "-"].contains(&&*unit)
        });
        if angular && first.iter().all(|cell| cells::angle(cell, "NSEW").is_none() || cell == "1") {
            table.has_units_row = true;
            for (known, own) in table.units.iter_mut().zip(first) {
                // A blank or a dash does not take away the units in the header.
                if known.is_empty() || !["", "-"].contains(&&*own) {
                    *known = own;
                }
            }
        }
        Ok(table)
    }

    pub fn of_columns(name: &str, header: &[String], columns: Arc<Vec<Column>>) -> Result<Self> {
        if header.len() != columns.len() || columns.iter().any(|column| column.len() != columns[0].len()) {
            return Err(content(name, "the columns differ in length or lack names"));
        }
        let units = |(name, column): (&String, &Column)| match column {
            Column::Numbers(_, units) if !units.is_empty() => units.clone(),
            _ => bracketed(name).to_owned(),
        };
        let units = header.iter().zip(columns.iter()).map(units).collect();
        Ok(Self {
            name: name.to_owned(),
            header: header.to_vec(),
            units,
            body: TableBody::Columns(columns),
            footer: None,
            first_line: 0,
            delimiter: ',',
            has_units_row: false,
            guessed: false,
            lines: None,
            added: Vec::new(),
            places: None,
            is_melted: false,
            notes: Vec::new(),
            warnings: Vec::new(),
        })
    }

    /// Drops the last lines while they are words or rules, with no place in them. A row that was cut short stays.
    fn cut_footer(&mut self, places: Option<[usize; 2]>) {
        let TableBody::Text(body) = &mut self.body else { return };
        let delimiter = if self.delimiter == ' ' { '\t' } else { self.delimiter };
        let is_footer = |line: &&str| {
            let cells = split(line, delimiter);
            let is_angle =
                |column: usize| cells.get(column).is_some_and(|cell| cells::angle(cell, "NSEW").is_some());
            let has_place =
                places.map_or(cells.len() >= self.header.len(), |own| own.into_iter().all(is_angle));
            let numbers = cells
                .iter()
                .filter(|cell| {
                    cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(' ')
                        || cells::angle(cell, "NSEW").is_some()
                })
                .count();
            let starts_with_words = cells.first().is_none_or(|first| {
                !first.starts_with(|c: char| c.is_ascii_digit()) && cells::angle(first, "").is_none()
                    || first.contains(' ') && first.contains(char::is_alphabetic)
            });
            !has_place
                && line.matches('"').count().is_multiple_of(2)
                && (starts_with_words && numbers <= 1
                    || delimiter == '\t'
                        && numbers <= 1
                        && cells.len() > 1
                        && cells[1].starts_with(char::is_alphabetic))
        };
        let lines: Vec<&str> =
            body.split_inclusive('\n').rev().take(FOOTER_LINES).take_while(is_footer).collect();
        let length: usize = lines.iter().map(|line| line.len()).sum();
        if length < body.len() {
            self.footer = lines
                .iter()
                .rfind(|line| line.contains(char::is_alphanumeric) && !is_comment(line))
                .map(|line| line.trim().to_owned());
            body.truncate(body.len() - length);
        }
    }

    /// Visits every row that is not blank, a comment or a repeat of the header.
    pub fn for_each(&self, visit: impl FnMut(&TableRow) -> Result<()>) -> Result<()> {
        self.walk(usize::MAX, visit)
    }

    pub fn walk(&self, mut most: usize, mut visit: impl FnMut(&TableRow) -> Result<()>) -> Result<()> {
        let body = match &self.body {
            TableBody::Text(body) => body,
            TableBody::Columns(columns) => {
                let mut texts = vec![OnceCell::new(); columns.len()];
                return (0..columns.first().map_or(0, Column::len).min(most)).try_for_each(|index| {
                    texts.fill(OnceCell::new());
                    let line = self.lines.as_ref().map_or(index, |own| own.1[index]);
                    visit(&TableRow { line, cells: RowCells::Columns(columns, &texts, index) })
                });
            }
        };
        let mut records = records(body, self.delimiter);
        let mut record = csv::StringRecord::new();
        let mut skip = self.has_units_row;
        let mut line = self.first_line;
        let mut start = 0;
        let width = self.header.len();
        while most > 0 && records.read_record(&mut record).map_err(|error| content(&self.name, error))? {
            let raw = &body[start..records.position().byte() as usize];
            let text = raw.trim_start_matches('\n');
            let row = TableRow { line: line + raw.len() - text.len(), cells: RowCells::Text(&record) };
            let breaks = text.bytes().filter(|&byte| byte == b'\n').count();
            (line, start) = (row.line + breaks, start + raw.len());
            let fault = |cause: String| Err(content(format!("{}, line {}", self.name, row.line), cause));
            if breaks > 1 && (text.matches('"').count() % 2 == 1 || text.len() > limits::LINE_BYTES) {
                return fault("a quotation mark is never closed".into());
            }
            let filled =
                (0..record.len()).rfind(|&column| !row.cell(column).is_empty()).map_or(0, |last| last + 1);
            // A label may start with #, but then the rest of its row is numbers.
            let comment = is_comment(text)
                && (filled != width
                    || (1..width).filter(|&column| cells::angle(row.cell(column), "NSEW").is_some()).count()
                        < 2);
            if filled == 0
                || comment
                || (0..width).all(|column| row.cell(column) == self.header[column])
                || std::mem::take(&mut skip)
            {
                continue;
            } else if filled > width || record.len() < width {
                let hint = if filled > width && self.delimiter == ',' {
                    "; cells with a decimal comma need quotes"
                } else {
                    ""
                };
                return fault(format!(
                    "the row has {} cells, but the header has {width}{hint}",
                    record.len()
                ));
            }
            most -= 1;
            visit(&row)?;
        }
        Ok(())
    }

    pub fn is_held_as_numbers(&self, column: usize) -> bool {
        matches!(&self.body, TableBody::Columns(columns) if matches!(columns[column], Column::Numbers(..)))
    }

    /// The words before the number of one of its rows.
    pub fn before_line(&self) -> String {
        let own = || {
            format!("{}, {}", self.name, if matches!(self.body, TableBody::Text(_)) { "line" } else { "row" })
        };
        self.lines.as_ref().map_or_else(own, |lines| lines.0.clone())
    }

    pub fn fault(&self, line: usize, column: usize, cause: impl std::fmt::Display) -> Error {
        // The columns of a melted table are not the file's.
        let own =
            (!self.is_melted).then(|| format!(", column {} ({})", column + 1, quoted(&self.header[column])));
        content(format!("{} {line}{}", self.before_line(), own.unwrap_or_default()), cause)
    }

    pub fn header_fault(&self, cause: String) -> Error {
        match self.body {
            TableBody::Text(_) => content(format!("{}, line {}", self.name, self.first_line - 1), cause),
            TableBody::Columns(_) => content(&self.name, cause),
        }
    }

    /// The column that an option names.
    pub fn column(&self, name: &str, option: &str) -> Result<usize> {
        let found = self.header.iter().position(|own| own == name).or_else(|| self.named(&plain_name(name)));
        found.ok_or_else(|| {
            self.header_fault(format!(
                "there is no column {} for {option}; the columns are {}",
                quoted(name),
                self.names()
            ))
        })
    }
}

impl InputTable {
    pub fn named(&self, plain: &str) -> Option<usize> {
        self.header.iter().position(|name| plain_name(name) == plain)
    }

    /// The columns that best match a role.
    pub fn candidates(&self, role: Role, reader: &Reader) -> Vec<usize> {
        let matching = |test: &dyn Fn(&str) -> bool| {
            (0..self.header.len()).filter(|&column| test(&self.header[column])).collect::<Vec<_>>()
        };
        let exact = matching(&|name| role.given(reader).or(role.remembered(reader)) == Some(name));
        let canonical = matching(&|name| {
            role != Role::Time && role.given(reader).is_none() && plain_name(name) == role.aliases()[0]
        });
        let derived = self
            .places
            .iter()
            .flat_map(|own| [Role::Lat, Role::Lon].into_iter().zip(*own))
            .filter(|own| own.0 == role)
            .map(|own| own.1)
            .collect();
        let usual = matching(&|name| role.could_be(name, reader));
        let within = matching(&|name| role.is_within(name, reader));
        // Of a coordinate in several columns, the first has the degrees.
        let degrees = within
            .iter()
            .copied()
            .filter(|&column| self.header[column].to_lowercase().contains("deg"))
            .collect();
        [derived, exact, canonical, usual, degrees, within]
            .into_iter()
            .find(|found| !found.is_empty())
            .unwrap_or_default()
    }

    pub fn find(&self, role: Role, reader: &Reader) -> Result<Option<usize>> {
        let (what, option) = role.words();
        match (&self.candidates(role, reader)[..], role.given(reader)) {
            ([], Some(given)) => Err(self.header_fault(format!(
                "there is no column {} for {option}; the columns are {}",
                quoted(given),
                self.names()
            ))),
            ([], None) => Ok(None),
            (&[column], _) => Ok(Some(column)),
            (several, _) => {
                let names = listed(several.iter().map(|&column| &*self.header[column]));
                let cure = if option.is_empty() {
                    "rename all but one".to_owned()
                } else {
                    format!("choose one with {option}")
                };
                Err(self.header_fault(format!("{names} could each be the {what} column; {cure}")))
            }
        }
    }

    pub fn require(&self, role: Role, reader: &Reader) -> Result<usize> {
        self.find(role, reader)?.ok_or_else(|| {
            let (what, option) = role.words();
            let projected = ["easting", "northing", "x", "y", "utmx", "utmy"]
                .iter()
                .any(|name| self.named(name).is_some());
            let cure = match option {
                "" => String::new(),
                _ if projected => format!(
                    "; projected coordinates need --crs, and if these are degrees name one with {option}"
                ),
                _ if matches!(role, Role::Lat | Role::Lon) => {
                    format!("; name it with {option}, or give the places in a list with --stations")
                }
                _ => format!("; name it with {option}"),
            };
            self.header_fault(format!("there is no {what} column among {}{cure}", self.names()))
        })
    }

    pub fn names(&self) -> String {
        listed(self.header.iter().map(String::as_str))
    }
}
