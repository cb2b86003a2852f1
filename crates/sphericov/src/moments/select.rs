//! Cross-validation of the paper's estimator, at low rank whichever solver follows.

use std::ops::RangeInclusive;

use sph_operators::Matern;
use sphere_core::surface_area;

use super::folds::{Scorer, Split};
use super::hyperbolic_cross::HyperbolicCross;
use super::pilot::Pilot;
use crate::basis::features::Features;
use crate::basis::kernel::Smoother;
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::config::options::rate;
use crate::config::settings::Settings;
use crate::selection::search::{self, Curve};
use crate::{Result, Samples};

/// The ranks at which a penalty is sought in turn. Operators are compared at the first.
const RANKS: [usize; 3] = [256, 512, 1024];
/// A kernel that the first rank holds less of cannot be judged by it, and would need thousands of features to fit.
const LEAST_CAPTURED: f64 = 0.9;
/// The least ridge, in units of λ_1·λ_M. Below it the rank would be doing the smoothing, and the exact minimiser
/// would be far rougher and dearer than the one that was scored.
const FLOOR: f64 = 0.3;

pub(crate) struct Selection<'a> {
    pilot: Pilot<'a>,
    settings: &'a Settings,
    /// The effective number of parameters where the last search ended.
    freedom: f64,
}

impl<'a> Selection<'a> {
    pub fn new(
        samples: &'a Samples,
        values: &'a [f64],
        lags: RangeInclusive<usize>,
        settings: &'a Settings,
    ) -> Self {
        Self { pilot: Pilot::new(samples, values, lags, RANKS[2], settings), settings, freedom: 50.0 }
    }

    /// The Matérn operator that does best at the first lag, and all that were tried.
    pub fn operator(&mut self) -> Result<(Matern, Vec<(String, f64)>)> {
        let places = &self.pilot.samples.places;
        let weights = self.pilot.samples.place_weights();
        let splits = self.pilot.first_splits(self.settings)?;
        let mut freedom = self.freedom;
        let best = search::best_operator(places, 1, |kernel, _, done| {
            self.settings.monitor.report("choosing the covariance's operator", done)?;
            let features = self.features(&mut Landmarks::new(kernel, places, &weights)?, RANKS[0])?;
            if features.eigenvalues.iter().sum::<f64>() < LEAST_CAPTURED * kernel.at(0.0) {
                return Ok((f64::INFINITY, 0.0));
            }
            Ok((self.curve(&splits, &features, &mut freedom, false)?.score, 0.0))
        });
        drop(splits);
        self.freedom = freedom;
        best
    }

    /// The best penalty for each lag, with the scores of all that were tried.
    pub fn penalties(&self, smoother: &Smoother) -> Result<Vec<search::ChosenPenalty>> {
        let samples = &*self.pilot.samples;
        let dimension = samples.dimension();
        let factor =
            surface_area(dimension).powi(2) * rate(self.pilot.field_ratio, smoother.order, dimension);
        // Near full rank on a share of the places, the spectrum falls far below that of them all. So would the floor.
        let most_rank = if self.pilot.has_all_places { usize::MAX } else { 2 * samples.places.len() / 3 };
        let mut larger =
            RANKS[1..].iter().filter(|&&rank| rank <= most_rank && self.settings.fits(self.numbers(rank)));
        let mut landmarks = Landmarks::new(&smoother.kernel, &samples.places, &samples.place_weights())?;
        let mut features = self.features(&mut landmarks, RANKS[0])?;
        let mut freedom = self.freedom;
        let mut chosen = Vec::new();
        let lags = Vec::from_iter(self.pilot.lags.clone());
        while let Some(&lag) = lags.get(chosen.len()) {
            self.settings
                .monitor
                .report("choosing the covariance's penalty", chosen.len() as f64 / lags.len() as f64)?;
            let curve = self.curve(&self.pilot.splits(lag, self.settings)?, &features, &mut freedom, true)?;
            match (curve.at_floor && !features.complete).then(|| larger.next()).flatten() {
                Some(&rank) => features = self.features(&mut landmarks, rank)?,
                None => chosen.push(curve.penalties(factor)),
            }
        }
        Ok(chosen)
    }

    /// The numbers held: the Cholesky factor twice, and 16 matrices' worth of search directions in each fold.
    fn numbers(&self, rank: usize) -> f64 {
        let places = self.pilot.samples.places.len();
        let rank = rank.min(places);
        (rank * (2 * places.min(CANDIDATES) + 16 * self.settings.folds.count() * rank)) as f64
    }

    fn features<'b>(&self, landmarks: &mut Landmarks<'b>, rank: usize) -> Result<Features<'b>> {
        self.settings.reserve("cross-validation", self.numbers(rank), "give the operator and the penalty")?;
        landmarks.grow(rank)?;
        let table = 2.0 * (rank * self.pilot.samples.places.len()) as f64;
        Features::new(landmarks, self.settings.fits(self.numbers(rank) + table))
    }

    fn curve(
        &self,
        splits: &[Split],
        features: &Features,
        freedom: &mut f64,
        thorough: bool,
    ) -> Result<Curve> {
        let cross = HyperbolicCross::new(&features.eigenvalues, features.complete, splits[0].is_symmetric());
        let mut scorer = Scorer::new(splits, features, &cross, self.settings)?;
        let floor = if features.complete { 0.0 } else { FLOOR };
        search::best_tensor_ridge(&features.eigenvalues, floor, freedom, thorough, &mut |ridge| {
            scorer.score(ridge)
        })
    }
}

#[cfg(test)]
mod tests {
    use sph_operators::Operator;
    use sphere_core::Points;

    use super::*;

    #[test]
    fn a_penalty_chosen_on_part_of_a_grid_is_one_that_the_whole_grid_can_be_fitted_with() {
        // Every field is the same fine pattern, with no noise, so held-out fields ask for no smoothing at all.
        let grid = Points::fibonacci(4000);
        let mut samples = Samples::replicates(2).unwrap();
        for (field, u) in (0..16).flat_map(|field| grid.iter().map(move |u| (field, u))) {
            samples.push(field, u, (field as f64).cos() * (1.0 + (40.0 * u[0] + 0.3 * u[1]).sin())).unwrap();
        }
        let samples = samples.build().unwrap();
        let settings = Settings { folds: crate::Folds::Fields(5), ..Default::default() };
        let operator = Matern::new(2.5, 0.3).unwrap();
        let selection = Selection::new(&samples, &samples.values, 0..=0, &settings);
        let (penalty, curve) = selection.penalties(&Smoother::new(&operator, 2).unwrap()).unwrap().remove(0);
        assert!(selection.pilot.samples.places.len() == 1024 && penalty == curve[0].0);

        let kernel = operator.kernel().unwrap();
        let mut landmarks = Landmarks::new(&kernel, &samples.places, &samples.place_weights()).unwrap();
        landmarks.grow(1024).unwrap();
        let spectrum = Features::new(&landmarks, false).unwrap().eigenvalues;
        assert!(penalty / surface_area(2).powi(2) > FLOOR * spectrum[0] * spectrum[1023]);
    }
}
