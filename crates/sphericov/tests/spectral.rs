//! Projection, modes, scores and the bootstrap, against grids and closed forms.

mod common;

use common::*;
use faer::Side;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sphere_core::{Healpix, PixelOrder, Quadrature};
use sphericov::*;

/// Eigenvalues and eigenvectors, largest first.
fn eigen(matrix: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let eigen = matrix.self_adjoint_eigen(Side::Lower).unwrap();
    (eigen.S().column_vector().iter().rev().copied().collect(), eigen.U().reverse_cols().to_owned())
}

fn noisy_fit(centering: Centering, seed: u64) -> Covariance {
    let params =
        Covariance::params(Matern::new(2.5, 0.9).unwrap()).mean_operator(Matern::new(2.5, 0.6).unwrap());
    params
        .penalty(0.005)
        .mean_penalty(0.02)
        .centering(centering)
        .solver(Solver::Exact)
        .fit(&series(&rows(2, 25, 3..=8, seed)))
        .unwrap()
}

#[test]
fn the_projection_matches_a_healpix_discretisation() {
    let grid = Healpix::new(8, PixelOrder::Ring).unwrap();
    let points = grid.centres();
    for centering in [Centering::Residual, Centering::Raw] {
        let fit = noisy_fit(centering, 1);
        let (values, vectors) = eigen(&fit.unprojected(0).unwrap().matrix(&points, &points).unwrap());
        let clipped = Mat::from_fn(points.len(), points.len(), |i, k| vectors[(i, k)] * values[k].max(0.0))
            * vectors.transpose();
        assert!(
            (fit.lag(0).unwrap().matrix(&points, &points).unwrap() - &clipped).norm_l2()
                < 5e-3 * clipped.norm_l2()
        );
        let negative: f64 = values.iter().map(|x| (-x).max(0.0) * grid.pixel_area()).sum();
        assert!(negative > 0.1 && (fit.negative_mass().unwrap() / negative - 1.0).abs() < 1e-2);
        let expected: Vec<f64> = values[..5].iter().map(|x| x * grid.pixel_area()).collect();
        assert!(gap(&fit.modes(Domain::Sphere).unwrap().eigenvalues()[..5], &expected) < 5e-3);
    }
}

#[test]
fn modes_are_orthonormal_and_the_projection_is_no_further_from_any_valid_covariance() {
    let rule = Quadrature::product(2, 44).unwrap();
    let (points, weights) = (rule.points(), rule.weights());
    let norm = |m: Mat<f64>| {
        Mat::from_fn(m.nrows(), m.ncols(), |i, j| m[(i, j)] * (weights[i] * weights[j]).sqrt()).norm_l2()
    };
    let isotropic = Mat::from_fn(points.len(), points.len(), |i, j| {
        0.3 * (-sphere_core::chord(&points[i], &points[j])).exp()
    });
    let other = noisy_fit(Centering::None, 9).lag(0).unwrap().matrix(points, points).unwrap();
    for (seed, centering) in [(2, Centering::Residual), (3, Centering::Raw), (4, Centering::None)] {
        let fit = noisy_fit(centering, seed);
        let [projected, plain] =
            [fit.lag(0), fit.unprojected(0)].map(|surface| surface.unwrap().matrix(points, points).unwrap());
        assert!(
            [&isotropic, &other].into_iter().all(|truth| norm(&projected - truth) < norm(&plain - truth))
        );
        let modes = fit.modes(Domain::Sphere).unwrap().values(points, 6).unwrap();
        let gram = Mat::from_fn(6, points.len(), |k, i| modes[(i, k)] * weights[i]) * &modes;
        assert!((gram - Mat::<f64>::identity(6, 6)).norm_max() < 1e-4);
        assert!(
            gap(
                &fit.variance(points).unwrap(),
                &projected.diagonal().column_vector().iter().copied().collect::<Vec<_>>()
            ) < 1e-10
        );
    }
}

