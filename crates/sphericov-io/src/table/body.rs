//! A table's cells, and one row of them.

use std::cell::OnceCell;
use std::sync::Arc;

/// A column in memory.
#[derive(Debug, Clone)]
pub enum Column {
    /// Numbers, with NaN where one is missing, and their units if they are known.
    Numbers(Vec<f64>, String),
    /// For each row its index among the distinct texts. Any other index is a missing one.
    Labels(Vec<u32>, Vec<String>),
}

impl Column {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers, _) => numbers.len(),
            Self::Labels(codes, _) => codes.len(),
        }
    }
}

#[derive(Debug, Clone)]
pub(super) enum TableBody {
    /// The lines below the header. Runs of blanks that separate cells have become tabs.
    Text(String),
    Columns(Arc<Vec<Column>>),
}

pub(crate) struct TableRow<'a> {
    /// The line of a file, or the position of a row in memory.
    pub line: usize,
    pub(super) cells: RowCells<'a>,
}

pub(super) enum RowCells<'a> {
    Text(&'a csv::StringRecord),
    /// With the text of each number, made when it is asked for, and the row's position.
    Columns(&'a [Column], &'a [OnceCell<String>], usize),
}

impl<'a> TableRow<'a> {
    pub fn cell(&self, column: usize) -> &'a str {
        match self.cells {
            RowCells::Text(record) => {
                let cell = record.get(column).unwrap_or("").trim();
                // Quotes after a space are still quotes.
                cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
            }
            RowCells::Columns(columns, texts, index) => match &columns[column] {
                Column::Labels(codes, labels) => {
                    labels.get(codes[index] as usize).map_or("", |label| label.trim())
                }
                Column::Numbers(numbers, _) if numbers[index].is_nan() => "",
                Column::Numbers(numbers, _) => texts[column].get_or_init(|| numbers[index].to_string()),
            },
        }
    }

    /// The cell, if it is held as a finite number.
    pub fn number(&self, column: usize) -> Option<f64> {
        match self.cells {
            RowCells::Columns(columns, _, index) => match &columns[column] {
                Column::Numbers(numbers, _) => Some(numbers[index]).filter(|x| x.is_finite()),
                Column::Labels(..) => None,
            },
            RowCells::Text(_) => None,
        }
    }
}
