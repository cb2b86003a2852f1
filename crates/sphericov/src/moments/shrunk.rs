//! The automatic estimate: an isotropic fit k, plus a spline through the products less k.
//!
//! The spline's kernel is k itself, which is the prior that a Wishart law about k implies. Its features φ then split k
//! into φᵀφ and a remainder that is positive semi-definite. So the estimate is the remainder plus φᵀ(I + G)φ, and
//! making it a covariance takes one small eigenproblem. The penalty on G_ab may grow as (λ_a·λ_b)^(−γ), which tilts
//! the spline smoother or rougher than k.

use faer::Mat;
use rkhs_solve::{Iteration, dense};
use sph_operators::Kernel;
use sphere_core::{Points, surface_area};

use super::coefficients::Coefficients;
use super::equations::{Equations, Record};
use super::folds::{Scorer, Split};
use super::hyperbolic_cross::HyperbolicCross;
use super::isotropic::{self, Mixture};
use super::pairs::Pairs;
use super::pilot::Pilot;
use super::products::Room;
use crate::basis::features::Features;
use crate::basis::landmarks::{CANDIDATES, Landmarks};
use crate::config::settings::Settings;
use crate::selection::search::{self, Curve};
use crate::{Result, Samples, Solver, Summary};

/// The features of the spline. What they do not resolve is left to k, so no choice can cost more than this rank does.
const RANK: usize = 256;
/// The tilts γ are multiples of this step, within this many of it.
const TILT_STEP: f64 = 0.25;
const TILTS: (i32, i32) = (-2, 4);
/// The least ridge in units of λ_1·λ_M, by which the spline is as free as its rank lets it be.
const FLOOR: f64 = 1e-3;
/// The final fit keeps this many samples of each field, or more if it then has under `LEAST_SAMPLES` in all.
const PER_FIELD: usize = 4 * RANK;
const LEAST_SAMPLES: usize = 20_000;
/// Features are kept for up to this many places, in 400 MB, and otherwise recomputed in each pass.
const MOST_KEPT: usize = 200_000;
/// The best ridge falls as this power of the number of fields: the paper's rate for an operator of order 3.
pub(crate) const RATE: f64 = 0.75;

/// The samples of each field that the final fit keeps, if there are so many fields.
pub(crate) fn samples_per_field(fields: usize) -> usize {
    PER_FIELD.max(LEAST_SAMPLES / fields)
}

/// The numbers held beside any table of features.
fn footprint(places: usize, settings: &Settings) -> f64 {
    // The Cholesky factor twice, and 16 matrices' worth of search directions in each fold.
    let rank = RANK.min(places);
    (rank * (2 * places.min(CANDIDATES) + 16 * settings.folds.count() * rank)) as f64
}

fn room(places: usize, settings: &Settings) -> Room {
    let numbers = settings.memory as f64 / 8.0;
    let table = ((MOST_KEPT * RANK) as f64).min(0.5 * (numbers - footprint(places, settings)));
    Room { table, weights: 0.25 * numbers }
}

/// What cross-validation settles.
pub(crate) struct Choices {
    pub tilt: f64,
    /// For each lag, its penalty and what was tried.
    pub summaries: Vec<Summary>,
}

/// The isotropic fit at each lag, and the kernel of the spline.
pub(crate) struct Target {
    pub lags: Vec<Mixture>,
    /// k at lag 0, over its variance.
    pub correlation: Mixture,
    pub kernel: Kernel,
}

/// The splines of all lags, and the lag-0 one after projection.
pub(crate) struct Shrunk {
    pub centres: Points,
    pub lags: Vec<(Coefficients, Summary)>,
    pub projected: Coefficients,
    /// The eigenfunctions of φᵀ(I + G)φ over the samples, on the centres, and all its eigenvalues.
    pub modes: Mat<f64>,
    pub eigenvalues: Vec<f64>,
}

struct Folds<'a> {
    splits: Vec<Split<'a>>,
    targets: Vec<Mixture>,
}

/// Features with a tilt, and how much it has scaled each.
struct Tilted<'a> {
    features: Features<'a>,
    scales: Vec<f64>,
}

impl<'a> Tilted<'a> {
    fn new(features: Features<'a>, tilt: f64) -> Self {
        let scales: Vec<f64> =
            features.eigenvalues.iter().map(|x| (x / features.eigenvalues[0]).powf(0.5 * tilt)).collect();
        Self { features: features.scaled(&scales), scales }
    }

