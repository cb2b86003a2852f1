//! Forecasts from earlier steps alone, beside the mean and persistence.

use anyhow::Result;
use sphericov::{Field, Samples};
use sphericov_io::Dataset;
use sphericov_predict::Predictor;

use super::{row, scores};
use crate::table::CheckedTable;

/// The steps that a forecast is given.
const PAST: i64 = 12;

/// The samples up to a step, or nothing if that step has none.
fn past(samples: &Samples, last: i64) -> Result<Option<Samples>> {
    let fields: Vec<Field> =
        samples.fields().filter(|field| (last + 1 - PAST..=last).contains(&field.key())).collect();
    let Some(latest) = fields.last().filter(|field| field.key() == last) else { return Ok(None) };
    let rows = fields[0].rows().start..latest.rows().end;
    Ok(Some(samples.filter(|row| rows.contains(&row))?))
}

/// One target's value, with the mean and the sd of the climate and of the forecast, and the last step's anomaly.
struct ForecastTarget {
    value: f64,
    climate: [f64; 2],
    forecast: [f64; 2],
    anomaly: f64,
}

fn forecast(predictor: &Predictor, given: &Samples, field: &Field, lead: i64) -> Result<Vec<ForecastTarget>> {
    let (key, points) = (field.key(), field.points());
    let Some(past) = past(given, key - lead)? else { return Ok(Vec::new()) };
    let (conditioned, climate) = (predictor.given(&past)?, predictor.prior().predict(key, None, &points)?);
    let (last, found) =
        (conditioned.predict(key - lead, None, &points)?, conditioned.predict(key, None, &points)?);
    let target = |(i, &value): (usize, &f64)| ForecastTarget {
        value,
        climate: [climate[i].mean, climate[i].sd_observed],
        forecast: [found[i].mean, found[i].sd_observed],
        anomaly: last[i].mean - climate[i].mean,
    };
    Ok(field.values().iter().enumerate().map(target).collect())
}

pub fn judge(
    table: &CheckedTable,
    set: &str,
    predictor: &Predictor,
    [given, targets]: [&Dataset; 2],
    leads: &[i64],
) -> Result<()> {
    for &lead in leads {
        let mut all = Vec::new();
        for field in targets.samples().fields() {
            all.extend(forecast(predictor, given.samples(), &field, lead)?);
        }
        let show = |method: &str, predict: &dyn Fn(&ForecastTarget) -> [f64; 2]| {
            let mut cells = scores(all.iter().map(|own| [own.value, predict(own)[0], predict(own)[1]]));
            if predict(&all[0])[1].is_nan() {
                cells[2..].fill(String::new());
            }
            row(table, [set, &format!("lead {lead}: {method}")], &cells, "");
        };
        anyhow::ensure!(!all.is_empty(), "{set} has no step to forecast");
        // The damping is the best in hindsight, which favours persistence.
        let sum = |term: &dyn Fn(&ForecastTarget) -> f64| {
            all.iter().map(|own| own.anomaly * term(own)).sum::<f64>()
        };
        let damping = sum(&|own| own.value - own.climate[0]) / sum(&|own| own.anomaly);
        show("the mean", &|own| own.climate);
        show("damped persistence", &|own| [own.climate[0] + damping * own.anomaly, f64::NAN]);
        show("sphericov", &|own| own.forecast);
    }
    Ok(())
}