#[test]
fn modes_and_scores_agree_with_area_weighted_eofs_with_and_without_gaps() {
    // The northern hemisphere on a latitude-longitude grid, whose cells differ in area.
    let cell = |i: usize| Point::from_lat_lon(3.0 + 6.0 * (i / 36) as f64, 10.0 * (i % 36) as f64).unwrap();
    let (grid, mut rng): (Points, _) = ((0..15 * 36).map(cell).collect(), ChaCha8Rng::seed_from_u64(1));
    let area: Vec<f64> = grid.iter().map(|u| u[0].hypot(u[1]) * 60f64.to_radians().to_radians()).collect();
    let scores = Mat::from_fn(150, 3, |_, _| rng.random_range(-1.0..1.0));
    let signal = |t: usize, u: &[f64]| {
        3.0 * scores[(t, 0)] * u[0]
            + 2.0 * scores[(t, 1)] * (4.0 * u[1]).sin() * u[2]
            + scores[(t, 2)] * (5.0 * u[2]).cos()
    };
    let data = Mat::from_fn(150, grid.len(), |t, p| signal(t, &grid[p]) + rng.random_range(-0.3..0.3));
    let weighted =
        Mat::from_fn(150, grid.len(), |t, p| (data[(t, p)] - data.col(p).sum() / 150.0) * area[p].sqrt());
    let (values, eofs) = eigen(&(weighted.transpose() * &weighted / 150.0));
    for (kept, least) in [(1.0, 0.99), (0.3, 0.97)] {
        let cells =
            (0..150).flat_map(|t| (0..grid.len()).map(move |p| (t, p))).filter(|_| rng.random_bool(kept));
        let samples =
            series(&cells.map(|(t, p)| (t as i64, grid[p].to_vec(), data[(t, p)])).collect::<Vec<_>>());
        let fit = Covariance::params(Matern::new(2.5, 0.8).unwrap()).fit(&samples).unwrap();
        let modes = fit.modes(Domain::Sampled).unwrap();
        let (found, scores) = (modes.values(&grid, 3).unwrap(), fit.scores(&modes, &samples, 3).unwrap());
        for k in 0..3 {
            let own = Mat::from_fn(grid.len(), 1, |p, _| found[(p, k)] * area[p].sqrt());
            let cosine = own.col(0).transpose() * eofs.col(k) / own.norm_l2();
            assert!(
                cosine.abs() > least && (modes.eigenvalues()[k] / values[k] - 1.0).abs() < 0.15,
                "mode {k}: {cosine}"
            );
            // A score estimates the integral of the whole field against the mode.
            let integrals = &weighted * &own;
            let miss =
                (0..150).map(|t| (scores[t][k].value - integrals[(t, 0)]).powi(2)).sum::<f64>() / 150.0;
            assert!(
                miss < 0.03 * values[k] && scores[0][k].standard_error.powi(2) < 0.03 * values[k],
                "mode {k}: {miss}"
            );
            assert!(found.col(k).max().unwrap() >= -found.col(k).min().unwrap() - 1e-9);
        }
    }
}

#[test]
fn bootstrap_widths_match_the_standard_errors_of_a_constant_field() {
    // Each field is one number everywhere, so the mean and variance are those of a plain sample.
    for (persistence, inflation) in [(0.0, 1.0), (0.6, 2.0)] {
        let (mut rng, mut level, mut rows) = (ChaCha8Rng::seed_from_u64(2), 0.0, Vec::new());
        for step in 0..400 {
            level = persistence * level
                + (3.0 * (1.0f64 - persistence * persistence)).sqrt() * rng.random_range(-1.0..1.0);
            rows.extend(Points::fibonacci(12).iter().map(|u| (step, u.to_vec(), level)));
        }
        let samples = series(&rows);
        let fit = Covariance::params(Matern::new(2.5, 3.0).unwrap())
            .penalty(1e-3)
            .mean_penalty(1e-3)
            .fit(&samples)
            .unwrap();
        let found = Bootstrap::default()
            .resamples(200)
            .modes(1, Domain::Sphere)
            .run(&fit, &samples, &probes(2, 1))
            .unwrap();
        let ratio = (found.mean[0].upper - found.mean[0].lower) / (2.0 * 1.96 * inflation / 20.0);
        assert!((0.7..1.3).contains(&ratio), "{ratio}");
        for (interval, truth) in
            [(found.variance[0], 1.0), (found.eigenvalues[0], 4.0 * std::f64::consts::PI)]
        {
            assert!(
                interval.lower < truth && truth < interval.upper && interval.upper < 1.6 * interval.lower,
                "{interval:?}"
            );
        }
    }
}
