//! The solvers against dense solves, and the low-rank solver against its tolerance.

mod common;

use common::*;
use faer::prelude::{Col, Solve};
use sphericov::*;

#[test]
fn every_golden_row_is_matched_by_both_solvers() {
    let cells = |text: &'static str| text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    let point =
        |cells: &[&str]| Point::from_lat_lon(cells[0].parse().unwrap(), cells[1].parse().unwrap()).unwrap();
    let row = |c: Vec<&str>| (c[0].parse().unwrap(), point(&c[1..]).as_ref().to_vec(), c[3].parse().unwrap());
    let samples = series(&cells(include_str!("data/ragged.csv")).map(row).collect::<Vec<_>>());
    let params = Covariance::params(Matern::new(2.5, 0.7).unwrap()).penalty(0.05).mean_penalty(0.02).lags(2);
    let mut checked = 0;
    for (name, centering) in
        [("residual", Centering::Residual), ("raw", Centering::Raw), ("none", Centering::None)]
    {
        for params in
            [params.clone().solver(Solver::Exact), params.clone().solver(Solver::LowRank).tolerance(1e-10)]
        {
            let fit = params.centering(centering).fit(&samples).unwrap();
            for c in cells(include_str!("data/ragged-expected.csv")).filter(|c| c[4] == name) {
                let (u, v, lag): (_, _, i64) = (point(&c), point(&c[2..]), c[5].parse().unwrap());
                let (mean, covariance): (f64, f64) = (c[6].parse().unwrap(), c[7].parse().unwrap());
                assert!((fit.mean().at(u).unwrap() - mean).abs() < 1e-8, "{c:?}");
                assert!((fit.unprojected(lag).unwrap().at(u, v).unwrap() - covariance).abs() < 1e-8, "{c:?}");
                assert!(
                    (fit.unprojected(-lag).unwrap().at(v, u).unwrap() - covariance).abs() < 1e-8,
                    "{c:?}"
                );
                checked += 1;
            }
        }
    }
    assert_eq!(checked, 216);
}

fn check_against_dense(
    rows: &[Row],
    operator: impl Operator + Clone + 'static,
    solver: Solver,
) -> Covariance {
    let (u, v) = (probes(operator.dimension(), 1), probes(operator.dimension(), 2));
    let mut params =
        Covariance::params(operator.clone()).penalty(0.02).centering(Centering::None).lags(1).solver(solver);
    if solver == Solver::LowRank {
        params = params.tolerance(1e-10);
    }
    let fit = params.fit(&series(rows)).unwrap();
    for lag in [0, 1] {
        let found = fit.unprojected(lag).unwrap().pairs(&u, &v).unwrap();
        let gap = gap(&found, &dense_moment(rows, &operator, 0.02, lag, &u, &v));
        assert!(gap < 1e-8, "{} with {solver:?} at lag {lag}: {gap}", operator.name());
    }
    fit
}

#[test]
fn hyperspheres_match_a_dense_solve() {
    let rows = rows(3, 25, 1..=8, 1);
    for solver in [Solver::Exact, Solver::LowRank] {
        check_against_dense(&rows, Matern::new(1.5, 0.8).unwrap().on_sphere(3).unwrap(), solver);
        check_against_dense(
            &rows,
            Sobolev::new(3.5).unwrap().with_scale(0.3).unwrap().on_sphere(3).unwrap(),
            solver,
        );
    }
}

#[test]
fn wendland_is_exact_by_default_whether_sparse_or_not() {
    for radius in [0.4, 1.5] {
        let fit =
            check_against_dense(&rows(2, 40, 1..=8, 2), Wendland::new(1, radius).unwrap(), Solver::Auto);
        assert_eq!(fit.summary(0).unwrap().solver, Solver::Exact);
    }
}

#[test]
fn repeated_places_match_a_dense_solve() {
    check_against_dense(&gridded(rows(2, 40, 3..=7, 3), 12), Matern::new(2.5, 0.6).unwrap(), Solver::LowRank);
}

#[test]
fn iterative_and_low_rank_means_match_a_dense_solve() {
    let (rows, at) = (rows(3, 30, 30..=70, 4), probes(3, 5));
    let flat = common::rows(2, 30, 30..=70, 4);
    let cases: [(&[Row], Box<dyn Operator>, Points); 2] = [
        (&rows, Box::new(Matern::new(2.5, 1.5).unwrap().on_sphere(3).unwrap()), at),
        (&flat, Box::new(Wendland::new(1, 0.5).unwrap()), probes(2, 5)),
    ];
    for (rows, operator, at) in cases {
        let kernel = operator.kernel().unwrap();
        let count = |i: usize| 30.0 * rows.iter().filter(|row| row.0 == rows[i].0).count() as f64;
        let level: f64 = (0..rows.len()).map(|i| rows[i].2 / count(i)).sum();
        let (k, ridge) = (
            |a: &[f64], b: &[f64]| kernel.at(sphere_core::chord(a, b)),
            0.01 / sphere_core::surface_area(at.dimension()),
        );
        let system = Mat::from_fn(rows.len(), rows.len(), |i, j| {
            k(&rows[i].1, &rows[j].1) + if i == j { ridge * count(i) } else { 0.0 }
        });
        let alpha = system.partial_piv_lu().solve(Col::from_fn(rows.len(), |i| rows[i].2 - level));
        let expected: Vec<f64> = at
            .iter()
            .map(|u| level + rows.iter().zip(alpha.iter()).map(|(row, a)| a * k(u, &row.1)).sum::<f64>())
            .collect();
        let params = Mean::params(operator).penalty(0.01);
        for (solver, slack) in [(Solver::Exact, 1e-9), (Solver::LowRank, 2e-2)] {
            let mean = params.clone().solver(solver).fit(&series(rows)).unwrap();
            assert!(gap(&mean.values(&at).unwrap(), &expected) < slack, "{solver:?}");
            assert_eq!(mean.summary().unwrap().iterations > 0, solver == Solver::Exact);
        }
    }
}

