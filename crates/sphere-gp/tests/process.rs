//! Fits to simulated fields whose covariance is known, and predictions against a dense solve.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rkhs_solve::dense;
use sphere_core::chord;
use sphere_gp::{Data, Error, Mat, Points, Process};

const NOISE: f64 = 0.2;

fn matern(distance: f64) -> f64 {
    (1.0 + 3f64.sqrt() * distance) * (-(3f64.sqrt()) * distance).exp()
}

/// Samples of so many steps, from the covariance between a place and another some steps earlier. With `together`, all
/// the steps are drawn at once.
fn simulate(
    dimension: usize,
    [steps, count]: [usize; 2],
    together: bool,
    law: impl Fn(&[f64], &[f64], f64) -> f64,
) -> (Points, Vec<i64>, Vec<f64>) {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(3);
    let points = Points::uniform(dimension, steps * count, &mut rng).unwrap();
    let times: Vec<i64> = (0..steps * count).map(|i| (i / count) as i64).collect();
    let (size, mut values) = (if together { steps * count } else { count }, Vec::new());
    for first in (0..steps * count).step_by(size) {
        let entry = |i: usize, j: usize| match i < j {
            true => 0.0,
            false => {
                law(&points[first + i], &points[first + j], (times[first + i] - times[first + j]) as f64)
                    + f64::from(i == j) * NOISE * NOISE
            }
        };
        let white = Mat::from_fn(size, 1, |_, _| rng.sample::<f64, _>(StandardNormal));
        values.extend(
            (dense::cholesky(Mat::from_fn(size, size, entry).as_ref()).unwrap() * white).col(0).iter(),
        );
    }
    (points, times, values)
}

fn error(process: &Process, lag: i64, law: impl Fn(&[f64], &[f64], f64) -> f64) -> f64 {
    let points =
        Points::uniform(process.dimension(), 150, &mut rand_chacha::ChaCha8Rng::seed_from_u64(9)).unwrap();
    let truth = Mat::from_fn(150, 150, |i, j| law(&points[i], &points[j], lag as f64));
    (process.covariance(&points, &points, lag).unwrap() - &truth).norm_l2() / truth.norm_l2()
}

#[test]
fn isotropic_fields_get_no_modes_on_any_sphere() {
    let law = |u: &[f64], v: &[f64], _| matern(chord(u, v) / 0.7);
    for dimension in [2, 3, 5] {
        let (points, steps, values) = simulate(dimension, [60, 40], false, law);
        let process = Process::params().fit(&Data::new(&points, &steps, &values).unwrap()).unwrap();
        let (error, noise) = (error(&process, 0, law), process.noise_variance() / (NOISE * NOISE));
        assert!(
            process.mode_count() == 0 && process.has_settled(),
            "S^{dimension}: {:?} {}",
            process.parameters(),
            process.mode_count()
        );
        // On S² the sample covariance of sixty whole fields would be off by about 0.4.
        // On the higher spheres no two of these samples are near enough to show the noise.
        assert!(
            error < 0.25 && (dimension > 2 || (0.6..1.4).contains(&noise)),
            "S^{dimension}: {error} {noise}"
        );
    }
}

#[test]
fn a_pattern_is_learned_from_every_field_and_predictions_are_those_of_a_dense_solve() {
    let pattern = |u: &[f64]| (4.0 * u[0]).sin() + u[2];
    let law = |u: &[f64], v: &[f64], _| pattern(u) * pattern(v) + 0.1 * matern(chord(u, v) / 0.4);
    let (points, steps, values) = simulate(2, [2000, 20], false, law);
    let data = Data::new(&points, &steps, &values.iter().map(|x| x + 5.0).collect::<Vec<_>>()).unwrap();
    // With so little memory the rounds see a seventeenth of the fields, and passes bring in the rest.
    let params = Process::params().memory(1);
    let (pilot, process) = (params.start(&data).unwrap().process(), params.fit(&data).unwrap());
    let [before, after] = [&pilot, &process].map(|process| error(process, 0, law));
    assert!(process.mode_count() == 1 && after < 0.09 && after < 0.7 * before, "{before} {after}");

    let (seen, mut wanted) = (points.select(0..20), Points::fibonacci(30));
    // At the samples' own places a prediction takes another route.
    [17, 3, 9, 3].into_iter().for_each(|i| wanted.push(&seen[i]).unwrap());
    let noise = process.noise_at(&seen).unwrap();
    let (within, cross) =
        (process.covariance(&seen, &seen, 0).unwrap(), process.covariance(&seen, &wanted, 0).unwrap());
    let [of_seen, mean] = [&seen, &wanted].map(|points| process.mean(points).unwrap());
    let residuals: Vec<f64> = (0..20).map(|i| values[i] + 5.0 - of_seen[i]).collect();
    let prior = process.pairs(&wanted, &wanted, 0).unwrap();
    for (j, found) in process.predict(&data, 0, &wanted).unwrap().into_iter().enumerate() {
        let weights = dense::solve_shifted(within.as_ref(), |i| noise[i], cross.col_as_slice(j)).unwrap();
        assert!(
            (mean[j] - 5.0).abs() < 0.1
                && (found.mean - mean[j] - dense::dot(&weights, &residuals)).abs() < 1e-9
        );
        assert!((found.variance - prior[j] + dense::dot(&weights, cross.col_as_slice(j))).abs() < 1e-9);
    }
}

