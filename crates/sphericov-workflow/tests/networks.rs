//! A simulated network of fixed stations, whose covariance is known.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sphericov::{Mat, Point, Points};
use sphericov_workflow::*;

const KNOWN: usize = 70;
const NEW: usize = 25;
const STEPS: usize = 160;
const NOISE: f64 = 0.3;
const PERSISTENCE: f64 = 0.8;
/// Of the values, for each kilometre of height.
const LAPSE: f64 = -6.0;

struct Network {
    places: Vec<[f64; 3]>,
    points: Points,
    covariance: Mat<f64>,
    /// A row for each station and a column for each step.
    values: Mat<f64>,
    folder: tempfile::TempDir,
}

fn is_out(station: usize, step: usize) -> bool {
    (step / 6 + station).is_multiple_of(9)
}

impl Network {
    /// An exponential covariance with a range of 380 km, whose size doubles from west to east.
    fn new() -> Self {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(7);
        let places: Vec<[f64; 3]> = (0..KNOWN + NEW)
            .map(|_| [rng.random_range(40.0..48.0), rng.random_range(0.0..12.0), rng.random_range(0.0..2.0)])
            .collect();
        let points: Points =
            places.iter().map(|place| Point::from_lat_lon(place[0], place[1]).unwrap()).collect();
        let size = |i: usize| 1.0 + places[i][1] / 12.0;
        let covariance = Mat::from_fn(places.len(), places.len(), |i, j| {
            size(i) * size(j) * (-sphere_core::chord(&points[i], &points[j]) / 0.06).exp()
        });
        let mut normal =
            |rows, columns| Mat::from_fn(rows, columns, |_, _| rng.sample::<f64, _>(StandardNormal));
        let mut fields =
            rkhs_solve::dense::cholesky(covariance.as_ref()).unwrap() * normal(places.len(), STEPS);
        for (step, i) in (1..STEPS).flat_map(|step| (0..places.len()).map(move |i| (step, i))) {
            fields[(i, step)] =
                PERSISTENCE * fields[(i, step - 1)] + (1.0 - PERSISTENCE.powi(2)).sqrt() * fields[(i, step)];
        }
        let noise = normal(places.len(), STEPS);
        let values = Mat::from_fn(places.len(), STEPS, |i, step| {
            15.0 + LAPSE * places[i][2] + fields[(i, step)] + NOISE * noise[(i, step)]
        });
        Self { places, points, covariance, values, folder: tempfile::tempdir().unwrap() }
    }

    fn write(&self, name: &str, keep: impl Fn(usize, usize) -> bool, scale: fn(f64) -> f64) -> Input {
        let mut text = "time,lat,lon,height,value\n".to_owned();
        for (step, i) in (0..STEPS)
            .flat_map(|step| (0..KNOWN + NEW).map(move |i| (step, i)))
            .filter(|&(step, i)| keep(i, step))
        {
            let [lat, lon, height] = self.places[i];
            writeln!(text, "{step},{lat},{lon},{height},{}", scale(self.values[(i, step)])).unwrap();
        }
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path.into()
    }

    fn fit(&self, scale: fn(f64) -> f64, transform: Option<Transform>) -> (Dataset, Model) {
        let session = Session::default();
        let train = self.write("train.csv", |i, step| i < KNOWN && !is_out(i, step), scale);
        let data = session.read(&session.reader().covariate("height"), &[train]).unwrap();
        let mut options = session.settle(&data, &FitOptions::default());
        options.transform = transform;
        let model = session.fit(&data, &options).unwrap();
        (data, model)
    }
}

/// The true values, then the columns of the predictions.
fn predict(data: &Dataset, model: &Model, targets: &Input, draws: usize) -> Vec<Vec<f64>> {
    let reader = Reader::default().like(model.description());
    let query = reader.read_query(targets, false).unwrap();
    let values = query.numbers("value", &reader).unwrap();
    let sites = Sites::table(query, &reader);
    let mut options = PredictOptions::default();
    options.draws = draws;
    let output = Session::default().predict(model, Some(data), &sites, &options).unwrap();
    std::iter::once(values).chain(output.columns().map(|column| column.2.to_vec())).collect()
}

fn rmse_and_coverage(columns: &[Vec<f64>]) -> (f64, f64) {
    let count = columns[0].len();
    let squares: f64 = (0..count).map(|i| (columns[0][i] - columns[1][i]).powi(2)).sum();
    let covered = (0..count).filter(|&i| (columns[4][i]..columns[5][i]).contains(&columns[0][i])).count();
    ((squares / count as f64).sqrt(), covered as f64 / count as f64)
}

