//! A table's columns with the types that their cells allow.

use super::cells::is_missing;
use super::rows::InputTable;
use crate::Result;

/// A column, for a format or a language that has types.
#[derive(Debug, Clone, PartialEq)]
pub enum Typed {
    /// Whole numbers, none of which is missing.
    Integers(Vec<i64>),
    /// With NaN where one is missing.
    Numbers(Vec<f64>),
    /// Anything else, as it was written.
    Texts(Vec<String>),
}

/// A cell's number, unless it is written as names are: 007, 1e3, +12, or more digits than a number holds.
fn number(cell: &str) -> Option<f64> {
    let digits = cell.trim_start_matches('-');
    let is_padded = digits.starts_with('0') && digits[1..].starts_with(|c: char| c.is_ascii_digit());
    let is_code = !digits.contains(['.', '-', '+'])
        && (digits.len() > 15 || !digits.bytes().all(|byte| byte.is_ascii_digit()));
    if is_missing(cell) {
        Some(f64::NAN)
    } else {
        cell.parse().ok().filter(|x: &f64| x.is_finite() && !is_padded && !is_code && !cell.starts_with('+'))
    }
}

impl InputTable {
    pub fn typed(&self, column: usize) -> Result<Typed> {
        let mut cells = Vec::new();
        self.for_each(|row| {
            cells.push(row.cell(column).to_owned());
            Ok(())
        })?;
        let whole = |cell: &String| {
            cell.parse().ok().filter(|x: &i64| x.to_string() == *cell && !self.is_held_as_numbers(column))
        };
        let integers = cells.iter().map(whole).collect::<Option<_>>().map(Typed::Integers);
        let numbers = || cells.iter().map(|cell| number(cell)).collect::<Option<_>>().map(Typed::Numbers);
        Ok(integers.or_else(numbers).unwrap_or(Typed::Texts(cells)))
    }
}
