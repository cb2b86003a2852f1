//! Cross-validation for one spline of the mean.

use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::{Kernel, Matern};
use sphere_core::{Points, surface_area};

use super::neighbourhood::LocalScore;
use super::solve::{MeanEquations, RANK, Reach, normal_equations};
use crate::basis::features::Features;
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::config::settings::Settings;
use crate::selection::pooled::{PlaceCells, PooledFold, PooledPart, splits};
use crate::selection::search::{self, Curve};
use crate::{Result, Samples};

/// A rank can speak for a spline with up to this share of it as degrees of freedom.
const RESOLVED_SHARE: f64 = 0.4;
/// A smooth part has at most one degree of freedom for this many places, so that it follows no single one of them.
const PLACES_PER_FREEDOM: f64 = 10.0;
/// A level and a slope in each direction.
const LEAST_FREEDOM: f64 = 3.0;
/// The cells that places are pooled into: 32 for each degree of freedom, or as many as a search by neighbours can afford.
const SMOOTH_CELLS: usize = 2048;
const FINE_CELLS: usize = 65_536;

/// The most degrees of freedom that one smooth term of an automatic mean has over so many places.
pub fn smooth_freedom(places: usize) -> f64 {
    (places as f64 / PLACES_PER_FREEDOM).clamp(LEAST_FREEDOM, RESOLVED_SHARE * RANK as f64)
}

pub(super) struct MeanSelection<'a> {
    cells: Points,
    splits: Vec<PooledFold>,
    /// Each cell's weight in the tests and training of all folds, for choosing landmarks.
    weights: Vec<f64>,
    reach: Reach,
    settings: &'a Settings,
    /// Once a low rank has proved too coarse, predictions from neighbours.
    local: Option<LocalScore>,
    /// Where the last search ended: its degrees of freedom or, by neighbours, its ridge over the natural one.
    hint: f64,
}

impl<'a> MeanSelection<'a> {
    pub fn new(
        samples: &Samples,
        values: &[f64],
        term: usize,
        reach: Reach,
        settings: &'a Settings,
    ) -> Result<Self> {
        let cells =
            PlaceCells::new(&samples.places, if reach == Reach::Smooth { SMOOTH_CELLS } else { FINE_CELLS })?;
        let mut weights = vec![0.0; cells.centres.len()];
        cells
            .of_place
            .iter()
            .zip(samples.place_weights())
            .for_each(|(&cell, weight)| weights[cell as usize] += weight);
        let splits = splits(samples, values, term, &cells, settings)?;
        Ok(Self { cells: cells.centres, splits, weights, reach, settings, local: None, hint: 10.0 })
    }

    /// The best Matérn operator and all that were tried.
    pub fn operator(&mut self) -> Result<(Matern, Vec<(String, f64)>)> {
        let cells = self.cells.clone();
        let tested = self.splits.iter().map(|split| split.count).sum::<usize>().max(1) as f64;
        search::best_operator(&cells, 2, |kernel, step, done| {
            self.settings.monitor.report("choosing the mean's operator", done)?;
            // A smooth part is for the large scales. With a short one its few degrees of freedom would be bumps.
            if self.reach == Reach::Smooth && step < 0 {
                return Ok((f64::INFINITY, 0.0));
            }
            // Each halving of the scale pays as one parameter does in Akaike's criterion. Otherwise chance would
            // give a speckled mean to data that have none.
            let score = self.curve(kernel, false)?.score;
            Ok((score, score * 2.0 * f64::from(-step.min(0)) / tested))
        })
    }

    /// The best penalty, and the scores of all that were tried.
    pub fn penalty(&mut self, kernel: &Kernel) -> Result<search::ChosenPenalty> {
        self.settings.monitor.report("choosing the mean's penalty", 0.0)?;
        Ok(self.curve(kernel, true)?.penalties(surface_area(self.cells.dimension())))
    }

    fn curve(&mut self, kernel: &Kernel, thorough: bool) -> Result<Curve> {
        // Below this ridge the systems are singular to working precision, and above the other the spline is zero.
        let heaviest = self.weights.iter().fold(0.0, |most, weight| weight.max(most));
        let bounds = (1e-8 * kernel.at(0.0) * heaviest, 1e3 * kernel.at(0.0));
        if self.local.is_none() {
            let (curve, resolved) = self.curve_at_rank(kernel, bounds, thorough)?;
            if resolved {
                return Ok(curve);
            }
            self.hint = 1.0;
        }
        let local = self.local.get_or_insert_with(|| LocalScore::new(&self.cells, &self.splits));
        let natural = local.natural_ridge(kernel).max(bounds.0);
        let bounds = (bounds.0.max(1e-3 * natural), bounds.1);
        let curve = search::best_ridge(self.hint * natural, bounds, thorough, &mut |ridge| {
            self.settings.monitor.pulse()?;
            local.score(kernel, ridge)
        })?;
        self.hint = curve.ridge / natural;
        Ok(curve)
    }

    /// The search on low-rank features, and whether they resolve its best ridge.
    fn curve_at_rank(
        &mut self,
        kernel: &Kernel,
        mut bounds: (f64, f64),
        thorough: bool,
    ) -> Result<(Curve, bool)> {
        let size = self.weights.len();
        self.settings.reserve(
            "choosing the mean",
            (2 * size.min(CANDIDATES) * RANK) as f64,
            "give its operator and penalty",
        )?;
        let mut landmarks = Landmarks::new(kernel, &self.cells, &self.weights)?;
        landmarks.grow(RANK)?;
        let features = Features::new(&landmarks, self.settings.fits((4 * size * RANK) as f64))?;
        let equations =
            |part: &PooledPart| normal_equations(&features, &part.cells, &part.weights, &part.values);
        let folds: Vec<[MeanEquations; 2]> =
            self.splits.iter().map(|split| [&split.training, &split.test].map(equations)).collect();
        let resolved_freedom = RESOLVED_SHARE * RANK as f64;
        if self.reach == Reach::Smooth {
            bounds.0 =
                search::ridge_for(&features.eigenvalues, smooth_freedom(size)).clamp(bounds.0, bounds.1);
        }
        let energy = self.splits.iter().map(|split| split.energy).sum::<f64>().max(1e-300);
        let start = search::ridge_for(&features.eigenvalues, self.hint);
        let curve = search::best_ridge(start, bounds, thorough, &mut |ridge| {
            let gains: Vec<f64> = folds.par_iter().map(|fold| gain(fold, ridge)).collect::<Result<_>>()?;
            Ok(1.0 - gains.iter().sum::<f64>() / energy)
        })?;
        self.hint = search::freedom_at(&features.eigenvalues, curve.ridge).max(1.0);
        Ok((curve, self.reach == Reach::Smooth || features.complete || self.hint < resolved_freedom))
    }
}

/// How far the training fit β lowers the test loss: 2·βᵀb − βᵀGβ.
fn gain([(gram, loads), (test_gram, test_loads)]: &[MeanEquations; 2], ridge: f64) -> Result<f64> {
    let fit = dense::solve_shifted(gram.as_ref(), |_| ridge, loads)?;
    let column = |j: usize| {
        fit[j] * (2.0 * dense::dot(&test_gram.col_as_slice(j)[j..], &fit[j..]) - test_gram[(j, j)] * fit[j])
    };
    Ok(2.0 * dense::dot(&fit, test_loads) - (0..fit.len()).map(column).sum::<f64>())
}