#[test]
fn the_covariance_and_the_predictions_hold_at_stations_that_the_fit_never_saw() {
    let network = Network::new();
    let (data, model) = network.fit(|x| x, None);
    assert!((model.preparation().covariates().next().unwrap().1 - LAPSE).abs() < 0.1);

    let new = network.points.select(KNOWN..KNOWN + NEW);
    let found = model.covariance().lag(0).unwrap().matrix(&new, &new).unwrap();
    let truth = network.covariance.get(KNOWN.., KNOWN..);
    let error = (&found - truth).norm_l2() / truth.norm_l2();
    // Estimating zero between the stations would give 1, and the 35 independent steps alone cost about 0.3.
    assert!(model.covariance().is_shrunk() && error < 0.35, "{error}");
    assert!(rkhs_solve::dense::eigen(found.as_ref()).unwrap().0.iter().all(|&value| value > -1e-9));

    // Kriging from all the known stations with the true covariance, step by step.
    let known = network.covariance.get(..KNOWN, ..KNOWN);
    let left = |i: usize| {
        let cross = &network.covariance.col_as_slice(i)[..KNOWN];
        let weights = rkhs_solve::dense::solve_shifted(known, |_| NOISE * NOISE, cross).unwrap();
        network.covariance[(i, i)] + NOISE * NOISE - rkhs_solve::dense::dot(&weights, cross)
    };
    let best = ((KNOWN..KNOWN + NEW).map(left).sum::<f64>() / NEW as f64).sqrt();
    let (rmse, coverage) =
        rmse_and_coverage(&predict(&data, &model, &network.write("new.csv", |i, _| i >= KNOWN, |x| x), 0));
    assert!(rmse < 1.1 * best && (0.925..0.975).contains(&coverage), "{rmse} against {best}, {coverage}");
    let (rmse, coverage) = rmse_and_coverage(&predict(
        &data,
        &model,
        &network.write("out.csv", |i, step| i < KNOWN && is_out(i, step), |x| x),
        0,
    ));
    assert!(rmse < best && (0.925..0.975).contains(&coverage), "{rmse} against {best}, {coverage}");

    // Draws of the mean of 12 steps at a new station spread as the persistence says, not as independent ones would.
    let columns = predict(
        &data,
        &model,
        &network.write("season.csv", |i, step| i == KNOWN && (50..62).contains(&step), |x| x),
        600,
    );
    let totals = columns[4..604]
        .iter()
        .map(|draw| draw.iter().zip(&columns[1]).map(|(draw, mean)| draw - mean).sum::<f64>());
    let ratio = totals.map(|total| total * total / 600.0).sum::<f64>()
        / columns[2].iter().map(|sd| sd * sd).sum::<f64>();
    let expected =
        (0..144).map(|pair: i32| PERSISTENCE.powi((pair / 12 - pair % 12).abs()) / 12.0).sum::<f64>();
    assert!((0.7..1.4).contains(&(ratio / expected)), "{ratio} against {expected}");
}

#[test]
fn a_transform_keeps_intervals_positive_and_honest() {
    let network = Network::new();
    let skewed = |x: f64| (0.4 * (x - 9.0)).exp();
    let (data, model) = network.fit(skewed, Some(Transform::Auto));
    assert_eq!(model.preparation().transform(), Some(Transform::Log));
    let columns =
        predict(&data, &model, &network.write("out.csv", |i, step| i < KNOWN && is_out(i, step), skewed), 0);
    let coverage = rmse_and_coverage(&columns).1;
    assert!(columns[4].iter().all(|&lower| lower >= 0.0) && (0.925..0.975).contains(&coverage), "{coverage}");
    let bias = columns[1].iter().sum::<f64>() / columns[0].iter().sum::<f64>();
    assert!((bias - 1.0).abs() < 0.06, "{bias}");
}

#[test]
fn validation_ranks_the_methods_and_a_fill_completes_the_table() {
    let network = Network::new();
    let session = Session::default();
    let reader = session.reader().covariate("height");
    let train = [network.write("train.csv", |i, step| i < 30 && step < 80 && !is_out(i, step), |x| x)];
    let validation =
        session.validate(&session.read(&reader, &train).unwrap(), &FitOptions::default()).unwrap();
    // Three ways to hold out by three methods, and then four leads by two.
    assert_eq!(validation.scores.len(), 17);
    for scores in validation.scores[..9].chunks(3) {
        let [own, isotropic, mean] = [0, 1, 2].map(|method| scores[method].rmse);
        // The truth is nearly isotropic, so there is little to gain on that.
        assert!(own < 0.75 * mean && own < 1.15 * isotropic, "{scores:?}");
    }
    let coverage = validation.scores[..9].iter().step_by(3).map(|own| own.coverage).sum::<f64>() / 3.0;
    assert!((0.92..0.98).contains(&coverage), "{coverage}");

    let path = network.folder.path().join("filled.csv");
    session.fill(&reader, &train, &FillOptions::default()).unwrap().save(&path, "").unwrap();
    let filled = reader.read_points(&path).unwrap();
    let [time, height, value, flag, sd] = ["time", "height", "value", "filled", "sd_observed"]
        .map(|name| filled.numbers(name, &reader).unwrap());
    assert_eq!(value.len(), 30 * 80);
    let (mut squares, mut standardised) = (0.0, 0.0);
    for row in 0..value.len() {
        let station = network.places.iter().position(|place| place[2] == height[row]).unwrap();
        let step = time[row] as usize;
        assert_eq!(flag[row] == 1.0, is_out(station, step));
        let miss = value[row] - network.values[(station, step)];
        assert!(flag[row] == 1.0 || miss == 0.0);
        squares += miss * miss;
        standardised += (miss / sd[row]).powi(2);
    }
    // The mean alone would miss by 1.6.
    let [rmse, z] = [squares, standardised].map(|sum| (sum / flag.iter().sum::<f64>()).sqrt());
    assert!(rmse < 0.85 && (0.8..1.2).contains(&z), "{rmse} {z}");
}
