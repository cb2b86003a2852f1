//! Filling a table.

use sphericov::Detail;
use sphericov_io::Model;
use sphericov_io::internal::Sheet;

use super::columns::{convert, details};
use crate::predict::{Rows, predictor};
use crate::{Result, Session};

/// The sample or NaN in each row of a completed table, in the table's units, and the predictions by column.
pub(super) fn predict(
    session: &Session,
    model: &Model,
    sheet: &Sheet,
    draws: usize,
    seed: u64,
) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
    let samples = sheet.data.samples();
    let given = predictor(model)?.given(samples)?;
    let column = |index: usize| sheet.rows.iter().map(|row| row.details[index]).collect();
    let conversion = sheet.conversion_from(model.description().units());
    let mut known = details(model, conversion[0], sheet.details.iter().cloned().zip((0..).map(column)));
    known.extend(
        samples
            .detail(&Detail::Time)
            .map(|_| (Detail::Time, sheet.rows.iter().map(|row| row.time).collect())),
    );
    let points = sheet.places.select(sheet.rows.iter().map(|row| row.place));
    let keys: Vec<i64> = sheet.rows.iter().map(|row| row.key).collect();
    let values: Vec<f64> = sheet.rows.iter().map(|row| (row.value - conversion[1]) / conversion[0]).collect();
    let mut columns =
        Rows { points: &points, details: &known, keys: sheet.data.keys(), samples: Some(&values) }
            .predict_all(session, &given, &keys, draws, seed)?;
    convert(&mut columns, conversion);
    Ok((sheet.rows.iter().map(|row| row.value).collect(), columns))
}
