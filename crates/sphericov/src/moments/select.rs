//! Cross-validation of the covariance's operator and penalties, at low rank whichever solver follows.

use std::borrow::Cow;

use rayon::prelude::*;
use rkhs_solve::{Gram, Subspace, dense};
use sph_operators::{Kernel, Matern};
use sphere_core::surface_area;

use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::Pairs;
use super::system::System;
use crate::basis::features::Features;
use crate::basis::kernel::Smoother;
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::config::settings::Settings;
use crate::selection::search::{self, Curve};
use crate::{Result, Samples};

/// The rank at which operators are compared.
const OPERATOR_RANK: usize = 256;
/// A kernel that this rank holds less of cannot be judged by it, and would need thousands of features to fit.
const LEAST_CAPTURED: f64 = 0.9;
/// What a kernel must gain in score for each unit of its trace beyond that rank, so that chance does not pick a
/// costly one when there is little to explain.
const HANDICAP: f64 = 0.005;
/// Operators are compared on only as many folds as hold out this many samples.
const OPERATOR_SAMPLES: usize = 12_000;
/// The ranks at which a penalty is sought in turn.
const PENALTY_RANKS: [usize; 3] = [256, 512, 1024];
/// The least ridge in units of λ_1·λ_M, and the same for a covariance that explains `LITTLE` of the products.
const FLOOR: f64 = 0.3;
const FRUGAL_FLOOR: f64 = 15.0;
const LITTLE: f64 = 0.02;
/// Larger data are thinned to about this many samples, or to this many places if they lie on a grid.
const MOST_SAMPLES: usize = 60_000;
const MOST_PLACES: usize = 1000;

pub(crate) struct Selection<'a> {
    samples: Cow<'a, Samples>,
    values: Cow<'a, [f64]>,
    /// How many times more fields the whole data have.
    field_ratio: f64,
    /// The largest rank at which these samples can speak for the whole data.
    most_rank: usize,
    settings: &'a Settings,
    /// The effective number of parameters where the last search ended.
    freedom: f64,
    /// Whether the operator is ours to choose.
    chosen: bool,
}

impl<'a> Selection<'a> {
    pub fn new(samples: &'a Samples, values: &'a [f64], lags: usize, settings: &'a Settings) -> Self {
        let fields = samples.runs.len();
        let places = samples.places.len();
        let thinned =
            thinned(samples, values).filter(|thinned| (0..=lags).all(|lag| Pairs::new(thinned, lag).is_ok()));
        let values = thinned.as_ref().map_or(Cow::Borrowed(values), |thinned| thinned.values.clone().into());
        let samples = thinned.map_or(Cow::Borrowed(samples), Cow::Owned);
        let field_ratio = fields as f64 / samples.runs.len() as f64;
        let kept = samples.places.len();
        // Near full rank on a share of the places, the spectrum falls far below that of them all. So would the
        // least penalty, to where no rank could fit the whole data.
        let most_rank = if kept < places { 2 * kept / 3 } else { usize::MAX };
        Self { samples, values, field_ratio, most_rank, settings, freedom: 50.0, chosen: false }
    }

    /// The Matérn operator that does best at lag 0, and all that were tried.
    pub fn operator(&mut self) -> Result<(Matern, Vec<(String, f64)>)> {
        self.chosen = true;
        let samples = &*self.samples;
        let mut freedom = self.freedom;
        let pairs = Pairs::new(samples, 0)?;
        let mut folds = pairs.split(self.settings.folds, self.settings.seed);
        let weights = samples.place_weights();
        folds.truncate((OPERATOR_SAMPLES * folds.len()).div_ceil(samples.sample_count()));
        // The roughest kernel needs by far the largest basis, so it has to earn its place.
        let best = search::best_operator(
            &samples.places,
            &[(1.5, 0.0), (2.5, 0.0), (0.5, 0.01)],
            1,
            |kernel, _, done| {
                self.settings.monitor.report("choosing the covariance's operator", done)?;
                let features =
                    self.features(&mut Landmarks::new(kernel, &samples.places, &weights)?, OPERATOR_RANK)?;
                let captured = features.eigenvalues.iter().sum::<f64>() / kernel.at(0.0);
                if captured < LEAST_CAPTURED {
                    return Ok((f64::INFINITY, 0.0));
                }
                Ok((self.curve(&folds, &features, &mut freedom, false)?.score, HANDICAP * (1.0 - captured)))
            },
        );
        self.freedom = freedom;
        best
    }

