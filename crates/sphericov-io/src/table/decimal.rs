//! Which mark a column uses for decimals.

use super::body::{Column, TableBody};
use super::cells::number;
use super::rows::InputTable;
use crate::error::quoted;
use crate::{DecimalMark, Reader, Result};

impl InputTable {
    /// The decimal mark of a column: from its own cells if they show it, and otherwise from a coordinate's.
    pub(super) fn decimal_mark(
        &self,
        column: usize,
        coordinate: usize,
        reader: &Reader,
    ) -> Result<DecimalMark> {
        use DecimalMark::{Comma, Point};
        let may_have_commas = match &self.body {
            TableBody::Text(body) => body.contains(if self.delimiter == ',' { '"' } else { ',' }),
            TableBody::Columns(columns) => matches!(columns[column], Column::Labels(..)),
        };
        if reader.decimal.is_some() || !may_have_commas {
            return Ok(reader.decimal.unwrap_or(Point));
        }
        let (mut shown, mut beside, mut doubt) = (None, None, None);
        self.for_each(|row| {
            let cell = row.cell(column);
            if shown.is_none() && cell.contains([',', '.']) {
                match (number(cell, Point), number(cell, Comma)) {
                    (Some(_), None) => shown = Some(Point),
                    (None, Some(_)) => shown = Some(Comma),
                    (Some(_), Some(_)) if doubt.is_none() => doubt = Some((row.line, cell.to_owned())),
                    _ => {}
                }
                beside = beside.or([(',', Comma), ('.', Point)]
                    .into_iter()
                    .find(|mark| row.cell(coordinate).contains(mark.0)));
            }
            Ok(())
        })?;
        match (shown, doubt, beside) {
            (Some(mark), ..) => Ok(mark),
            (_, None, _) => Ok(Point),
            (_, Some((_, cell)), Some((sign, mark))) if cell.contains(sign) => Ok(mark),
            (_, Some((line, cell)), _) => Err(self.fault(line, column, format!("the mark in {} could be for decimals or thousands; say which with --decimal point or comma", quoted(&cell)))),
        }
    }
}
