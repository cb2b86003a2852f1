//! Every route to a solution against an LU solve of the optimality conditions.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rkhs_solve::faer::prelude::*;
use rkhs_solve::*;

/// A kernel that is zero beyond `reach`, at scattered points of a line, some repeated.
fn gram(size: usize, reach: f64) -> Mat<f64> {
    let at = |i: usize| ((i % 53) as f64 * 0.618).fract();
    Mat::from_fn(size, size, |i, j| {
        let r = ((at(i) - at(j)).abs() / reach).min(1.0);
        (1.0 - r).powi(4) * (4.0 * r + 1.0)
    })
}

fn data(size: usize) -> (Vec<f64>, Vec<f64>) {
    (0..size).map(|i| ((i as f64).sin(), 0.5 + (i % 3) as f64)).unzip()
}

fn reference(gram: &Mat<f64>, values: &[f64], weights: &[f64], penalty: f64) -> Vec<f64> {
    let size = values.len();
    let system =
        Mat::from_fn(size, size, |i, j| weights[i] * gram[(i, j)] + if i == j { penalty } else { 0.0 });
    system.partial_piv_lu().solve(Col::from_fn(size, |i| weights[i] * values[i])).iter().copied().collect()
}

fn close(a: &[f64], b: &[f64]) -> bool {
    let peak = b.iter().fold(0.0, |peak, x| x.abs().max(peak));
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-7 * peak)
}

#[test]
fn preconditioners_save_iterations() {
    let (gram, (values, _), options) = (gram(53, 0.8), data(53), ConjugateGradient::default());
    let problem = Problem::new(&gram, &values).unwrap();
    let plain = problem.solve_iterative(1e-4, &Identity, &options, ()).unwrap();
    let mut cholesky = PivotedCholesky::new(gram.clone(), &[1.0; 53], 1e-12).unwrap();
    cholesky.grow(35).unwrap();
    let low_rank = LowRank::new(cholesky.factor(), vec![1e-4; 53]).unwrap();
    let noisy = &gram + Mat::<f64>::identity(53, 53) * 1e-4;
    let exact = SparseInverse::new(53, |i| (0..i).collect(), |at| noisy.block(at, at)).unwrap();
    for (preconditioner, most) in [(&low_rank as &dyn Preconditioner, plain.iterations / 3), (&exact, 1)] {
        let solution = problem.solve_iterative(1e-4, preconditioner, &options, ()).unwrap();
        assert!(solution.iterations <= most && close(&solution.coefficients, &plain.coefficients));
    }
}

#[test]
fn a_complete_factor_reproduces_the_matrix_at_its_true_rank() {
    let gram = gram(500, 0.3);
    let mut cholesky = PivotedCholesky::new(gram.clone(), &data(500).1, 1e-12).unwrap();
    cholesky.grow(20).unwrap();
    assert!(!cholesky.is_complete());
    cholesky.grow(usize::MAX).unwrap();
    assert_eq!((cholesky.pivots().len(), cholesky.is_complete()), (53, true));
    assert!((cholesky.factor() * cholesky.factor().transpose() - gram).norm_max() < 1e-12);
}

#[test]
fn observers_and_limits_end_a_solve() {
    let (gram, (values, _), options) = (gram(40, 0.5), data(40), ConjugateGradient::default());
    let problem = Problem::new(&gram, &values).unwrap();
    let after_two =
        |control| move |step: &Iteration| if step.count == 2 { control } else { Control::Continue };
    assert_eq!(
        problem.solve_iterative(0.1, &Identity, &options, after_two(Control::Accept)).unwrap().iterations,
        2
    );
    assert_eq!(problem.solve_path(&[0.1], &options, after_two(Control::Cancel)), Err(Error::Cancelled));
    let short = problem.solve_iterative(0.1, &Identity, &options.max_iterations(3), ());
    assert!(matches!(short, Err(Error::NotConverged { iterations: 3, .. })));
}

