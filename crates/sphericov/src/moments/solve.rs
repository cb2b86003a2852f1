//! The choice between the two solvers.

use super::task::{Solved, Task};
use super::{exact, low_rank};
use crate::basis::kernel::Smoother;
use crate::config::settings::{PROHIBITIVE, Settings};
use crate::{Result, Solver};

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
