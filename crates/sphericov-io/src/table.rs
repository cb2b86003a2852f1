//! Delimited text: finding the header, and walking the rows.

mod cells;
mod columns;
mod coordinates;
mod fields;
mod samples;

pub(crate) use cells::is_missing;
pub(crate) use columns::{Role, plain_name};
pub(crate) use coordinates::Coordinates;
pub(crate) use fields::{FieldColumns, label};
pub(crate) use samples::read_samples;

use crate::error::{content, quoted};
use crate::{Error, Reader, Result, limits, source};

const DELIMITERS: [char; 5] = [',', ';', '\t', '|', ' '];

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub name: String,
    pub header: Vec<String>,
    /// From a units row or from brackets in the header; empty where there are none.
    pub units: Vec<String>,
    /// The lines below the header. Runs of blanks that separate cells have become tabs.
    body: String,
    first_line: usize,
    delimiter: char,
    has_units_row: bool,
    /// Whether the code page was a guess.
    guessed: bool,
}

pub(crate) struct Row<'a> {
    pub line: usize,
    record: &'a csv::StringRecord,
}

impl<'a> Row<'a> {
    pub fn cell(&self, column: usize) -> &'a str {
        let cell = self.record.get(column).unwrap_or("").trim();
        // Quotes after a space are still quotes.
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
    }
}

fn is_comment(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    line.starts_with(['#', '%']) || line.starts_with("//")
}

/// Turns each run of blanks outside quotes into a tab.
fn tabbed(line: &str) -> String {
    let mut inside = false;
    let between = |c: char| {
        inside ^= c == '"';
        c.is_whitespace() && !inside
    };
    line.split(between).filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join("\t")
}

fn records(text: &str, delimiter: char) -> csv::Reader<&[u8]> {
    let delimiter = if delimiter == ' ' { b'\t' } else { delimiter as u8 };
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes())
}

fn split(line: &str, delimiter: char) -> Vec<String> {
    let line = if delimiter == ' ' { tabbed(line) } else { line.to_owned() };
    let record =
        records(&line, delimiter).into_records().next().and_then(|record| record.ok()).unwrap_or_default();
    (0..record.len()).map(|column| Row { line: 0, record: &record }.cell(column).to_owned()).collect()
}

/// The index of the header among the first lines, with its delimiter and its cells.
///
/// It is the first line that names the needed columns and has rows like it beneath. Failing that it is the most
/// likely line, so that the error can say what is missing from it.
fn find_header(lines: &[&str], reader: &Reader, needed: [Role; 2]) -> Option<(usize, char, Vec<String>)> {
    let mut best = None;
    for (index, line) in lines
        .iter()
        .enumerate()
        .take(limits::PREAMBLE_LINES)
        .filter(|(_, line)| line.contains(char::is_alphabetic))
    {
        for delimiter in DELIMITERS.into_iter().filter(|&delimiter| line.contains(delimiter)) {
            let cells = split(line.trim_start_matches(['#', '%']), delimiter);
            let named = |cells: &[String]| {
                needed.iter().filter(|role| cells.iter().any(|cell| role.could_be(cell, reader))).count()
            };
            let beneath = lines[index + 1..]
                .iter()
                .filter(|line| line.contains(char::is_alphanumeric) && !is_comment(line));
            let rows: Vec<Vec<String>> = beneath.take(2).map(|line| split(line, delimiter)).collect();
            let width =
                |cells: &[String]| cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            let alike = |row: &Vec<String>| {
                row.len() >= width(&cells)
                    && width(row) <= cells.len() + 1
                    && row.iter().any(|cell| cells::angle(cell, "NSEW").is_some())
            };
            let confirmed = rows.iter().any(alike) && rows.first().is_none_or(|row| named(row) < 2);
            let rank = (named(&cells), confirmed, !is_comment(line), delimiter != ' ');
            if (rank.0, rank.1) == (2, true) {
                return Some((index, delimiter, cells));
            } else if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                best = Some((rank, (index, delimiter, cells)));
            }
        }
    }
    best.map(|(_, header)| header)
}

impl Table {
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
        let units = header.iter().map(|name| columns::bracketed(name).to_owned()).collect();
        let mut table = Self {
            name,
            header,
            units,
            body,
            first_line: index + 2,
            delimiter,
            has_units_row: false,
            guessed,
        };
        let lat = table.require(needed[0], reader)?;
        let _ = table.require(needed[1], reader)?;
        let mut first = Vec::new();
        table.walk(1, |row| {
            first = (0..table.header.len())
                .map(|column| row.cell(column).trim_matches(['(', ')', '[', ']']).to_owned())
                .collect();
            Ok(())
        })?;
        let unit = first.get(lat).map(|unit| unit.to_lowercase());
        let angular = unit.is_some_and(|unit| {
            ["deg", "°", "rad", "north"].iter().any(|sign| unit.contains(sign)) || ["", "-"].contains(&&*unit)
        });
        if angular && first.iter().all(|cell| cells::angle(cell, "NSEW").is_none() || cell == "1") {
            (table.units, table.has_units_row) = (first, true);
        }
        Ok(table)
    }

    /// Visits every row that is not blank, a comment or a repeat of the header.
    pub fn for_each(&self, visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        self.walk(usize::MAX, visit)
    }

    pub fn walk(&self, mut most: usize, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let mut records = records(&self.body, self.delimiter);
        let mut record = csv::StringRecord::new();
        let mut skip = self.has_units_row;
        let mut line = self.first_line;
        let mut start = 0;
        let width = self.header.len();
        while most > 0 && records.read_record(&mut record).map_err(|error| content(&self.name, error))? {
            let raw = &self.body[start..records.position().byte() as usize];
            let text = raw.trim_start_matches('\n');
            let row = Row { line: line + raw.len() - text.len(), record: &record };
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

    pub fn fault(&self, line: usize, column: usize, cause: impl std::fmt::Display) -> Error {
        content(
            format!("{}, line {line}, column {} ({})", self.name, column + 1, quoted(&self.header[column])),
            cause,
        )
    }

    fn header_fault(&self, cause: String) -> Error {
        content(format!("{}, line {}", self.name, self.first_line - 1), cause)
    }
}
