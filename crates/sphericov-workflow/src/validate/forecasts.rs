//! Forecasts of the fields that are held out, from earlier steps alone, beside persistence.

use rayon::prelude::*;
use sphericov::internal::evenly_spaced;
use sphericov::{Field, Samples};
use sphericov_io::{Dataset, Score};
use sphericov_predict::Predictor;

use super::{details, score};
use crate::Result;
use crate::predict::{COLUMNS, TargetRows};

/// Every tenth field is held out, so each of these starts from one that is not.
const LEADS: [i64; 4] = [1, 2, 3, 6];
/// The fields and the samples of each that are forecast, and the steps that a forecast is given.
const FIELDS: usize = 60;
const SAMPLES: usize = 200;
const PAST: i64 = 24;

/// For one field: its values, the forecast's columns, and persistence.
fn forecast(
    predictor: &Predictor,
    kept: &Dataset,
    held: &Samples,
    field: &Field,
    lead: i64,
) -> Result<Option<Vec<Vec<f64>>>> {
    let (key, start) = (field.key(), field.key() - lead);
    let earlier: Vec<Field> =
        kept.samples().fields().filter(|own| (start - PAST..=start).contains(&own.key())).collect();
    let Some(last) = earlier.last().filter(|last| last.key() == start) else { return Ok(None) };
    let past = kept.samples().filter(|row| (earlier[0].rows().start..last.rows().end).contains(&row))?;
    let chosen: Vec<usize> = evenly_spaced(field.rows().len(), SAMPLES).collect();
    let rows: Vec<usize> = chosen.iter().map(|i| field.rows().start + i).collect();
    let (points, details) = (field.points().select(chosen), details(held, &rows));
    let (wanted, all) = (
        TargetRows { points: &points, details: &details, keys: kept.keys(), samples: None },
        Vec::from_iter(0..rows.len()),
    );
    let (given, prior) = (predictor.given(&past)?, predictor.prior());
    let mut columns = wanted.predict(&given, key, &all, None)?;
    // Persistence keeps the anomaly of the last step, as that step's samples and earlier ones fill it.
    let [filled, before, now] = [(&given, start), (&prior, start), (&prior, key)]
        .map(|(own, key)| wanted.predict(own, key, &all, None));
    let (filled, before, now) = (filled?, before?, now?);
    columns.push(all.iter().map(|&i| filled[0][i] - before[0][i] + now[0][i]).collect());
    columns.push(rows.iter().map(|&row| held.values()[row]).collect());
    Ok(Some(columns))
}

/// The scores at each lead, for samples of whole fields that `kept` lacks.
pub(super) fn scores(
    predictor: &Predictor,
    kept: &Dataset,
    held: &Samples,
    period: Option<f64>,
) -> Result<Vec<Score>> {
    let fields: Vec<Field> = held.fields().collect();
    let chosen: Vec<&Field> = evenly_spaced(fields.len(), FIELDS).map(|i| &fields[i]).collect();
    let mut scores = Vec::new();
    for lead in LEADS {
        let each = chosen.par_iter().map(|field| forecast(predictor, kept, held, field, lead));
        let each: Vec<Vec<Vec<f64>>> = each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        if each.is_empty() {
            continue;
        }
        let column = |j: usize| each.iter().flat_map(|own| &own[j]).copied().collect::<Vec<f64>>();
        let (persisted, values) = (column(COLUMNS.len()), column(COLUMNS.len() + 1));
        // Persistence has no spread of its own, so it is given its own root mean square error.
        let squares: f64 = persisted
            .iter()
            .zip(&values)
            .map(|(a, b)| period.map_or(a - b, |period| a - b - period * ((a - b) / period).round()).powi(2))
            .sum();
        let sd = vec![(squares / values.len() as f64).sqrt().max(f64::MIN_POSITIVE); values.len()];
        let end = |reach: f64| persisted.iter().map(|x| x + reach * sd[0]).collect();
        let persistence = [persisted.clone(), sd.clone(), sd.clone(), end(-1.96), end(1.96)];
        let (name, own) = (format!("lead-{lead}"), Vec::from_iter((0..COLUMNS.len()).map(column)));
        scores.extend([
            score([&name, "sphericov"], &values, &own, period),
            score([&name, "persistence"], &values, &persistence, period),
        ]);
    }
    Ok(scores)
}
