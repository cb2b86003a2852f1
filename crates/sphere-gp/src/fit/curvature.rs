//! Roughly the Hessian of a penalised loss, from the spread of the gradients of its blocks.

use faer::Mat;

use crate::Result;
use crate::algebra::gram;
use crate::strips::Cholesky;

/// Added to each parameter's information, so that no step is long merely because the blocks have said nothing yet.
const CAUTION: f64 = 4.0;
/// The share that is kept of the information between two kins.
const BETWEEN_KINS: f64 = 0.8;

/// A matrix that is full among some parameters, and diagonal for the rest.
pub(super) struct Curvature {
    diagonal: Vec<f64>,
    full: Option<(Vec<usize>, Cholesky)>,
}

impl Curvature {
    pub fn diagonal(diagonal: Vec<f64>) -> Self {
        Self { diagonal, full: None }
    }

    /// From a matrix whose products sum to the information, with a column for each block, and the priors' precisions.
    ///
    /// Parameters of one kin can stand in for each other, so the information between them is kept. Between two kins it is
    /// partly chance, and is shrunk. A parameter with no kin has only its diagonal.
    pub fn new(spread: &Mat<f64>, precisions: &[f64], kins: &[Option<usize>]) -> Result<Self> {
        let own = |(information, precision): (f64, &f64)| information + precision + CAUTION;
        let diagonal = Vec::from_iter(information(spread).into_iter().zip(precisions).map(own));
        let members = Vec::from_iter((0..kins.len()).filter(|&i| kins[i].is_some()));
        let products =
            gram(Mat::from_fn(members.len(), spread.ncols(), |i, b| spread[(members[i], b)]).as_ref());
        // An estimate from few blocks is trusted less off its diagonal.
        let largest = kins.iter().filter(|&&kin| kin == Some(0)).count();
        let doubt = (0.1 * largest as f64 / spread.ncols() as f64).max(1e-3);
        let entry = |i: usize, j: usize| match kins[members[i]] == kins[members[j]] {
            true if i == j => diagonal[members[i]] + doubt * products[(i, i)],
            true => products[(i, j)],
            false => BETWEEN_KINS * products[(i, j)],
        };
        let factor = Cholesky::of_entries(members.len(), entry)?;
        Ok(Self { diagonal, full: Some((members, factor)) })
    }

    /// Its inverse times a gradient.
    pub fn solve(&self, gradient: &[f64]) -> Vec<f64> {
        let mut step = Vec::from_iter(gradient.iter().zip(&self.diagonal).map(|(slope, own)| slope / own));
        if let Some((members, factor)) = &self.full {
            let solved =
                factor.solve_transposed(factor.solve(members.iter().map(|&i| gradient[i]).collect()));
            members.iter().zip(solved).for_each(|(&i, own)| step[i] = own);
        }
        step
    }
}

/// Each row's sum of squares.
pub(super) fn information(spread: &Mat<f64>) -> Vec<f64> {
    let mut sums = vec![1e-9; spread.nrows()];
    for block in 0..spread.ncols() {
        sums.iter_mut().zip(spread.col_as_slice(block)).for_each(|(sum, x)| *sum += x * x);
    }
    sums
}

#[test]
fn a_step_solves_the_matrix_that_is_described() {
    let spread = Mat::from_fn(4, 200, |i, b| ((i + 1) as f64 * (b * b) as f64).sin() + (b as f64).cos());
    let (precisions, kins, step) =
        ([1.0, 2.0, 3.0, 4.0], [Some(0), None, Some(0), Some(1)], [1.0, -2.0, 0.5, 3.0]);
    let (products, shrunk) = (&spread * spread.transpose(), BETWEEN_KINS);
    let kept = faer::mat![
        [1.001, 0.0, 1.0, shrunk],
        [0.0, 1.0, 0.0, 0.0],
        [1.0, 0.0, 1.001, shrunk],
        [shrunk, 0.0, shrunk, 1.001]
    ];
    let row = |i: usize| {
        (0..4).map(|j| kept[(i, j)] * products[(i, j)] * step[j]).sum::<f64>()
            + (precisions[i] + CAUTION) * step[i]
    };
    let found = Curvature::new(&spread, &precisions, &kins).unwrap().solve(&[0, 1, 2, 3].map(row));
    assert!(found.iter().zip(step).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
}
