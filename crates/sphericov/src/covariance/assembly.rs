//! From solved splines to the paper's estimate, in the units of the data.

use std::sync::OnceLock;

use sphere_core::{Points, surface_area};

use super::estimate::MOST_PLACES;
use super::smoothed::{Lag, Smoothed};
use crate::basis::kernel::Smoother;
use crate::data::places::at_most;
use crate::moments::coefficients::Coefficients;
use crate::moments::task::Solved;
use crate::{Centering, Mean, Result, Summary};

/// How the values whose products are smoothed came from the samples.
pub(super) struct Assembly<'a> {
    pub mean: &'a Mean,
    pub centering: Centering,
    /// What they have been divided by.
    pub unit: f64,
    pub mean_square: f64,
    pub places: &'a Points,
}

impl Assembly<'_> {
    /// The paper's estimator at a lag for each summary, whose penalty is raised if it was chosen and must be. `solve`
    /// takes the ridge of each lag.
    pub fn papers(
        &self,
        smoother: Smoother,
        mut chosen: Vec<Summary>,
        solve: impl Fn(&Smoother, &[f64]) -> Result<Solved>,
    ) -> Result<Smoothed> {
        let area = surface_area(self.places.dimension());
        let solved = loop {
            let ridges: Vec<f64> = chosen.iter().map(|summary| summary.penalty / (area * area)).collect();
            let outcome = solve(&smoother, &ridges);
            if !outcome
                .as_ref()
                .is_err_and(|failure| chosen.iter_mut().all(|summary| summary.raise_after(failure)))
            {
                break outcome?;
            }
        };
        let lags = solved.lags.into_iter().zip(chosen);
        let lags = lags.map(|((coefficients, solved), chosen)| (coefficients, chosen.solved_as(&solved)));
        Ok(self.assemble(smoother, solved.centres, lags.collect(), solved.mean_diagonal, solved.tolerance))
    }

    fn assemble(
        &self,
        smoother: Smoother,
        centres: Points,
        lags: Vec<(Coefficients, Summary)>,
        mean_diagonal: f64,
        tolerance: f64,
    ) -> Smoothed {
        let square = self.unit * self.unit;
        let excess = self.mean_square - mean_diagonal;
        let lag = |(coefficients, summary): (Coefficients, Summary)| Lag {
            coefficients: coefficients.scaled(square),
            summary,
        };
        Smoothed {
            mean: self.mean.clone(),
            centering: self.centering,
            smoother,
            mean_overlap: None,
            centres,
            lags: lags.into_iter().map(lag).collect(),
            noise_variance: if excess > 1e-12 * self.mean_square { square * excess } else { 0.0 },
            tolerance,
            places: at_most(self.places, MOST_PLACES),
            projection: OnceLock::new(),
            shrinkage: None,
        }
    }
}