#[test]
fn a_drift_is_found_at_any_number_of_threads() {
    // Anomalies that travel 0.25 radians a step about the x axis.
    let law = |u: &[f64], v: &[f64], lag: f64| {
        let (sin, cos) = (0.25 * lag).sin_cos();
        0.8f64.powf(lag) * matern(chord(u, [v[0], cos * v[1] - sin * v[2], sin * v[1] + cos * v[2]]) / 0.5)
    };
    let (points, steps, values) = simulate(2, [60, 40], true, law);
    let data = Data::new(&points, &steps, &values).unwrap();
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Process::params().lags(1).fit(&data).unwrap())
    });
    let drift = one.parameters().drift;
    assert!((drift[0] - 0.25).abs() < 0.05 && drift[1].hypot(drift[2]) < 0.05, "{drift:?}");
    assert!(error(&one, 2, law) < 0.35, "{} {:?}", error(&one, 2, law), one.parameters());
    assert_eq!(one.parameters(), three.parameters());
    let points = Points::fibonacci(5);
    let [forward, back] = [2, -2].map(|lag| one.covariance(&points, &points, lag).unwrap());
    assert!((forward - back.transpose()).norm_max() < 1e-12);
}

#[test]
fn bad_input_is_refused_and_the_least_data_are_fitted() {
    let points = Points::fibonacci(2);
    for (steps, values) in [(&[1, 0][..], &[0.0, 0.0][..]), (&[0], &[0.0, 0.0]), (&[0, 0], &[0.0, f64::NAN])]
    {
        assert!(matches!(Data::new(&points, steps, values), Err(Error::Input(_))));
    }
    let data = Data::new(&points, &[0, 0], &[3.0, 3.0]).unwrap();
    assert!(data.clone().with_errors(&[0.1, -0.1]).is_err() && data.clone().with_times(&[0.5]).is_err());
    let cancelled = Process::params().observer(|_| std::ops::ControlFlow::Break(())).fit(&data);
    assert_eq!(cancelled.unwrap_err(), Error::Cancelled);
    for data in [data, Data::new(&points.select([0]), &[0], &[3.0]).unwrap()] {
        let process = Process::params().fit(&data).unwrap();
        assert!(
            process.predict(&data, 0, &points).unwrap().iter().all(|found| (found.mean - 3.0).abs() < 1e-9)
        );
        assert!(
            process.pairs(&points, &points, 1).is_err()
                && process.mean(&Points::single([1.0, 0.0, 0.0, 0.0]).unwrap()).is_err()
        );
    }
}

#[test]
fn a_map_from_many_samples_is_continuous_and_near_a_dense_solve() {
    const COUNT: usize = 1500;
    let law = |u: &[f64], v: &[f64], _| matern(chord(u, v) / 0.4);
    let (points, steps, values) = simulate(2, [1, COUNT], false, law);
    let data = Data::new(&points, &steps, &values).unwrap();
    let process = Process::params().fit(&data).unwrap();
    let on_circle = |angle: f64| [0.8 * angle.cos(), 0.8 * angle.sin(), 0.6];
    let circle = |angles: Vec<f64>| -> Points {
        angles.into_iter().map(|angle| sphere_core::Point::from_vector(on_circle(angle)).unwrap()).collect()
    };
    // Neighbours are a thousandth of the range apart, and the circle crosses dozens of cells.
    let wanted = circle((0..12_000).map(|i| f64::from(i) * 5e-4).collect());
    let found = process.predict(&data, 0, &wanted).unwrap();
    for three in found.windows(3) {
        let bend = |of: fn(&sphere_gp::Posterior) -> f64| of(&three[0]) - 2.0 * of(&three[1]) + of(&three[2]);
        let sd = three[1].variance.sqrt();
        assert!(bend(|own| own.mean).abs() < 0.01 * sd && bend(|own| own.variance.sqrt()).abs() < 0.01 * sd);
    }

    let some = wanted.select((0..wanted.len()).step_by(120));
    let mut system = process.covariance(&points, &points, 0).unwrap();
    process.noise_at(&points).unwrap().iter().enumerate().for_each(|(i, noise)| system[(i, i)] += noise);
    let (cross, prior) =
        (process.covariance(&points, &some, 0).unwrap(), process.pairs(&some, &some, 0).unwrap());
    let mut weights = cross.clone();
    dense::solve_factored(dense::cholesky(system.as_ref()).unwrap().as_ref(), weights.as_mut());
    let [of_seen, mean] = [&points, &some].map(|points| process.mean(points).unwrap());
    let residuals: Vec<f64> = values.iter().zip(of_seen).map(|(value, mean)| value - mean).collect();
    let mut squares = 0.0;
    for (j, alone) in process.predict(&data, 0, &some).unwrap().into_iter().enumerate() {
        let own = weights.col_as_slice(j);
        let sd = (prior[j] - dense::dot(own, cross.col_as_slice(j))).sqrt();
        squares += ((alone.mean - mean[j] - dense::dot(own, &residuals)) / sd).powi(2);
        assert!((1.0..1.05).contains(&(alone.variance.sqrt() / sd)));
        assert!((alone.mean - found[120 * j].mean).abs() < 1e-9, "other targets change nothing");
    }
    let apart = (squares / some.len() as f64).sqrt();
    assert!(apart < 0.1, "{apart}");
}

#[test]
fn a_brief_record_in_short_steps_gets_no_modes() {
    let pattern = |u: &[f64]| (4.0 * u[0]).sin() + u[2];
    let law = |u: &[f64], v: &[f64], lag: f64| {
        0.85f64.powf(lag) * pattern(u) * pattern(v) + 0.9f64.powf(lag) * 0.3 * matern(chord(u, v) / 0.4)
    };
    let (points, steps, values) = simulate(2, [24, 60], true, law);
    let data = Data::new(&points, &steps, &values).unwrap();
    let [without, with] = [0, 1].map(|lags| Process::params().lags(lags).fit(&data).unwrap().mode_count());
    assert!(without > 0 && with == 0, "{without} {with}");
}