    /// The best penalty for each lag, with the scores of all that were tried.
    pub fn penalties(&self, smoother: &Smoother, lags: usize) -> Result<Vec<search::Chosen>> {
        let samples: &Samples = &self.samples;
        let kernel: &Kernel = &smoother.kernel;
        let dimension = samples.dimension();
        let factor = surface_area(dimension).powi(2)
            * crate::config::options::rate(self.field_ratio, smoother.order, dimension);
        let mut landmarks = Landmarks::new(kernel, &samples.places, &samples.place_weights())?;
        let mut ranks = PENALTY_RANKS.into_iter().filter(|&rank| {
            rank == PENALTY_RANKS[0] || rank <= self.most_rank && self.settings.fits(self.numbers(rank))
        });
        let mut features = self.features(&mut landmarks, ranks.next().unwrap_or(OPERATOR_RANK))?;
        let mut freedom = self.freedom;
        let mut choose = |lag: usize| loop {
            self.settings
                .monitor
                .report("choosing the covariance's penalty", lag as f64 / (lags + 1) as f64)?;
            let pairs = Pairs::new(samples, lag)?;
            let curve = self.curve(
                &pairs.split(self.settings.folds, self.settings.seed),
                &features,
                &mut freedom,
                true,
            )?;
            match (curve.at_floor && !features.complete).then(|| ranks.next()).flatten() {
                Some(rank) => features = self.features(&mut landmarks, rank)?,
                None => {
                    return Ok(curve.penalties(factor));
                }
            }
        };
        (0..=lags).map(&mut choose).collect()
    }

    fn numbers(&self, rank: usize) -> f64 {
        let places = self.samples.places.len();
        let folds = self.settings.folds.count();
        let rank = rank.min(places);
        (rank * (2 * places.min(CANDIDATES) + 16 * folds * rank)) as f64
    }

    fn features<'b>(&self, landmarks: &mut Landmarks<'b>, rank: usize) -> Result<Features<'b>> {
        self.settings.reserve("cross-validation", self.numbers(rank), "give the operator and the penalty")?;
        landmarks.grow(rank)?;
        Features::new(
            landmarks,
            self.settings.fits(self.numbers(rank) + 2.0 * (rank * self.samples.places.len()) as f64),
        )
    }

    fn curve(
        &self,
        folds: &[(Pairs, Pairs)],
        features: &Features,
        freedom: &mut f64,
        thorough: bool,
    ) -> Result<Curve> {
        let spectrum = &features.eigenvalues;
        let cross = HyperbolicCross::new(spectrum, features.complete, folds[0].0.is_symmetric());
        let energy = folds.iter().map(|(_, test)| test.energy(&self.values)).sum::<f64>().max(1e-300);
        let room = self.settings.memory as f64 / (32 * folds.len()) as f64;
        let fold = |(training, test)| {
            Fold::new(
                System::new(training, features, &cross, room),
                System::new(test, features, &cross, room),
                &self.values,
            )
        };
        let mut folds: Vec<Fold> =
            folds.par_iter().map(|(training, test)| fold((training, test))).collect::<Result<_>>()?;
        // Below the floor the rank would be doing the smoothing, and the exact minimiser would be far rougher.
        let edge = if features.complete { 0.0 } else { FLOOR * spectrum[spectrum.len() - 1] };
        let bounds = (spectrum[0] * edge.max(1e-8 * spectrum[0]), 1e3 * spectrum[0] * spectrum[0]);
        let products: Vec<f64> = spectrum.iter().flat_map(|a| spectrum.iter().map(move |b| a * b)).collect();

        let mut score = |ridge: f64| {
            let gains: Vec<f64> = folds.par_iter_mut().map(|fold| fold.gain(ridge)).collect::<Result<_>>()?;
            Ok(1.0 - gains.iter().sum::<f64>() / energy)
        };
        let start = search::ridge_for(&products, *freedom);
        let frugal = FRUGAL_FLOOR * spectrum[0] * spectrum[spectrum.len() - 1];
        // Where almost nothing is explained, a chosen kernel is not worth the rank that a small ridge needs.
        let costly = self.chosen && !features.complete && self.samples.places.len() > 4 * MOST_PLACES;
        let mut curve = search::best_ridge(
            start,
            (if costly { frugal.max(bounds.0) } else { bounds.0 }, bounds.1),
            thorough,
            &mut score,
        )?;
        if costly && curve.at_floor && curve.score < 1.0 - LITTLE {
            curve = search::best_ridge(curve.ridge, bounds, thorough, &mut score)?;
        } else if costly {
            curve.at_floor = false;
        }
        *freedom = search::freedom_at(&products, curve.ridge).max(1.0);
        Ok(curve)
    }
}

