//! Stations that lead and follow each other, and what validation makes of a network.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sphericov_workflow::*;

const STATIONS: usize = 8;
const STEPS: usize = 1200;
/// The correlation of a station with the one that it follows, a step earlier.
const FOLLOWING: f64 = 0.9;

/// Each step's values, of unit variance. A station follows the one three further along, which no drift can describe.
fn record() -> Vec<[f64; STATIONS]> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(5);
    let mut last = [0.0; STATIONS];
    let mut step = || {
        let shock = (1.0 - FOLLOWING * FOLLOWING).sqrt();
        last = std::array::from_fn(|i| {
            FOLLOWING * last[(i + 3) % STATIONS] + shock * rng.sample::<f64, _>(StandardNormal)
        });
        last
    };
    (0..STEPS + 50).map(|_| step()).skip(50).collect()
}

fn is_out(station: usize, step: usize) -> bool {
    (step / 4 + station).is_multiple_of(11)
}

/// A table of the samples that are kept. Each is repeated at these distances to the north, in degrees.
fn table(keep: impl Fn(usize, usize) -> bool, sensors: &[f64]) -> String {
    let mut text = "time,lat,lon,value,error\n".to_owned();
    for (step, values) in record().iter().enumerate() {
        for (i, north) in
            (0..STATIONS).filter(|&i| keep(i, step)).flat_map(|i| sensors.iter().map(move |x| (i, x)))
        {
            writeln!(text, "{step},{},{},{},0.05", 40.0 + (i * i % 5) as f64 + north, i, values[i]).unwrap();
        }
    }
    text
}

fn saved(folder: &tempfile::TempDir, name: &str, text: &str) -> Input {
    std::fs::write(folder.path().join(name), text).unwrap();
    folder.path().join(name).into()
}

#[test]
fn stations_own_lags_serve_with_errors_and_beside_samples_from_elsewhere() {
    let (session, folder) = (Session::default(), tempfile::tempdir().unwrap());
    let mut text = table(|i, step| !is_out(i, step), &[0.0]);
    let reader = session.reader().error("error");
    let data = session.read(&reader, &[saved(&folder, "train.csv", &text)]).unwrap();
    let model = session.fit(&data, &session.settle(&data, &FitOptions::default())).unwrap();

    // Half of these samples come from a ship that is far away.
    for (step, i) in (0..STEPS).flat_map(|step| (0..STATIONS).map(move |i| (step, i))) {
        writeln!(text, "{step},{},{},0,0.05", -30.0 - i as f64, 100.0 + 0.01 * step as f64).unwrap();
    }
    let reader = reader.like(model.description());
    let mixed = session.read(&reader, &[saved(&folder, "mixed.csv", &text)]).unwrap();
    // With its leader's last value and its follower's next one, a value keeps this much of its variance.
    let best = ((1.0 - FOLLOWING.powi(2)) / (1.0 + FOLLOWING.powi(2))).sqrt();
    for given in [&data, &mixed] {
        let query = reader.read_query(&saved(&folder, "at.csv", &table(is_out, &[0.0])), false).unwrap();
        let values = query.numbers("value", &reader).unwrap();
        let sites = Sites::table(query, &reader);
        let output = session.predict(&model, Some(given), &sites, &PredictOptions::default()).unwrap();
        let columns: Vec<&[f64]> = output.columns().map(|column| column.2).collect();
        let mean =
            |term: &dyn Fn(usize) -> f64| (0..values.len()).map(term).sum::<f64>() / values.len() as f64;
        let rmse = mean(&|i| (values[i] - columns[0][i]).powi(2)).sqrt();
        let coverage = mean(&|i| f64::from((columns[3][i]..columns[4][i]).contains(&values[i])));
        assert!(rmse < 1.15 * best && (0.92..0.98).contains(&coverage), "{rmse} against {best}, {coverage}");
    }
}

/// The RMSE of a method in each way of holding out.
fn validated(text: &str) -> impl Fn(&str, &str) -> Option<f64> + use<> {
    let (session, folder) = (Session::default(), tempfile::tempdir().unwrap());
    let data = session.read(&session.reader().value("value"), &[saved(&folder, "in.csv", text)]).unwrap();
    let scores = session.validate(&data, &FitOptions::default()).unwrap().scores;
    move |held_out, method| {
        scores.iter().find(|own| own.held_out == held_out && own.method == method).map(|own| own.rmse)
    }
}

#[test]
fn forecasts_are_validated_by_lead_beside_persistence() {
    let rmse = validated(&table(|_, _| true, &[0.0]));
    for lead in [1, 2, 3] {
        let name = format!("lead-{lead}");
        let [own, persistence] = ["sphericov", "persistence"].map(|method| rmse(&name, method).unwrap());
        // One station in eight is held out, so its follower is forecast less well than it could be.
        let best = (1.0 - FOLLOWING.powi(2 * lead)).sqrt();
        assert!((0.9 * best..1.3 * best).contains(&own) && persistence > 1.2, "{lead}: {own} {persistence}");
    }
}

#[test]
fn twin_sensors_are_held_out_together() {
    // No station says anything of another in the same step. As replicates the steps say nothing of each other either,
    // so only a twin could bring the error far below 1.
    let text = table(|_, step| step < 150, &[0.0, 1e-4]).replacen("time", "replicate", 1);
    let rmse = validated(&text)("places", "sphericov").unwrap();
    assert!(rmse > 0.8, "{rmse}");
}

#[test]
fn two_stations_are_validated_in_time() {
    let rmse = validated(&table(|i, step| i % 3 == 0 && i < 4 && step < 300, &[0.0]));
    assert!(rmse("places", "sphericov").is_none());
    assert!(rmse("stretches", "sphericov").unwrap() < 1.3 && rmse("lead-1", "persistence").is_some());
}
