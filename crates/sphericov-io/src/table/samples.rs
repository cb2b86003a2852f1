//! Samples from a table.

use super::{Coordinates, FieldColumns, Role, Table, cells, is_missing, plain_name};
use crate::dataset::Names;
use crate::error::{listed, quoted};
use crate::observations::Observations;
use crate::{Reader, Result};

pub(crate) fn read_samples(table: &Table, reader: &Reader, seen: &mut Observations) -> Result<()> {
    let mut place = Coordinates::new(table, [Role::Lat, Role::Lon], reader)?;
    let mut field = FieldColumns::new(table, reader)?;
    let column = value_column(table, reader, &[&place.columns[..], &field.columns].concat())?;
    let mark = table.decimal_mark(column, place.columns[0], reader)?;
    table.for_each(|row| {
        let cell = row.cell(column);
        let value = match cells::number(cell, mark) {
            None if is_missing(cell) || seen.is_sentinel(cell, f64::NAN) => f64::NAN,
            None => {
                return Err(table.fault(
                    row.line,
                    column,
                    format!(
                        "{} is not a number; if it marks a missing value, name it with --missing",
                        quoted(cell)
                    ),
                ));
            }
            Some(value) => value,
        };
        let point = place.read(row, |cell, angle| seen.is_sentinel(cell, angle))?.map(|found| found.1);
        seen.push(field.read(row), point, value).map_err(|cause| table.fault(row.line, column, cause))
    })?;
    let [lat, lon, value] =
        [place.columns[0], place.columns[1], column].map(|column| table.header[column].clone());
    place.finish()?;
    let names = Names { lat, lon, value, field: field.name().to_owned(), units: table.units[column].clone() };
    let tags = field.tags(reader)?;
    if let Some(label) =
        tags.iter().filter(|_| table.guessed).map(ToString::to_string).find(|label| !label.is_ascii())
    {
        seen.warn(format!("the file is not UTF-8, so labels such as {} were read as Windows-1252; --encoding names another code page", quoted(&label)));
    }
    seen.end(tags, names, None)
}

/// The column called value or, failing that, the only other column of numbers.
fn value_column(table: &Table, reader: &Reader, taken: &[usize]) -> Result<usize> {
    if let Some(column) = table.find(Role::Value, reader)? {
        return Ok(column);
    }
    let is_index = |column: usize| {
        let name = plain_name(&table.header[column]);
        name.is_empty()
            || name.starts_with("unnamed")
            || ["index", "rownames"].contains(&&*name)
            || column <= 1 && ["x", "x1", "1"].contains(&&*name)
    };
    let others: Vec<usize> =
        (0..table.header.len()).filter(|column| !taken.contains(column) && !is_index(*column)).collect();
    let mut numeric = vec![false; table.header.len()];
    if others.len() > 1 {
        table.for_each(|row| {
            let is_number = |cell| {
                [crate::DecimalMark::Point, crate::DecimalMark::Comma]
                    .iter()
                    .any(|&mark| cells::number(cell, mark).is_some())
            };
            others
                .iter()
                .for_each(|&column| numeric[column] = numeric[column] || is_number(row.cell(column)));
            Ok(())
        })?;
    }
    match others.iter().copied().filter(|&column| others.len() == 1 || numeric[column]).collect::<Vec<_>>()[..]
    {
        [column] => Ok(column),
        [] => table.require(Role::Value, reader),
        ref several => {
            let names = listed(several.iter().map(|&column| &*table.header[column]));
            Err(table
                .header_fault(format!("{names} could each be the value column; choose one with --value")))
        }
    }
}
