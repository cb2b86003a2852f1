//! The paper's estimator of a cross-covariance against a dense solve.

mod common;

use common::*;
use faer::prelude::{Col, Solve};
use sphere_core::{chord, surface_area};
use sphericov::*;

const PENALTY: f64 = 0.02;

/// The minimiser for the products of two variables' residuals, from an LU solve over all of them.
fn dense(rows: [&[Row]; 2], kernel: &Kernel, lag: i64, [u, v]: [&Points; 2]) -> Vec<f64> {
    let k = |a: &[f64], b: &[f64]| kernel.at(chord(a, b));
    let all = rows[0].iter().flat_map(|a| rows[1].iter().map(move |b| (a, b)));
    let pairs = Vec::from_iter(all.filter(|(a, b)| a.0 == b.0 + lag));
    let in_block = |field: i64| pairs.iter().filter(|pair| pair.0.0 == field).count() as f64;
    let blocks = pairs.chunk_by(|a, b| a.0.0 == b.0.0).count() as f64;
    let system = Mat::from_fn(pairs.len(), pairs.len(), |i, j| {
        let ridge =
            if i == j { PENALTY * blocks * in_block(pairs[i].0.0) / surface_area(2).powi(2) } else { 0.0 };
        k(&pairs[i].0.1, &pairs[j].0.1) * k(&pairs[i].1.1, &pairs[j].1.1) + ridge
    });
    let beta = system.partial_piv_lu().solve(Col::from_fn(pairs.len(), |i| pairs[i].0.2 * pairs[i].1.2));
    let at = |(u, v): (&[f64], &[f64])| {
        pairs.iter().zip(beta.iter()).map(|((a, b), beta)| beta * k(u, &a.1) * k(v, &b.1)).sum()
    };
    u.iter().zip(v.iter()).map(at).collect()
}

#[test]
fn both_solvers_match_a_dense_solve_at_any_lag_and_any_places() {
    let (first, operator) = (rows(2, 8, 1..=7, 1), Matern::new(2.5, 0.7).unwrap());
    let same_places = Vec::from_iter(
        first.iter().map(|(field, u, value)| (*field, u.clone(), 40.0 * (value + u[0]).sin())),
    );
    let elsewhere = Vec::from_iter(rows(2, 10, 2..=6, 2).into_iter().filter(|row| row.0 != 3));
    let (u, v) = (probes(2, 1), probes(2, 2));
    for (second, lag) in [(&same_places, 0), (&same_places, 1), (&elsewhere, 0), (&elsewhere, -2)] {
        for solver in [Solver::Exact, Solver::LowRank] {
            let params = Covariance::params(operator)
                .penalty(PENALTY)
                .mean_penalty(0.05)
                .solver(solver)
                .tolerance(1e-10);
            let fit = params.fit_cross(&series(&first), &series(second), lag).unwrap();
            let residuals =
                |side: usize, rows: &[Row]| {
                    Vec::from_iter(rows.iter().map(|(field, u, value)| {
                        (*field, u.clone(), value - fit.means()[side].at(u).unwrap())
                    }))
                };
            let expected = dense(
                [&residuals(0, &first), &residuals(1, second)],
                &operator.kernel().unwrap(),
                lag,
                [&u, &v],
            );
            let gap = gap(&fit.surface().pairs(&u, &v).unwrap(), &expected);
            assert!(gap < 1e-7, "{solver:?} at lag {lag}: {gap}");
        }
    }
}

#[test]
fn variables_with_no_fields_in_common_are_refused() {
    let first = rows(2, 4, 5..=5, 1);
    let later = Vec::from_iter(first.iter().map(|(field, u, value)| (field + 10, u.clone(), *value)));
    let params = Covariance::params(Matern::new(2.5, 0.7).unwrap()).penalty(PENALTY).mean_penalty(0.05);
    assert!(params.fit_cross(&series(&first), &series(&later), 0).is_err());
    assert!(params.fit_cross(&series(&first), &series(&later), -10).is_ok());
}