#[test]
fn bad_input_is_an_error() {
    let negative = -gram(3, 0.5);
    assert!(Problem::new(&negative, &[1.0]).is_err() && Problem::new(&negative, &[f64::NAN; 3]).is_err());
    let problem = Problem::new(&negative, &[1.0; 3]).unwrap();
    assert!(matches!(problem.solve_direct(0.0), Err(Error::NotPositive { .. })));
    assert_eq!(problem.solve_direct(0.1), Err(Error::Indefinite));
    assert_eq!(problem.solve_iterative(0.1, &Identity, &Default::default(), ()), Err(Error::Indefinite));
    assert!(problem.with_weights(&[1.0, 0.0, 1.0]).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_solver_and_storage_finds_the_minimiser(size in 2..80usize, reach in 0.05..1.0, penalty in 1e-3..1.0) {
        let (dense, (values, weights)) = (gram(size, reach), data(size));
        let mut triplets = sprs::TriMat::new((size, size));
        for (i, j) in (0..size * size).map(|k| (k / size, k % size)).filter(|&at| dense[at] != 0.0) {
            triplets.add_triplet(i, j, dense[(i, j)]);
        }
        let (sparse, free) = (triplets.to_csr::<usize>(), MatrixFree::new(size, |x| dense.apply(x)));
        let (penalties, options) = ([30.0 * penalty, penalty, 1e6], ConjugateGradient::default().tolerance(1e-12));
        let expected = penalties.map(|penalty| reference(&dense, &values, &weights, penalty));
        for gram in [&dense as &dyn Gram, &sparse, &free] {
            let problem = Problem::new(gram, &values).unwrap().with_weights(&weights).unwrap();
            prop_assert!(close(&problem.solve_direct(penalty).unwrap(), &expected[1]));
            let jacobi = Diagonal::new(weights.iter().map(|w| 1.0 + penalty / w).collect()).unwrap();
            prop_assert!(close(&problem.solve_iterative(penalty, &jacobi, &options, ()).unwrap().coefficients, &expected[1]));
            for (solution, expected) in problem.solve_path(&penalties, &options, ()).unwrap().iter().zip(&expected) {
                prop_assert!(close(&solution.coefficients, expected));
            }
        }
        let mut subspace = Subspace::new(free, vec![1.0; size], values.clone()).unwrap();
        for penalty in penalties {
            let found = subspace.solve(penalty, 1e-11).unwrap();
            let entry = |i: usize| found.iter().zip(subspace.directions()).map(|(w, d)| w * d[i]).sum();
            let expected = reference(&dense, &values, &vec![1.0; size], penalty);
            prop_assert!(close(&(0..size).map(entry).collect::<Vec<f64>>(), &expected));
        }
    }
}

#[test]
fn tiny_and_huge_systems_are_solved() {
    let options = ConjugateGradient::default();
    for size in [1e-170, 1e170, 1e-300] {
        let found = options.solve(&mat![[2.0]], &Identity, &[2.0 * size], None, ()).unwrap();
        assert!(close(&found.coefficients, &[size]));
        let path =
            Problem::new(&mat![[1.0]], &[2.0 * size]).unwrap().solve_path(&[1.0], &options, ()).unwrap();
        assert!(close(&path[0].coefficients, &[size]));
    }
}

#[test]
fn wrong_sizes_and_asymmetry_are_errors_or_nan() {
    let options = ConjugateGradient::default();
    for length in [1, 3] {
        let wrong = MatrixFree::new(2, |_| vec![1.0; length]);
        let problem = Problem::new(&wrong, &[1.0, 2.0]).unwrap().with_weights(&[1.0, 1.0]).unwrap();
        assert!(matches!(problem.solve_direct(1.0), Err(Error::Length { .. })));
        assert!(matches!(problem.solve_path(&[1.0], &options, ()), Err(Error::Length { .. })));
        assert!(matches!(problem.solve_iterative(1.0, &Identity, &options, ()), Err(Error::Length { .. })));
    }
    let skew = mat![[2.0, 1.0], [0.0, 2.0]];
    assert!(matches!(
        Problem::new(&skew, &[1.0, 2.0]).unwrap().solve_direct(1.0),
        Err(Error::Asymmetric { .. })
    ));
    assert!(skew.apply(&[1.0])[0].is_nan() && skew.try_apply(&[1.0]).is_err());
    assert!(Entries::block(&skew, &[2], &[0])[(0, 0)].is_nan());

    struct Line;
    impl HilbertSpace for Line {
        type Measurement = f64;
        fn inner(&self, a: &f64, b: &f64) -> f64 {
            a * b
        }
    }
    assert!(Line.measure(&1.0, &[1.0, 2.0], &[1.0]).is_nan());
}
