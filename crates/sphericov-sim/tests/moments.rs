//! Samples have the moments claimed, and errors agree with closed forms.

use std::f64::consts::PI;

use sph_operators::{OperatorExt, Sobolev};
use sphericov::{Centering, Covariance, Mat, Matern, Points, Samples};
use sphericov_sim::{Design, Dynamics, Error, RandomField};

fn noise(scale: f64, truncation: f64) -> RandomField {
    RandomField::filtered_noise(&Sobolev::new(3.0).unwrap().with_scale(scale).unwrap(), truncation).unwrap()
}

/// Regresses products of centred samples on their claimed expectation, which gives 1 if the claim holds.
fn slope(field: &RandomField, samples: &Samples, lag: usize, claimed_lag: i64) -> f64 {
    let centre = |seen: sphericov::Field| {
        let mean = field.mean(&seen.points()).unwrap();
        (seen.points(), seen.values().iter().zip(mean).map(|(value, mean)| value - mean).collect::<Vec<_>>())
    };
    let (fields, mut cross, mut square): (Vec<_>, _, _) = (samples.fields().map(centre).collect(), 0.0, 0.0);
    for (later, earlier) in fields[lag..].iter().zip(&fields) {
        let claimed = field.covariance(claimed_lag, &later.0, &earlier.0).unwrap();
        for (j, k) in (0..claimed.nrows())
            .flat_map(|j| (0..claimed.ncols()).map(move |k| (j, k)))
            .filter(|(j, k)| lag > 0 || j != k)
        {
            cross += claimed[(j, k)] * later.1[j] * earlier.1[k];
            square += claimed[(j, k)].powi(2);
        }
    }
    cross / square
}

#[test]
fn products_of_samples_average_to_the_true_lag_covariances() {
    let green =
        Sobolev::new(5.0).unwrap().with_scale(0.4).unwrap().on_sphere(3).unwrap().green_kernel().unwrap();
    let mut sources = Points::new(3).unwrap();
    [[1.0, 0.0, 0.0, 0.0], [-1.0, 0.3, 0.0, 0.0]].into_iter().for_each(|u| sources.push(u).unwrap());
    let pair = RandomField::splines(
        green,
        sources,
        Mat::from_fn(2, 2, |i, j| if i == j { 1.0 } else { 0.3 }).as_ref(),
    )
    .unwrap();
    for field in [noise(0.25, 1e-2), RandomField::five_sources(3).unwrap(), pair] {
        for dynamics in [Dynamics::autoregressive(0.7), Dynamics::moving_average(&[0.9, 0.8])] {
            let field =
                field.clone().with_mean(|u| 3.0 * u[0]).with_dynamics(dynamics.unwrap().drift(0.9).unwrap());
            let samples = Design::new(30_000, 10).noise(0.05).sample(&field, 1).unwrap();
            for lag in 0..=2 {
                let found = slope(&field, &samples, lag, lag as i64);
                assert!((found - 1.0).abs() < 0.12, "{field:?} at lag {lag}: {found}");
            }
            assert!(slope(&field, &samples, 1, -1) < 0.6, "{field:?} should not be symmetric");
        }
    }
}

#[test]
fn designs_have_their_counts_density_and_noise() {
    let kernel = sphericov::Operator::kernel(&Matern::new(0.5, 1.0).unwrap()).unwrap();
    let silent = RandomField::splines(kernel, Points::fibonacci(1), Mat::zeros(1, 1).as_ref()).unwrap();
    let design = Design::new(4000, 1).counts(10..=40).density(|u| 0.5 + 0.5 * u[2]).noise(2.0);
    for (design, kurtosis) in [(design.clone(), 3.0), (design.heavy_tails(10.0), 4.0)] {
        let samples = design.sample(&silent, 2).unwrap();
        let count = samples.sample_count() as f64;
        let moment = |power| {
            samples.fields().flat_map(|field| field.values()).map(|x| x.powi(power)).sum::<f64>() / count
        };
        assert!((count / 4000.0 - 25.0).abs() < 0.5 && !samples.is_series());
        assert!((samples.places().iter().map(|u| u[2]).sum::<f64>() / count - 1.0 / 3.0).abs() < 0.01);
        assert!((moment(2) - 4.0).abs() < 0.08 && (moment(4) / 16.0 - kurtosis).abs() < 0.3);
    }
}

#[test]
fn a_longer_run_starts_with_the_same_fields() {
    let field = noise(0.5, 1e-2).with_dynamics(Dynamics::autoregressive(0.5).unwrap());
    let [short, long] = [70, 200].map(|fields| Design::new(fields, 5).noise(0.1).sample(&field, 9).unwrap());
    assert!(short.fields().zip(long.fields()).all(|(a, b)| a.values() == b.values()));
    assert_ne!(short, Design::new(70, 5).noise(0.1).sample(&field, 10).unwrap());
}

#[test]
fn truncation_and_norms_match_the_series() {
    let power = |l: usize| (2 * l + 1) as f64 * (1.0 + 0.25 * (l * (l + 1)) as f64).powi(-3);
    let field = noise(0.5, 1e-3);
    let (degree, left_out) = field.truncation().unwrap();
    let (kept, total): (f64, f64) = ((0..=degree).map(power).sum(), (0..100_000).map(power).sum());
    assert!(
        (left_out - (1.0 - kept / total)).abs() < 1e-9
            && left_out <= 1e-3
            && left_out + power(degree) / total > 1e-3
    );

    let truth = field.with_mean(|u| u[2]).truth(2 * degree, 0).unwrap();
    let norm: f64 = (0..=degree).map(|l| (4.0 * PI * power(l) / kept).powi(2) / (2 * l + 1) as f64).sum();
    assert!((truth.trace() - 4.0 * PI).abs() < 1e-10 && (truth.mean_norm() - 4.0 * PI / 3.0).abs() < 1e-10);
    assert!((truth.lag_norm(0).unwrap() / norm - 1.0).abs() < 1e-10);

    // An enormous penalty estimates zero, whose error is the norm.
    let samples = Design::new(5, 5).sample(&noise(0.5, 0.1), 0).unwrap();
    let zero = Covariance::params(Matern::new(1.5, 1.0).unwrap())
        .penalty(1e14)
        .centering(Centering::None)
        .fit(&samples)
        .unwrap();
    assert!((truth.lag_error(zero.lag(0).unwrap(), 0).unwrap() / norm - 1.0).abs() < 1e-9);
    assert_eq!(truth.mean_error(zero.mean()).unwrap(), truth.mean_norm());
}

#[test]
fn impossible_requests_are_errors() {
    let rough = Sobolev::new(1.2).unwrap();
    assert!(matches!(RandomField::filtered_noise(&rough, 1e-6), Err(Error::Truncation { .. })));
    assert!(Dynamics::autoregressive(1.0).is_err());
    let field = RandomField::five_sources(0).unwrap();
    for design in [
        Design::new(0, 3),
        Design::new(3, 3).heavy_tails(2.0),
        Design::new(1, 1).density(|_| 0.0),
        Design::new(3, 3).noise(f64::NAN),
    ] {
        assert!(matches!(design.sample(&field, 0), Err(Error::Invalid(_))), "{design:?}");
    }
}
