//! Filling a simulated stack of maps, whose truth is known.

mod common;

use std::sync::{Arc, Mutex};

use common::*;
use sphericov_workflow::*;

#[test]
fn a_grid_keeps_its_samples_and_its_land_and_gets_honest_intervals_and_draws() {
    const DRAWS: usize = 40;
    let sea = Sea::new(150);
    let given = sea.cloudy(|row| sea.noisy(row));
    let mut options = FillOptions::default();
    options.draws = DRAWS;
    let path = sea.fill(&Reader::default(), &sea.write("in.nc", &[("sst", "degC", given.clone())]), &options);
    let [sst, flag, lower, upper] = ["sst", "filled", "lower", "upper"].map(|name| read(&path, name));
    for row in 0..sst.len() {
        assert_eq!(sst[row].is_nan(), is_land(row));
        assert_eq!(flag[row] == 1.0, is_hidden(row) && !is_land(row));
        assert!(is_hidden(row) || sst[row] == given[row]);
    }
    let gaps = sea.gaps();
    // The mean alone would miss by 1.
    let rmse = rms(gaps.iter().map(|&row| sst[row] - sea.truth[row]));
    let coverage =
        mean(gaps.iter().map(|&row| f64::from((lower[row]..upper[row]).contains(&sea.noisy(row)))));
    assert!(rmse < 0.26 && (0.93..0.97).contains(&coverage), "{rmse} {coverage}");

    // The errors within a cloud go together, so their sum is far more uncertain than that of independent ones.
    let sums = |values: &[f64]| {
        let clouds = gaps.chunk_by(|a, b| a / CELLS == b / CELLS);
        rms(clouds.map(|cloud| cloud.iter().map(|&row| values[row] - sst[row]).sum()))
    };
    let drawn = rms((1..=DRAWS).map(|draw| sums(&read(&path, &format!("draw{draw}")))));
    let independent = rmse * (gaps.len() as f64 / sea.steps as f64).sqrt();
    let ratio = drawn / sums(&sea.truth);
    assert!((0.8..1.25).contains(&ratio) && drawn > 1.8 * independent, "{ratio} {drawn} {independent}");
}

#[test]
fn a_trend_is_found_and_carried_into_forecasts() {
    const SLOPE: f64 = 0.05;
    let (sea, session) = (Sea::new(150), Session::default());
    let rising = sea.cloudy(|row| sea.noisy(row) + SLOPE * (row / CELLS) as f64);
    let data = session.read(&session.reader(), &[sea.write("in.nc", &[("sst", "degC", rising)])]).unwrap();
    let mut options = FitOptions::default();
    options.trend = true;
    let model = session.fit(&data, &options).unwrap();
    // The slope's standard error is 0.003.
    assert!((model.preparation().trend().unwrap() - SLOPE).abs() < 0.008);
    // Left in, the trend would add 4.7 to the variance.
    let variance = mean(model.covariance().variance(&sea.grid.points()).unwrap());
    assert!((0.75..1.25).contains(&variance), "{variance}");

    let (sites, mut wanted) = (Sites::from(sea.grid), PredictOptions::default());
    wanted.fields = vec!["200".to_owned()];
    let forecast = session.predict(&model, None, &sites, &wanted).unwrap();
    let level = mean(forecast.columns().next().unwrap().2.iter().copied());
    assert!((level - 15.0 - 200.0 * SLOPE).abs() < 1.0, "{level}");
}

#[test]
fn a_logarithm_allows_for_zeros_outside_the_stretches_that_are_fitted() {
    let sea = Sea::new(1200);
    let last = sea.truth.len() - 1;
    let values = sea.each(|row| if row == last { 0.0 } else { (sea.noisy(row) - 15.0).exp() });
    let input = [sea.write("in.nc", &[("rain", "mm", values)])];
    let notes = Arc::new(Mutex::new(String::new()));
    let heard = notes.clone();
    let session = Session::default().memory(60_000_000 + 10_000_000 * rayon::current_num_threads()).listener(
        move |event| {
            if let Event::Note(words) = event {
                heard.lock().unwrap().push_str(words);
            }
            std::ops::ControlFlow::Continue(())
        },
    );
    for transform in [Transform::Log, Transform::Auto] {
        let mut options = FillOptions::default();
        options.fit.transform = Some(transform);
        options.fit.lags = Some(0);
        let filling = session.fill(&session.reader(), &input, &options).unwrap();
        assert_eq!(filling.model().preparation().transform(), Some(Transform::Log));
        let path = sea.folder.path().join("out.nc");
        filling.save(&path, "").unwrap();
        assert_eq!(read(&path, "rain")[last], 0.0);
    }
    assert!(notes.lock().unwrap().contains("of the 1200 steps"));
}

#[test]
fn validation_under_clouds_foretells_the_error_of_the_fill() {
    let (sea, session) = (Sea::new(150), Session::default());
    let input = sea.write("in.nc", &[("sst", "degC", sea.cloudy(|row| sea.noisy(row)))]);
    let sst = read(&sea.fill(&Reader::default(), &input, &FillOptions::default()), "sst");
    let real = rms(sea.gaps().into_iter().map(|row| sst[row] - sea.noisy(row)));
    let data = session.read(&session.reader(), &[input]).unwrap();
    let scores = session.validate(&data, &FitOptions::default()).unwrap().scores;
    let own = scores.iter().find(|own| own.held_out == "clouds" && own.method == "sphericov").unwrap();
    assert!((0.85..1.5).contains(&(own.rmse / real)), "{} against {real}", own.rmse);
}
