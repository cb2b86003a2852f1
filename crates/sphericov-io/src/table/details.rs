//! The columns of errors and covariates.

use sphericov::internal::hash_words;

use super::body::TableRow;
use super::cells::{is_missing, number};
use super::rows::InputTable;
use crate::error::quoted;
use crate::{DecimalMark, Description, Reader, Result};

/// A column of numbers.
#[derive(Clone, Copy)]
pub(crate) struct Numbers {
    pub column: usize,
    mark: DecimalMark,
    /// Whether its cells are the names of classes, each of which stands for a code.
    pub is_of_words: bool,
    /// The factor and offset to the units that are wanted.
    conversion: [f64; 2],
}

impl Numbers {
    pub fn new(table: &InputTable, column: usize, coordinate: usize, reader: &Reader) -> Result<Self> {
        Ok(Self {
            column,
            mark: table.decimal_mark(column, coordinate, reader)?,
            is_of_words: false,
            conversion: [1.0, 0.0],
        })
    }

    /// The same for a covariate, which may have words in place of numbers.
    pub fn of_covariate(
        table: &InputTable,
        name: &str,
        coordinate: usize,
        (reader, wanted): (&Reader, &Description),
    ) -> Result<Self> {
        const FIRST_ROWS: usize = 5000;
        let own = Self::new(table, table.column(name, "the covariate of that name")?, coordinate, reader)?;
        let (mut has_words, mut has_numbers) = (false, false);
        table.walk(FIRST_ROWS, |row| {
            own.read(table, row, reader).map_or_else(|_| has_words = true, |x| has_numbers |= !x.is_nan());
            Ok(())
        })?;
        let conversion = wanted
            .covariate_conversion(name, &table.units[own.column])
            .map_err(|cause| table.header_fault(format!("{}: {cause}", quoted(name))))?;
        Ok(Self { is_of_words: has_words && !has_numbers, conversion, ..own })
    }

    /// The row's number, or NaN if it is missing.
    pub fn read(self, table: &InputTable, row: &TableRow, reader: &Reader) -> Result<f64> {
        if let Some(found) = row.number(self.column).or_else(|| number(row.cell(self.column), self.mark)) {
            let is_mark = || reader.missing.iter().any(|mark| mark.parse() == Ok(found));
            return Ok(if self.conversion == [1.0, 0.0] || is_mark() {
                found
            } else {
                self.conversion[0] * found + self.conversion[1]
            });
        }
        match row.cell(self.column) {
            cell if is_missing(cell) || reader.missing.iter().any(|word| word == cell) => Ok(f64::NAN),
            cell if self.is_of_words => {
                Ok((hash_words(cell.to_lowercase().bytes().map(u64::from)) >> 24) as f64)
            }
            cell => Err(table.fault(
                row.line,
                self.column,
                format!(
                    "{} is not a number; if it marks a missing value, name it with --missing",
                    quoted(cell)
                ),
            )),
        }
    }
}

/// The error column if one is wanted, then the covariates. An error that only the model had may be absent.
pub(crate) fn columns(
    table: &InputTable,
    coordinate: usize,
    reader: &Reader,
    wanted: &Description,
) -> Result<Vec<Option<Numbers>>> {
    let error = match (&reader.error, &reader.like.error) {
        (Some(name), _) => Some(Some(table.column(name, "--error")?)),
        (None, remembered) => remembered.as_ref().map(|name| table.column(name, "").ok()),
    };
    let error =
        error.map(|column| column.map(|column| Numbers::new(table, column, coordinate, reader)).transpose());
    let covariates = reader
        .covariate_names()
        .iter()
        .map(|name| Numbers::of_covariate(table, name, coordinate, (reader, wanted)).map(Some));
    error.into_iter().chain(covariates).collect()
}
