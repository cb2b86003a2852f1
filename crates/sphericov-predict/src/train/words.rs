//! A predictor in words.

use sphere_gp::Persistence;
use sphericov::{Detail, Samples};

use crate::PredictorSummary;
use crate::model::process::PredictionProcess;

/// A field is mentioned if its standard deviation is at least this share of the largest one's.
const NOTABLE: f64 = 0.1;

/// A chord in km on the Earth, to two significant digits.
fn km(chord: f64) -> f64 {
    format!("{:.1e}", sphere_core::EARTH_KM * chord).parse().unwrap_or(0.0)
}

pub(super) fn summary(
    gp: &sphere_gp::Process,
    process: &PredictionProcess,
    samples: &Samples,
    isotropic: bool,
) -> PredictorSummary {
    let (parameters, modes) = (gp.parameters(), gp.mode_count());
    let largest = parameters.fields.iter().max_by(|a, b| a.sd.total_cmp(&b.sd));
    let of_kind = |kind: Persistence| {
        let is_notable = move |field: &&sphere_gp::LocalField| {
            largest.is_some_and(|largest| field.sd >= NOTABLE * largest.sd)
        };
        parameters.fields.iter().filter(move |field| field.kind == kind).filter(is_notable)
    };
    let ranges = |kind: Persistence, name: &str| {
        let all: Vec<String> = of_kind(kind).map(|field| km(field.range).to_string()).collect();
        (!all.is_empty()).then(|| format!("{name} fields of {} km", all.join(", ")))
    };
    let components = [
        (modes > 0).then(|| format!("{modes} mode{}", if modes == 1 { "" } else { "s" })),
        ranges(Persistence::Moving, "local"),
        ranges(Persistence::Lasting, "lasting"),
        of_kind(Persistence::Own).next().map(|_| "each station's own slow error".to_owned()),
        process.network.as_ref().map(|(network, _)| {
            let lags =
                network.own_lags().checked_sub(1).map_or(String::new(), |lag| format!(", up to lag {lag}"));
            format!("the own covariance of {} stations{lags}", network.stations.len())
        }),
        samples.detail(&Detail::Error).map(|_| "each sample's own error".to_owned()),
    ];
    PredictorSummary {
        modes,
        isotropic,
        nu: parameters.shapes.iter().map(|(nu, share)| nu * share).sum::<f64>().floor() + 0.5,
        scale: largest.map_or(1.0, |field| field.range),
        scores: Vec::new(),
        components: components.into_iter().flatten().collect(),
    }
}
