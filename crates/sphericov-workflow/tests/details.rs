//! The errors and covariates that come with samples and targets.

mod common;

use common::*;
use sphericov_workflow::*;

/// Every third sample is twenty times as noisy as the rest.
fn error(row: usize) -> f64 {
    if row.is_multiple_of(3) { 2.0 } else { NOISE }
}

/// A sea, and the model that was fitted to its samples in °C with their errors.
fn with_errors() -> (Sea, FillOptions) {
    let (sea, session) = (Sea::new(60), Session::default());
    let data =
        session.read(&session.reader().value("sst").error("sigma"), &[celsius(&sea, "in.nc")]).unwrap();
    let mut options = FillOptions::default();
    options.model = Some(session.fit(&data, &FitOptions::default()).unwrap());
    (sea, options)
}

fn sample(sea: &Sea, row: usize) -> f64 {
    sea.truth[row] + error(row) * sea.white[row]
}

fn celsius(sea: &Sea, name: &str) -> Input {
    sea.write(name, &[("sst", "degC", sea.cloudy(|row| sample(sea, row))), ("sigma", "", sea.each(error))])
}

#[track_caller]
fn assert_close(found: &[f64], factor: f64, expected: &[f64]) {
    let is_close = |(a, b): (&f64, &f64)| a.is_nan() && b.is_nan() || (a / (factor * b) - 1.0).abs() < 1e-5;
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_close));
}

#[test]
fn declared_errors_sharpen_a_fill_and_widen_only_their_own_intervals() {
    let (sea, options) = with_errors();
    let (reader, input, gaps) = (Reader::default().value("sst"), celsius(&sea, "in.nc"), sea.gaps());
    let rmse = |found: &[f64]| rms(gaps.iter().map(|&row| found[row] - sea.truth[row]));
    let mut plain = FillOptions::default();
    plain.fit.lags = Some(0);
    let ignoring = rmse(&read(&sea.fill(&reader, &input, &plain), "prediction"));
    let path = sea.fill(&reader, &input, &options);
    let [found, sd] = ["prediction", "sd_observed"].map(|name| read(&path, name));
    assert!(rmse(&found) < 0.75 * ignoring, "{} against {ignoring}", rmse(&found));
    for size in [NOISE, 2.0] {
        let rows = gaps.iter().filter(|&&row| error(row) == size);
        let z = rms(rows.map(|&row| (sample(&sea, row) - found[row]) / sd[row]));
        assert!((0.85..1.15).contains(&z), "{z} at an error of {size}");
    }
}

#[test]
fn errors_are_in_their_own_units_or_else_in_those_of_the_values() {
    let (sea, options) = with_errors();
    let (reader, session, model) = (Reader::default(), Session::default(), options.model.as_ref().unwrap());
    let fahrenheit = |name: &str, units: &str, factor: f64| {
        let values = sea.cloudy(|row| 32.0 + 1.8 * sample(&sea, row));
        sea.write(name, &[("sst", "degF", values), ("sigma", units, sea.each(|row| factor * error(row)))])
    };
    let at = |input: &Input| {
        let reader = Reader::default().like(model.description());
        let sites = Sites::table(reader.read_query(input, false).unwrap(), &reader);
        let output = session.predict(model, None, &sites, &PredictOptions::default()).unwrap();
        output.columns().find(|column| column.0 == "sd_observed").unwrap().2.to_vec()
    };
    for (units, factor) in [("", 1.8), ("degF", 1.8), ("K", 1.0)] {
        for name in ["in.nc", "in.csv"] {
            let expected = read(&sea.fill(&reader, &celsius(&sea, name), &options), "sd_observed");
            let found = read(&sea.fill(&reader, &fahrenheit(name, units, factor), &options), "sd_observed");
            assert_close(&found, 1.8, &expected);
        }
        let expected = at(&celsius(&sea, "at.csv"));
        assert_close(&at(&fahrenheit("at.csv", units, factor)), 1.0, &expected);
    }
}

#[test]
fn covariates_go_by_name_and_those_that_a_model_lacks_change_nothing() {
    let (sea, session) = (Sea::new(30), Session::default());
    let covariate = |number: usize| sea.each(|row| 5.0 + ((row % CELLS * number).pow(2) % 7) as f64);
    let [shelter, slope] =
        [1, 3].map(covariate).map(|all| sea.each(|row| all[row] + (row % 10) as f64 * all[1]));
    let values = sea.cloudy(|row| sea.noisy(row) + shelter[row] - 2.0 * slope[row]);
    let variables = [("sst", "", values), ("shelter", "", shelter), ("slope", "", slope)];
    let reader =
        |names: &[&str]| names.iter().fold(Reader::default().value("sst"), |all, one| all.covariate(one));
    for name in ["in.nc", "in.csv"] {
        let input = sea.write(name, &variables);
        for (fitted, asked) in [(&[][..], &["shelter"][..]), (&["shelter", "slope"], &["slope", "shelter"])] {
            let data = session.read(&reader(fitted), std::slice::from_ref(&input)).unwrap();
            let mut options = FillOptions::default();
            options.model = Some(session.fit(&data, &FitOptions::default()).unwrap());
            let [expected, found] =
                [fitted, asked].map(|names| read(&sea.fill(&reader(names), &input, &options), "upper"));
            assert_close(&found, 1.0, &expected);
        }
    }
}