/// One fold's training solves, and its test loss on the directions that they have used.
struct Fold<'a> {
    training: Subspace<System<'a>>,
    test: System<'a>,
    loads: Vec<f64>,
    /// For each direction, its product with the test loads, and with the test system and each direction so far.
    reduced: Vec<(f64, Vec<f64>)>,
}

impl<'a> Fold<'a> {
    fn new(training: System<'a>, test: System<'a>, values: &[f64]) -> Result<Self> {
        let training = Subspace::new(training, training.diagonal(), training.loads(values))?;
        Ok(Self { training, test, loads: test.loads(values), reduced: Vec::new() })
    }

    /// How much the training fit lowers the test loss.
    fn gain(&mut self, ridge: f64) -> Result<f64> {
        let weights = self.training.solve(ridge, 1e-2)?;
        let directions = self.training.directions();
        for i in self.reduced.len()..directions.len() {
            let image = self.test.apply(&directions[i]);
            self.reduced.push((
                dense::dot(&directions[i], &self.loads),
                directions[..=i].iter().map(|d| dense::dot(d, &image)).collect(),
            ));
        }
        let term = |(i, (load, row)): (usize, &(f64, Vec<f64>))| {
            weights[i] * (2.0 * load - 2.0 * dense::dot(row, &weights[..=i]) + row[i] * weights[i])
        };
        Ok(self.reduced.iter().enumerate().map(term).sum())
    }
}

/// Fewer places if fields are dense, then fewer fields, in ten stretches so that lags keep their pairs.
fn thinned(samples: &Samples, values: &[f64]) -> Option<Samples> {
    let count = samples.sample_count();
    let fields = samples.runs.len();
    let places = samples.places.len();
    if count <= MOST_SAMPLES {
        return None;
    }
    let stride = (count / fields / 100).min(count / MOST_SAMPLES).min(places / MOST_PLACES).max(1);
    let on_grid = places / stride < 2 * MOST_PLACES;
    let stride = if count / fields >= places / 10 { stride.max(places / MOST_PLACES) } else { stride };
    let share = if on_grid { 1.0 } else { (MOST_SAMPLES * stride) as f64 / count as f64 };
    let runs =
        samples.runs.iter().enumerate().filter(|(i, _)| ((10 * i % fields) as f64) < share * fields as f64);
    Some(samples.subset(runs.map(|(_, run)| run.clone()), |place| place % stride == 0, values))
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
        let settings = Settings::default();
        let operator = Matern::new(2.5, 0.3).unwrap();
        let selection = Selection::new(&samples, &samples.values, 0, &settings);
        let (penalty, curve) =
            selection.penalties(&Smoother::new(&operator, 2).unwrap(), 0).unwrap().remove(0);
        assert!(selection.samples.places.len() == 1000 && penalty == curve[0].0);

        let kernel = operator.kernel().unwrap();
        let mut landmarks = Landmarks::new(&kernel, &samples.places, &samples.place_weights()).unwrap();
        landmarks.grow(1024).unwrap();
        let spectrum = Features::new(&landmarks, false).unwrap().eigenvalues;
        assert!(penalty / surface_area(2).powi(2) > FLOOR * spectrum[0] * spectrum[1023]);
    }
}