#[test]
fn the_tolerance_is_met_for_rough_kernels_small_penalties_and_clustered_designs() {
    let uniform = rows(2, 80, 8..=20, 6);
    let squeeze = |(i, (field, u, value)): (usize, &Row)| {
        let near = i % 10 != 0;
        (*field, if near { vec![0.15 * u[0], 0.15 * u[1], 1.0] } else { u.clone() }, *value)
    };
    let clustered: Vec<Row> = uniform.iter().enumerate().map(squeeze).collect();
    let (dense, grid) = (rows(2, 5, 150..=200, 7), gridded(rows(2, 12, 80..=120, 8), 500));
    let cases = [
        (&uniform, 2.5, 0.4, 0.03, 1e-2),
        (&uniform, 2.5, 0.8, 0.03, 1e-3),
        (&uniform, 0.5, 1.0, 0.1, 3e-2),
        (&uniform, 2.5, 1.2, 2e-4, 1e-2),
        (&clustered, 1.5, 0.5, 0.01, 1e-2),
        (&dense, 2.5, 1.0, 0.01, 1e-2),
        (&grid, 2.5, 1.0, 0.01, 1e-2),
    ];
    for (case, (rows, nu, scale, penalty, tolerance)) in cases.into_iter().enumerate() {
        let params = Covariance::params(Matern::new(nu, scale).unwrap())
            .penalty(penalty)
            .centering(Centering::None)
            .lags(1);
        let fit = |solver, tolerance| {
            params.clone().solver(solver).tolerance(tolerance).fit(&series(rows)).unwrap()
        };
        let exact = fit(Solver::Exact, 1e-5);
        for solver in [Solver::LowRank, Solver::Exact] {
            let fit = fit(solver, tolerance);
            for lag in [0, 1] {
                let found = distance(fit.unprojected(lag).unwrap(), exact.unprojected(lag).unwrap());
                assert!(found <= tolerance, "case {case} with {solver:?} at lag {lag}: {found}");
            }
            assert!((fit.noise_variance() - exact.noise_variance()).abs() < tolerance, "case {case}");
            assert!(
                solver == Solver::Exact || fit.summary(0).unwrap().rank < series(rows).places().len(),
                "case {case}"
            );
        }
    }
}

#[test]
fn a_small_memory_limit_streams_then_names_a_tolerance_then_refuses() {
    let samples = series(&rows(2, 2500, 20..=20, 9));
    let params =
        Covariance::params(Matern::new(2.5, 1.0).unwrap()).penalty(0.05).centering(Centering::None).lags(1);
    let (roomy, tight) = (params.fit(&samples).unwrap(), params.clone().memory(50_000_000));
    for lag in [0, 1] {
        assert!(
            distance(tight.fit(&samples).unwrap().unprojected(lag).unwrap(), roomy.unprojected(lag).unwrap())
                < 1e-8
        );
    }
    let Err(Error::Tolerance { reachable, .. }) = tight.clone().tolerance(1e-7).fit(&samples) else {
        panic!("expected a limit")
    };
    assert!(tight.clone().tolerance(reachable).fit(&samples).is_ok());
    assert!(matches!(tight.solver(Solver::Exact).fit(&samples), Err(Error::Memory { .. })));
    assert!(matches!(params.memory(1_000_000).fit(&samples), Err(Error::Memory { .. })));
}

/// A lost preconditioner or warm start shows here, with no clock.
#[test]
fn ranks_and_iteration_counts_are_pinned() {
    let scattered = rows(2, 100, 20..=20, 11);
    let found = [
        (series(&scattered), Solver::LowRank),
        (series(&gridded(scattered.clone(), 300)), Solver::LowRank),
        (series(&scattered), Solver::Exact),
    ]
    .map(|(samples, solver)| {
        let params = Covariance::params(Matern::new(2.5, 0.6).unwrap()).penalty(0.05).mean_penalty(0.02);
        let fit = params.solver(solver).fit(&samples).unwrap();
        [fit.mean().summary().unwrap(), fit.summary(0).unwrap()]
            .map(|summary| (summary.rank, summary.iterations))
    });
    assert_eq!(found, [[(240, 0), (162, 1)], [(240, 0), (162, 2)], [(2000, 17), (2000, 10)]]);
}

#[test]
fn the_thread_count_changes_neither_the_rank_nor_a_refusal() {
    let samples = series(&rows(2, 6, 2000..=2000, 3));
    let params = Covariance::params(Matern::new(2.5, 1.0).unwrap()).penalty(0.05).centering(Centering::None);
    let [few, many] = [1, 48].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| params.clone().memory(100_000_000).fit(&samples).unwrap().summary(0).unwrap().clone())
    });
    assert_eq!(few, many);
}

#[test]
fn sampled_modes_off_the_ordinary_sphere_say_what_to_do() {
    let params = Covariance::params(Matern::new(2.5, 1.0).unwrap().on_sphere(3).unwrap()).penalty(0.1);
    let fit = params.fit(&series(&rows(3, 10, 5..=5, 1))).unwrap();
    assert!(fit.modes(Domain::default()).unwrap_err().to_string().contains("Domain::Sphere"));
}
