//! Splitting lines into cells, and finding the header among them.

use super::body::{RowCells, TableRow};
use super::cells;
use crate::roles::Role;
use crate::{Reader, limits};

const DELIMITERS: [char; 5] = [',', ';', '\t', '|', ' '];

pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    line.starts_with(['#', '%']) || line.starts_with("//")
}

/// Turns each run of blanks outside quotes into a tab.
pub(super) fn tabbed(line: &str) -> String {
    let mut inside = false;
    let between = |c: char| {
        inside ^= c == '"';
        c.is_whitespace() && !inside
    };
    line.split(between).filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join("\t")
}

pub(super) fn records(text: &str, delimiter: char) -> csv::Reader<&[u8]> {
    let delimiter = if delimiter == ' ' { b'\t' } else { delimiter as u8 };
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes())
}

pub(super) fn split(line: &str, delimiter: char) -> Vec<String> {
    let line = if delimiter == ' ' { tabbed(line) } else { line.to_owned() };
    let record =
        records(&line, delimiter).into_records().next().and_then(|record| record.ok()).unwrap_or_default();
    (0..record.len())
        .map(|column| TableRow { line: 0, cells: RowCells::Text(&record) }.cell(column).to_owned())
        .collect()
}

/// The index of the header among the first lines, with its delimiter and its cells.
///
/// It is the first line that names the needed columns and has rows like it beneath. Failing that it is the most
/// likely line, so that the error can say what is missing from it.
pub(super) fn find_header(
    lines: &[&str],
    reader: &Reader,
    needed: [Role; 2],
) -> Option<(usize, char, Vec<String>)> {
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
                needed
                    .iter()
                    .filter(|role| {
                        cells.iter().any(|cell| role.could_be(cell, reader) || role.is_within(cell, reader))
                    })
                    .count()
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
            // A table whose places come from elsewhere has only these to go by.
            let is_as_wide = cells.len() > 1 && rows.first().is_some_and(|row| row.len() == width(&cells));
            let has_time = cells.iter().any(|cell| Role::Time.could_be(cell, reader));
            let rank =
                (named(&cells), (is_as_wide, has_time, confirmed), !is_comment(line), delimiter != ' ');
            if rank.0 == 2 && confirmed {
                return Some((index, delimiter, cells));
            } else if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                best = Some((rank, (index, delimiter, cells)));
            }
        }
    }
    best.map(|(_, header)| header)
}
