//! The automatic estimate's parameters, in the user's units.

use serde_json::{Value, json};
use sphericov::sphere_core::{EARTH_KM, Point};
use sphericov::sphere_gp::internal::FEWEST_FIELDS;
use sphericov::sphere_gp::{LocalField, Persistence, Process};

use super::short;

fn name(field: &LocalField) -> &'static str {
    match field.kind {
        Persistence::Lasting => "lasting",
        Persistence::Own => "station",
        _ => "local",
    }
}

/// The degrees that the local fields turn in a step, and the pole about which that is anticlockwise.
fn drift(process: &Process) -> Option<(f64, Point)> {
    let axis = process.parameters().drift;
    Some((axis.iter().map(|x| x * x).sum::<f64>().sqrt().to_degrees(), Point::from_vector(axis).ok()?))
}

/// A name and some words for each line, for a process that was fitted to so many fields.
pub(super) fn lines(process: &Process, fields: usize) -> Vec<(&'static str, String)> {
    let parameters = process.parameters();
    let modes = match (process.mode_count(), parameters.score_lags.len()) {
        (0, _) if (1..FEWEST_FIELDS).contains(&fields) => format!("none: they need {FEWEST_FIELDS} fields"),
        (0, _) => "none that the data support".to_owned(),
        (count, 0) => count.to_string(),
        (count, order) => format!("{count}, with scores that follow an autoregression of order {order}"),
    };
    let field = |field: &LocalField| {
        let mut words = format!("sd {}", short(field.sd));
        if field.kind != Persistence::Own {
            words += &format!(", range {} km", short(EARTH_KM * field.range));
        }
        if process.has_lags() && field.rate > 0.0 {
            words += &format!(", lasts {} steps", short(1.0 / field.rate));
        }
        (name(field), words)
    };
    let drift = drift(process).map(|(angle, pole)| {
        (
            "drift",
            format!(
                "{} degrees a step, about latitude {:.0} and longitude {:.0}",
                short(angle),
                pole.lat(),
                pole.lon()
            ),
        )
    });
    let barrier =
        process.anomalies().barrier().map(|_| ("barrier", "the model does not cross the mask".to_owned()));
    [("modes", modes)]
        .into_iter()
        .chain(parameters.fields.iter().map(field))
        .chain(drift)
        .chain(barrier)
        .collect()
}

pub(super) fn as_json(process: &Process) -> Value {
    let parameters = process.parameters();
    let field = |field: &LocalField| {
        json!({
            "kind": name(field), "sd": field.sd, "range_km": EARTH_KM * field.range,
            "decay_per_step": field.rate, "power_of_size": field.power,
        })
    };
    let rows = |matrix: &sphericov::Mat<f64>| -> Vec<Vec<f64>> {
        matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
    };
    json!({
        "modes": process.mode_count(),
        "score_autocovariances": parameters.score_lags.iter().map(rows).collect::<Vec<_>>(),
        "local_fields": parameters.fields.iter().map(field).collect::<Vec<_>>(),
        "matern_shapes": parameters.shapes.iter().map(|(nu, share)| json!({"nu": nu, "share": share})).collect::<Vec<_>>(),
        "bend": parameters.bend,
        "has_barrier": process.anomalies().barrier().is_some(),
        "drift": drift(process).map(|(angle, pole)| json!({"degrees_per_step": angle, "pole_lat": pole.lat(), "pole_lon": pole.lon()})),
        "degrees_of_freedom": parameters.freedom,
        "rounds": parameters.rounds,
        "converged": process.has_settled(),
        "seed": parameters.seed,
    })
}
