//! From a sparse time series to its lags, its modes and a regional average.
//!
//! The field is a pattern that swings to and fro over about ten steps. It is seen at 25 new places in each of 200 steps.

use rand::{RngExt, SeedableRng};
use sphericov::{Covariance, ModeAnalysis, Point, Points, Samples};
use sphericov_predict::{Predictor, Targets};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut scores = vec![0.0, 1.0];
    for t in 2..200 {
        scores.push(1.4 * scores[t - 1] - 0.75 * scores[t - 2] + rng.random_range(-1.0..1.0));
    }
    let steps: Vec<i64> = (0..5000).map(|row| row / 25).collect();
    let heights: Vec<f64> = steps.iter().map(|_| rng.random_range(-1.0..1.0)).collect();
    let lats: Vec<f64> = heights.iter().map(|z| z.asin().to_degrees()).collect();
    let lons: Vec<f64> = steps.iter().map(|_| rng.random_range(-180.0..180.0)).collect();
    let value = |row: usize| 15.0 + scores[row / 25] * heights[row] + rng.random_range(-0.5..0.5);
    let samples = Samples::series_from(&steps, &lats, &lons, &Vec::from_iter((0..5000).map(value)))?;

    let fit = Covariance::auto().lags(2).fit(&samples)?;
    let pole = Point::from_lat_lon(90.0, 0.0)?;
    for lag in 0..=2 {
        println!("covariance at the pole, lag {lag}: {:.2}", fit.lag(lag)?.at(pole, pole)?);
    }

    let analysis = ModeAnalysis::params().count(1).run(&fit)?;
    let share = analysis.errors(samples.fields().len(), samples.sample_count())?.summaries()[0].share;
    println!("mode 1 has {:.3} of the variance ({:.3} to {:.3})", share.estimate, share.lower, share.upper);

    // Evenly spread points stand for the cap north of 30°, where the height is ¾ on average.
    let globe = Points::fibonacci(2000);
    let cap = globe.select((0..globe.len()).filter(|&i| globe[i][2] > 0.5));
    let weights = vec![1.0 / cap.len() as f64; cap.len()];
    let predictor = Predictor::params().fit(&fit, &samples)?;
    let average = predictor.given(&samples)?.sum(&[(Targets::new(199, None, &cap), weights)])?;
    let (sd, truth) = (average.variance.sqrt(), 15.0 + 0.75 * scores[199]);
    println!("the last mean north of 30° is {:.2} ± {sd:.2}, and truly {truth:.2}", average.mean);
    assert!((average.mean - truth).abs() < 3.0 * sd);
    Ok(())
}
