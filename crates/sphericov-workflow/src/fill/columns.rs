//! The columns that go into a fill, and those that come out.

use sphericov::Detail;
use sphericov_io::Model;

use crate::predict::COLUMNS;

/// What the `count` numbers are that a reader gives with each value: perhaps an error, then the covariates.
pub(super) fn details(model: &Model, count: usize) -> Vec<Detail> {
    let covariates = model.description().covariates();
    let error = (count > covariates.len()).then_some(Detail::Error);
    error.into_iter().chain(covariates.iter().cloned().map(Detail::Covariate)).collect()
}

/// Changes the units of predictions. The offset does not apply to standard deviations.
pub(super) fn convert(columns: &mut [Vec<f64>], [factor, offset]: [f64; 2]) {
    for (index, column) in columns.iter_mut().enumerate() {
        let offset = if COLUMNS.get(index).is_some_and(|name| name.starts_with("sd")) { 0.0 } else { offset };
        column.iter_mut().for_each(|value| *value = factor * *value + offset);
    }
}

/// The filled variable, then the predictions with the flag before the draws.
pub(super) fn assemble(values: Vec<f64>, mut columns: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let flag = values
        .iter()
        .zip(&columns[0])
        .map(|(value, prediction)| f64::from(!value.is_finite() && prediction.is_finite()))
        .collect();
    let filled = values
        .iter()
        .zip(&columns[0])
        .map(|(&value, &prediction)| if value.is_finite() { value } else { prediction })
        .collect();
    columns.insert(COLUMNS.len(), flag);
    columns.insert(0, filled);
    columns
}
