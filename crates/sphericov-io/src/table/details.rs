//! The columns of errors and covariates.

use super::body::Row;
use super::cells::{is_missing, number};
use super::rows::Table;
use crate::error::quoted;
use crate::{DecimalMark, Reader, Result};

/// A column of numbers.
#[derive(Clone, Copy)]
pub(crate) struct Numbers {
    pub column: usize,
    mark: DecimalMark,
}

impl Numbers {
    pub fn new(table: &Table, column: usize, coordinate: usize, reader: &Reader) -> Result<Self> {
        Ok(Self { column, mark: table.decimal_mark(column, coordinate, reader)? })
    }

    /// The row's number, or NaN if it is missing.
    pub fn read(self, table: &Table, row: &Row, reader: &Reader) -> Result<f64> {
        if let Some(found) = row.number(self.column).or_else(|| number(row.cell(self.column), self.mark)) {
            return Ok(found);
        }
        match row.cell(self.column) {
            cell if is_missing(cell) || reader.missing.iter().any(|word| word == cell) => Ok(f64::NAN),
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
pub(crate) fn columns(table: &Table, coordinate: usize, reader: &Reader) -> Result<Vec<Option<Numbers>>> {
    let error = match (&reader.error, &reader.like.error) {
        (Some(name), _) => Some(Some(table.column(name, "--error")?)),
        (None, remembered) => remembered.as_ref().map(|name| table.column(name, "").ok()),
    };
    let covariates = reader
        .covariate_names()
        .iter()
        .map(|name| table.column(name, "the covariate of that name").map(Some));
    let numbers = |column: Option<usize>| {
        column.map(|column| Numbers::new(table, column, coordinate, reader)).transpose()
    };
    error.map(Ok).into_iter().chain(covariates).map(|column| numbers(column?)).collect()
}