    /// The packed matrix T with φᵀTφ = k on the landmarks.
    fn target(&self, mixture: &Mixture, cross: &HyperbolicCross) -> Result<Vec<f64>> {
        let centres = &self.features.centres;
        let squares: Vec<f64> = centres
            .iter()
            .flat_map(|v| centres.iter().map(move |u| sphere_core::chord(u, v).powi(2)))
            .collect();
        let mut values = vec![0.0; squares.len()];
        mixture.add_to(&mut values, &squares)?;
        // Before the tilt WᵀΨW = I, so T = WᵀKW.
        let w = self.features.transform.as_ref();
        let k = faer::MatRef::from_column_major_slice(&values, centres.len(), centres.len());
        let target = dense::product(w.transpose(), dense::product(k, w).as_ref());
        Ok(cross.pack(|_, a, b| target[(a, b)] / (self.scales[a] * self.scales[b]).powi(2)))
    }
}

impl Target {
    pub fn fit(samples: &Samples, values: &[f64], lags: usize) -> Result<Self> {
        let pairs = (0..=lags).map(|lag| Pairs::new(samples, lag)).collect::<Result<Vec<_>>>()?;
        let ranks = samples.spatial_ranks();
        let correlograms: Vec<_> =
            pairs.iter().map(|pairs| isotropic::correlogram(pairs, values, &ranks, 1.0, 0)).collect();
        Self::of_correlograms(&correlograms, &samples.places, samples.average(|i| values[i] * values[i]))
    }

    /// From the correlogram at each lag, places that show the samples' extent, and their mean square.
    pub fn of_correlograms(correlograms: &[Vec<f64>], places: &Points, variance: f64) -> Result<Self> {
        let correlations = isotropic::correlations(correlograms, places)?;
        let correlation = correlations[0].times(1.0 / correlations[0].variance());
        Ok(Self {
            kernel: correlation.kernel()?,
            correlation,
            lags: correlations.iter().map(|lag| lag.times(variance)).collect(),
        })
    }

