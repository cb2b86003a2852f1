//! The choice between the two solvers.

use super::equations::Record;
use super::low_rank::Budget;
use super::task::{Solved, Task};
use super::{exact, low_rank};
use crate::basis::kernel::Smoother;
use crate::config::settings::{PROHIBITIVE, Settings};
use crate::{Result, Solver};

/// Solves the tasks for products of `values`.
pub(crate) fn solve(
    smoother: &Smoother,
    tasks: &[Task],
    record: &Record,
    values: &[f64],
    settings: &Settings,
) -> Result<Solved> {
    let plan = exact::ExactPlan::new(smoother, tasks);
    let compact = smoother.kernel.support().is_some();
    let possible = plan.cost < PROHIBITIVE && settings.fits(plan.numbers);
    let operations = match settings.solver {
        Solver::Exact => Some(0.0),
        Solver::Auto if possible && compact => Some(0.0),
        Solver::Auto if possible => Some(plan.cost),
        _ => None,
    };
    let budget = operations.map(|operations| Budget { operations, tasks });
    let ridges = Vec::from_iter(tasks.iter().map(|task| (task.pairs.lag, task.ridge)));
    match low_rank::solve(smoother, record, &ridges, settings, budget)? {
        Some(solved) => Ok(solved),
        None => plan.solve(
            values,
            if compact { settings.tolerance.unwrap_or(1e-10) } else { settings.tolerance() },
            settings,
        ),
    }
}
