//! From solved splines to a [`Covariance`], in the units of the data.

use std::sync::OnceLock;

use sphere_core::{Neighbours, Points, surface_area};

use super::estimate::{Covariance, Lag, Shrinkage};
use super::modes::{Modes, significant};
use super::projection::Projection;
use crate::basis::expansion::Expansion;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::evenly_spaced;
use crate::moments::amplitude::Amplitude;
use crate::moments::coefficients::Coefficients;
use crate::moments::equations::Record;
use crate::moments::shrunk::{Choices, Target};
use crate::moments::task::Solved;
use crate::{Centering, Mean, Result, Summary};

/// The places that a model remembers, for its region and its maps.
const MOST_PLACES: usize = 30_000;

fn remembered(places: &Points) -> Points {
    if places.len() <= MOST_PLACES {
        return places.clone();
    }
    let tree = Neighbours::new(places);
    places.select(evenly_spaced(places.len(), MOST_PLACES).map(|rank| tree.spatial_order()[rank]))
}

/// How the values whose products are smoothed came from the samples.
pub(super) struct Assembly<'a> {
    pub mean: &'a Mean,
    pub centering: Centering,
    /// What they have been divided by: a number, and perhaps a function too.
    pub unit: f64,
    pub amplitude: Option<&'a Amplitude>,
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
    ) -> Result<Covariance> {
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

    /// The estimator that shrinks towards an isotropic fit.
    pub fn shrunk(
        &self,
        target: &Target,
        record: &Record,
        choices: Choices,
        settings: &Settings,
    ) -> Result<Covariance> {
        let square = self.unit * self.unit;
        let tilt = choices.tilt;
        let solved = target.solve(record, choices, settings)?;
        let kept = significant(&solved.eigenvalues, 1e-2 * settings.tolerance());
        let coefficients = solved.modes.subcols(0, kept).to_owned();
        let functions =
            Expansion { kernel: target.kernel.clone(), centres: solved.centres.clone(), coefficients };
        let eigenvalues =
            solved.eigenvalues[..kept].iter().map(|x| (square * x).max(f64::MIN_POSITIVE)).collect();
        let negative_mass = square * solved.eigenvalues.iter().map(|x| (-x).max(0.0)).sum::<f64>();
        let modes = Modes { amplitude: self.amplitude.cloned(), ..Modes::new(functions, None, eigenvalues) };
        let projection = Projection { modes, negative_mass, error: 0.0 };
        let shrinkage = Shrinkage {
            isotropic: target.lags.iter().map(|lag| lag.times(square)).collect(),
            amplitude: self.amplitude.cloned(),
            tilt,
            projected: solved.projected.scaled(square),
        };
        let smoother = Smoother {
            name: "isotropic fit".into(),
            order: target.correlation.order(),
            kernel: target.kernel.clone(),
            overlap: None,
        };
        // The noise is the isotropic fit's jump at zero distance, which near pairs show far better than the spline does.
        let mean_diagonal = target.lags[0].variance();
        let fit = self.assemble(smoother, solved.centres, solved.lags, mean_diagonal, settings.tolerance());
        Ok(Covariance { shrinkage: Some(shrinkage), projection: projection.into(), ..fit })
    }

    fn assemble(
        &self,
        smoother: Smoother,
        centres: Points,
        lags: Vec<(Coefficients, Summary)>,
        mean_diagonal: f64,
        tolerance: f64,
    ) -> Covariance {
        let square = self.unit * self.unit;
        let excess = self.mean_square - mean_diagonal;
        let lag = |(coefficients, summary): (Coefficients, Summary)| Lag {
            coefficients: coefficients.scaled(square),
            summary,
        };
        Covariance {
            mean: self.mean.clone(),
            centering: self.centering,
            smoother,
            mean_overlap: None,
            centres,
            lags: lags.into_iter().map(lag).collect(),
            noise_variance: if excess > 1e-12 * self.mean_square { square * excess } else { 0.0 },
            tolerance,
            places: remembered(self.places),
            projection: OnceLock::new(),
            shrinkage: None,
        }
    }
}