    fn features<'a>(
        &'a self,
        places: &'a Points,
        weights: &[f64],
        keep: bool,
        settings: &Settings,
    ) -> Result<Features<'a>> {
        settings.reserve("the automatic estimate", footprint(places.len(), settings), "raise the limit")?;
        let mut landmarks = Landmarks::new(&self.kernel, places, weights)?;
        landmarks.grow(RANK)?;
        Features::new(&landmarks, keep)
    }

    /// Each fold with the isotropic fit to its own training pairs. One to all the data would have seen the test pairs,
    /// and make every spline look worse than none.
    fn refitted<'a>(&self, splits: Vec<Split<'a>>, ranks: &[u32]) -> Result<Folds<'a>> {
        let refit =
            |split: &Split| isotropic::refit(&self.correlation, &split.training.0, split.training.1, ranks);
        Ok(Folds { targets: splits.iter().map(refit).collect::<Result<_>>()?, splits })
    }

    fn curve(
        folds: &Folds,
        basis: &Tilted,
        freedom: &mut f64,
        doubt: f64,
        settings: &Settings,
    ) -> Result<Curve> {
        let spectrum = &basis.features.eigenvalues;
        let cross = HyperbolicCross::new(spectrum, basis.features.complete, folds.splits[0].is_symmetric());
        let targets =
            folds.targets.iter().map(|target| basis.target(target, &cross)).collect::<Result<Vec<_>>>()?;
        let mut scorer = Scorer::new(&folds.splits, &basis.features, &cross, &targets, settings)?;
        let mut score = |ridge| scorer.score(ridge);
        search::best_tensor_ridge(spectrum, FLOOR, freedom, false, &mut score)?.relaxed(doubt, &mut score)
    }

    /// The tilt and the penalties that do best on held-out data.
    pub fn choose(&self, samples: &Samples, values: &[f64], settings: &Settings) -> Result<Choices> {
        let pilot = Pilot::new(samples, values, self.lags.len() - 1, RANK, settings);
        let places = &pilot.samples.places;
        let keep = (places.len() * RANK.min(places.len())) as f64 <= room(places.len(), settings).table;
        let features = self.features(places, &pilot.samples.place_weights(), keep, settings)?;
        let ranks = pilot.samples.spatial_ranks();
        let folds = self.refitted(pilot.first_splits(settings)?, &ranks)?;
        let mut freedom = 50.0;
        let mut tried = 0.0;
        // Even fully observed fields fix the squared norm of a covariance only to about one part in their number.
        // Scores that close are a tie, which goes to no tilt, and to the estimate that stays nearer the data.
        let doubt = 1.0 / samples.runs.len() as f64;
        let (step, scores) = search::walk(TILTS, 1, &mut |step| {
            settings.monitor.report("choosing the covariance's smoothness", tried / (tried + 2.0))?;
            tried += 1.0;
            let basis = Tilted::new(features.clone(), TILT_STEP * f64::from(step));
            let score = Self::curve(&folds, &basis, &mut freedom, 0.0, settings)?.score;
            Ok(score + TILT_STEP * f64::from(step.abs()) * doubt * (1.0 - score).abs())
        })?;
        let name = |step: i32| format!("isotropic fit to the power {}", 1.0 + TILT_STEP * f64::from(step));
        let tilt = TILT_STEP * f64::from(step);
        let basis = Tilted::new(features, tilt);
        let training_share = 1.0 - 1.0 / settings.folds.count() as f64;
        let factor =
            surface_area(samples.dimension()).powi(2) * (pilot.field_ratio / training_share).powf(-RATE);
        let mut summaries = Vec::new();
        for lag in 0..self.lags.len() {
            settings
                .monitor
                .report("choosing the covariance's penalty", lag as f64 / self.lags.len() as f64)?;
            let folds = self.refitted(pilot.splits(lag, settings)?, &ranks)?;
            let curve = Self::curve(&folds, &basis, &mut freedom, doubt, settings)?;
            let (penalty, penalty_curve) = curve.penalties(factor);
            summaries.push(Summary { operator: name(step), penalty, penalty_curve, ..Default::default() });
        }
        summaries[0].operator_scores = scores.into_iter().map(|(step, score)| (name(step), score)).collect();
        Ok(Choices { tilt, summaries })
    }

    /// The splines through a record's products, with the choices made.
    pub fn solve(&self, record: &Record, choices: Choices, settings: &Settings) -> Result<Shrunk> {
        let basis =
            Tilted::new(self.features(record.places, &record.weights, false, settings)?, choices.tilt);
        let features = &basis.features;
        let mut lags = Vec::new();
        let mut spatial = Mat::new();
        for (lag, summary) in choices.summaries.into_iter().enumerate() {
            let stage = format!("fitting the covariance at lag {lag}");
            settings.monitor.report(&stage, 0.0)?;
            let equations = Equations::new(record, features, lag, room(record.places.len(), settings));
            let cross = &equations.cross;
            let ridge = summary.penalty / surface_area(record.places.dimension()).powi(2);
            // (H + ridge·I)·G = b − H·T.
            let mut loads = equations.loads()?;
            dense::add_scaled(&mut loads, -1.0, &equations.apply(basis.target(&self.lags[lag], cross)?)?);
            let diagonal = equations.diagonal();
            let observer = |step: &Iteration| {
                // The preconditioned residual stands in for the error, weighed as the mean square over the pairs.
                let error: f64 =
                    step.residual.iter().zip(&diagonal).map(|(r, d)| d * (r / (d + ridge)).powi(2)).sum();
                let size: f64 = step.solution.iter().zip(&diagonal).map(|(g, d)| d * g * g).sum();
                settings.monitor.steer(&stage, (error / size).sqrt(), 0.3 * settings.tolerance())
            };
            let solution = equations.solve(ridge, &loads, None, 1e-14, observer)?;
            if lag == 0 {
                spatial = cross.to_matrix(&solution.coefficients);
            }
            let summary = Summary {
                solver: Solver::LowRank,
                rank: features.rank(),
                iterations: solution.iterations,
                ..summary
            };
            lags.push((Coefficients::dense(equations.on_landmarks(&solution.coefficients)), summary));
        }
        self.project(&basis, spatial, lags)
    }

    /// Zeroes the negative eigenvalues of φᵀ(I + G)φ, in the mean square over the samples.
    fn project(
        &self,
        basis: &Tilted,
        spline: Mat<f64>,
        lags: Vec<(Coefficients, Summary)>,
    ) -> Result<Shrunk> {
        let spectrum = &basis.features.eigenvalues;
        let rank = spectrum.len();
        // In the orthonormal basis φ_a/√λ_a the finite part is the matrix M = √Λ·(T + G)·√Λ, with T diagonal.
        let isotropic = |a: usize| self.lags[0].variance() * spectrum[a] / basis.scales[a].powi(2);
        let finite = Mat::from_fn(rank, rank, |a, b| {
            (spectrum[a] * spectrum[b]).sqrt() * spline[(a, b)] + if a == b { isotropic(a) } else { 0.0 }
        });
        let (eigenvalues, vectors) = dense::eigen(finite.as_ref())?;
        let on_features = Mat::from_fn(rank, rank, |a, k| vectors[(a, k)] / spectrum[a].sqrt());
        let modes = dense::product(basis.features.transform.as_ref(), on_features.as_ref());
        // Eigenvalues within rounding of zero are left alone: their eigenvectors would be all rounding too.
        let rounding = 1e-13 * eigenvalues[0].abs();
        let removed: Vec<f64> = eigenvalues.iter().map(|&x| if x < -rounding { -x } else { 0.0 }).collect();
        let projected = &lags[0].0.0[0].entries + dense::weighted_gram(modes.transpose(), &removed);

        Ok(Shrunk {
            centres: basis.features.centres.clone(),
            lags,
            projected: Coefficients::dense(projected),
            modes,
            eigenvalues,
        })
    }
}
