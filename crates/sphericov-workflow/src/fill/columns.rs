//! The columns that go into a fill, and those that come out.

use sphericov::Detail;
use sphericov_io::Model;
use sphericov_io::internal::{Heading, Quantity};
use sphericov_predict::internal::Fault;

use super::options::{FillOptions, FillWith};
use crate::predict::{CHECKS, COLUMNS, names};

/// Which column of results is the flag of filled values. The data's own column is the first.
pub(super) const FLAG: usize = COLUMNS.len() + 1;
/// The variable in which draws are stacked.
pub(super) const STACK: &str = "draws";

/// The name of a result for one of some variables. The data's own names win over ours.
pub(crate) fn result_name(result: &str, own: &str, all: &[&str]) -> String {
    let name = if all.len() > 1 { format!("{own}_{result}") } else { result.to_owned() };
    if all.contains(&&*name) { format!("sphericov_{name}") } else { name }
}

/// The columns of the fill of one of some variables, as [`assemble`] gives them.
pub(super) fn headings(own: &str, all: &[&str], options: &FillOptions) -> Vec<Heading> {
    let heading = |result: &str, words: &str, quantity: Quantity| Heading {
        name: result_name(result, own, all),
        words: words.to_owned(),
        quantity,
        is_stacked: result == STACK,
    };
    let words = [
        "prediction of the field, without noise",
        "standard deviation of the field about the prediction",
        "standard deviation of a new sample about the prediction",
        "lower end of a 95% interval for a new sample",
        "upper end of a 95% interval for a new sample",
    ];
    let mut found = vec![Heading { name: own.to_owned(), ..heading("", "", Quantity::Value) }];
    found.extend(COLUMNS.iter().zip(words).map(|(name, words)| heading(name, words, Quantity::Measure)));
    found.push(heading("filled", "whether the value was a gap that has been filled", Quantity::Flag));
    found.extend(names(options.draws).skip(COLUMNS.len()).map(|name| {
        heading(
            if options.stack_draws { STACK } else { &name },
            "conditional simulation of the field",
            Quantity::Measure,
        )
    }));
    found.push(heading(
        "suspect",
        "whether the sample is taken for a gross error or a stuck sensor",
        Quantity::Flag,
    ));
    found.push(heading(
        "residual",
        "departure of the sample from what the others imply, in standard deviations",
        Quantity::Ratio,
    ));
    found
}

/// The details of the targets as the model needs them, from those that were read. It ignores other covariates, and
/// a missing error is none. One of its units is `unit` of the data's.
pub(crate) fn details(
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
    // The last two are a flag and a standardised residual.
    let count = columns.len() + 1 - CHECKS;
    for (index, column) in columns[..count].iter_mut().enumerate() {
        let offset = if COLUMNS.get(index).is_some_and(|name| name.starts_with("sd")) { 0.0 } else { offset };
        column.iter_mut().for_each(|value| *value = factor * *value + offset);
    }
}

/// The filled variable, the predictions, the flag of filled values, the draws, the flag of suspects and the residuals.
pub(super) fn assemble(
    mut values: Vec<f64>,
    mut columns: Vec<Vec<f64>>,
    fill_with: FillWith,
) -> Vec<Vec<f64>> {
    let median = columns.remove(columns.len() - CHECKS);
    let fills = if fill_with == FillWith::Median { &median } else { &columns[0] };
    let flag = values
        .iter()
        .zip(fills)
        .map(|(value, fill)| f64::from(!value.is_finite() && fill.is_finite()))
        .collect();
    values
        .iter_mut()
        .zip(fills)
        .filter(|(value, _)| !value.is_finite())
        .for_each(|(value, fill)| *value = *fill);
    let suspect = columns.len() - 2;
    columns[suspect].iter_mut().for_each(|fault| *fault = f64::from(*fault > 0.0));
    columns.insert(COLUMNS.len(), flag);
    columns.insert(0, values);
    columns
}

/// The rows of the suspects, each with its fault.
pub(super) fn faults(columns: &[Vec<f64>]) -> impl Iterator<Item = (usize, Fault)> {
    let checks = columns[columns.len() - 2].iter().zip(&columns[columns.len() - 1]).enumerate();
    checks
        .filter(|(_, own)| *own.0 > 0.0)
        .map(|(row, (&kind, &size))| (row, if kind > 1.0 { Fault::Stuck } else { Fault::Spike(size) }))
}
