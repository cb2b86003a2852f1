//! Smoothing products of samples: one path for lag 0 and lag h, and for every operator.

mod by_field;
mod by_place;
mod exact;
mod exact_product;
mod low_rank;
mod pairs;
mod select;
mod staircase;
mod system;
pub(crate) mod workload;

use faer::{Mat, MatRef};
pub(crate) use pairs::Pairs;
use rkhs_solve::dense;
pub(crate) use select::Selection;
use sphere_core::Points;

use crate::kernel::Smoother;
use crate::settings::{PROHIBITIVE, Settings};
use crate::{Result, Solver, Summary};

/// The matrix B of a function Σ B_jk ψ(u, z_j) ψ(v, z_k), as its dense blocks.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Coefficients(pub Vec<Patch>);

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Patch {
    pub row: usize,
    pub column: usize,
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub entries: Mat<f64>,
}

impl Coefficients {
    /// B, or Bᵀ if `transposed`, times a matrix with a row for each centre.
    pub fn times(&self, transposed: bool, right: MatRef<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(right.nrows(), right.ncols());
        for Patch { row, column, entries } in &self.0 {
            let (row, column, entries) = if transposed {
                (*column, *row, entries.transpose())
            } else {
                (*row, *column, entries.as_ref())
            };
            let right = right.subrows(column, entries.ncols());
            dense::add_product_parallel(out.subrows_mut(row, entries.nrows()), 1.0, entries, right);
        }
        out
    }

    #[cfg(feature = "serde")]
    pub fn fits(&self, centres: usize) -> bool {
        let inside =
            |start: usize, length: usize| start.checked_add(length).is_some_and(|end| end <= centres);
        self.0.iter().all(|patch| {
            inside(patch.row, patch.entries.nrows()) && inside(patch.column, patch.entries.ncols())
        })
    }
}

/// One lag's minimisation. The ridge is the penalty over the squared area of the sphere.
pub(crate) struct Task<'a> {
    pub pairs: Pairs<'a>,
    pub ridge: f64,
}

/// The minimisers of all lags, on one set of centres.
pub(crate) struct Solved {
    pub centres: Points,
    pub lags: Vec<(Coefficients, Summary)>,
    /// The weighted mean over the samples of the lag-0 minimiser on its diagonal.
    pub mean_diagonal: f64,
    pub tolerance: f64,
}

/// Solves the tasks, the first of which is lag 0, for products of `values`.
pub(crate) fn solve(
    smoother: &Smoother,
    tasks: &[Task],
    values: &[f64],
    settings: &Settings,
) -> Result<Solved> {
    let plan = exact::Plan::new(smoother, tasks);
    let compact = smoother.kernel.support().is_some();
    let possible = plan.cost < PROHIBITIVE && settings.fits(plan.numbers);
    let budget = match settings.solver {
        Solver::Exact => 0.0,
        Solver::Auto if possible && compact => 0.0,
        Solver::Auto if possible => plan.cost,
        _ => f64::INFINITY,
    };
    match low_rank::solve(smoother, tasks, values, settings, budget)? {
        Some(solved) => Ok(solved),
        None => plan.solve(
            values,
            if compact { settings.tolerance.unwrap_or(1e-10) } else { settings.tolerance() },
            settings,
        ),
    }
}

/// The values over their largest size, which keeps fourth powers in range, and that size.
pub(crate) fn normalized(mut values: Vec<f64>) -> (Vec<f64>, f64) {
    let scale = values.iter().fold(1e-150, |peak, value| value.abs().max(peak));
    values.iter_mut().for_each(|value| *value /= scale);
    (values, scale)
}
