//! Samples with their own times, whose covariance in space and time is known.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rkhs_solve::dense;
use sphericov::{Mat, Point, Points};
use sphericov_workflow::*;

const GIVEN: usize = 1500;
const ALL: usize = 1900;
const NOISE: f64 = 0.1;

#[test]
fn the_period_hardly_matters() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(2);
    // Latitude, longitude, and the hour within four weeks.
    let rows: Vec<(f64, f64, u32)> = (0..ALL)
        .map(|_| (rng.random_range(0.0..30.0), rng.random_range(0.0..30.0), rng.random_range(0..28 * 24)))
        .collect();
    let points: Points = rows.iter().map(|row| Point::from_lat_lon(row.0, row.1).unwrap()).collect();
    let covariance = Mat::from_fn(ALL, ALL, |i, j| {
        let x = sphere_core::chord(&points[i], &points[j]) / 0.02;
        let hours = f64::from(rows[i].2.abs_diff(rows[j].2));
        (1.0 + x) * (-x - hours / 400.0).exp() + f64::from(i == j) * NOISE * NOISE
    });
    let lower = dense::cholesky(covariance.as_ref()).unwrap();
    let white = Mat::from_fn(ALL, 1, |_, _| rng.sample::<f64, _>(StandardNormal));
    let values = &lower * &white;
    // Exact kriging recovers the given samples' part of the white noise.
    let exact = lower.get(GIVEN.., GIVEN..) * white.get(GIVEN.., ..);

    let (session, folder) = (Session::default(), tempfile::tempdir().unwrap());
    let [train, targets] = [("train.csv", 0..GIVEN), ("at.csv", GIVEN..ALL)].map(|(name, own)| {
        let mut text = "time,lat,lon,value\n".to_owned();
        for (i, (lat, lon, hour)) in own.map(|i| (i, rows[i])) {
            let (day, hour) = (1 + hour / 24, hour % 24);
            writeln!(text, "2020-02-{day:02}T{hour:02}:{:02},{lat},{lon},{}", i % 60, values[(i, 0)])
                .unwrap();
        }
        std::fs::write(folder.path().join(name), text).unwrap();
        Input::from(folder.path().join(name))
    });
    for period in ["6h", "day", "week"] {
        let reader = session.reader().period(period.parse::<sphericov_io::Period>().unwrap());
        let data = session.read(&reader, std::slice::from_ref(&train)).unwrap();
        let model = session.fit(&data, &session.settle(&data, &FitOptions::default())).unwrap();
        let reader = reader.like(model.description());
        let sites = Sites::table(reader.read_query(&targets, false).unwrap(), &reader);
        let output = session.predict(&model, Some(&data), &sites, &PredictOptions::default()).unwrap();
        let found = output.columns().next().unwrap().2;
        let ratio = (values.get(GIVEN.., ..) - dense::column(found)).norm_l2() / exact.norm_l2();
        assert!(ratio < 1.1, "{period}: {ratio}");
    }
}
