//! The columns that go into a fill, and those that come out.

use sphericov::Detail;
use sphericov_io::Model;

use crate::predict::COLUMNS;

/// The details of the targets as the model needs them, from those that were read. It ignores other covariates, and
/// a missing error is none. One of its units is `unit` of the data's.
pub(super) fn details(
    model: &Model,
    unit: f64,
    read: impl Iterator<Item = (Detail, Vec<f64>)>,
) -> Vec<(Detail, Vec<f64>)> {
    let needed = |(detail, numbers): (Detail, Vec<f64>)| match &detail {
        Detail::Error => Some((detail, numbers.into_iter().map(|error| error.max(0.0) / unit).collect())),
        Detail::Covariate(name) if !model.description().covariates().contains(name) => None,
        _ => Some((detail, numbers)),
    };
    read.filter_map(needed).collect()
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
