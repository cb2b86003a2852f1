//! Cross-validation for one term of the mean.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::{Kernel, Operator};
use sphere_core::surface_area;

use super::local::LocalScore;
use super::pooled::Pooled;
use super::solve::normal_equations;
use super::split::Split;
use crate::basis::features::Features;
use crate::basis::kernel::Smoother;
use crate::basis::landmarks::Landmarks;
use crate::config::settings::Settings;
use crate::selection::folds::field_folds;
use crate::selection::search::{self, Curve};
use crate::{Folds, Result, Samples};

/// With more places than this, choices are made on a share of them and carried over by the convergence rate.
const MOST_PLACES: usize = 50_000;
const RANKS: [usize; 2] = [160, 400];

pub(super) struct Selection<'a> {
    pooled: Pooled,
    splits: Vec<Split>,
    /// The weighted sum of squares of the samples.
    energy: f64,
    /// The number of samples.
    count: usize,
    thinning: usize,
    settings: &'a Settings,
    method: Method,
    /// Where the last search ended, in terms that carry over between kernels.
    hint: f64,
}

enum Method {
    Rank(usize),
    Local(LocalScore),
}

impl<'a> Selection<'a> {
    pub fn new(samples: &Samples, values: &[f64], term: usize, settings: &'a Settings) -> Result<Self> {
        let thinning = samples.places.len().div_ceil(MOST_PLACES);
        let thinned = (thinning > 1)
            .then(|| samples.subset(samples.runs.iter().cloned(), |place| place % thinning == 0, values));
        let (samples, values) =
            thinned.as_ref().map_or((samples, values), |thinned| (thinned, &thinned.values));
        let pooled = Pooled::new(samples, values, term)?;
        let count = settings.folds.count();
        let by_field = matches!(settings.folds, Folds::Fields(_)) && samples.runs.len() > 1;
        let folds = match by_field {
            true => field_folds(samples.runs.len(), count, samples.is_series(), settings.seed),
            false => field_folds(values.len(), count, false, settings.seed),
        };
        let split = |fold: usize| {
            let mut sums = vec![(0.0, 0.0); pooled.weights.len()];
            for (_, i, weight, wave) in pooled
                .entries(samples)
                .filter(|&(field, i, ..)| folds[if by_field { field } else { i }] == fold)
            {
                if let Some(at) = pooled.index[samples.place[i] as usize] {
                    let sum = &mut sums[at as usize];
                    *sum = (sum.0 + weight * wave * wave, sum.1 + weight * wave * values[i]);
                }
            }
            let places: Vec<usize> = (0..sums.len()).filter(|&place| sums[place].0 > 0.0).collect();
            let (weights, values) =
                places.iter().map(|&place| (sums[place].0, sums[place].1 / sums[place].0)).unzip();
            let training_share =
                folds.iter().filter(|&&other| other != fold).count().max(1) as f64 / folds.len() as f64;
            Split { places, weights, values, training_share }
        };
        let splits = (0..count).map(split).filter(|split| !split.places.is_empty()).collect();
        let energy = samples.average(|i| values[i] * values[i]).max(1e-300);
        Ok(Self {
            pooled,
            splits,
            energy,
            count: values.len(),
            thinning,
            settings,
            method: Method::Rank(RANKS[0]),
            hint: 10.0,
        })
    }

    /// The best Matérn operator and all that were tried.
    pub fn operator(&mut self) -> Result<(sph_operators::Matern, Vec<(String, f64)>)> {
        let places = self.pooled.places.clone();
        self.resolved_curve(&search::candidate(&places, 1.5, 0)?.kernel()?, false)?;
        search::best_operator(&places, &[(1.5, 0.0), (2.5, 0.0), (0.5, 0.0)], 2, |kernel, step, done| {
            self.settings.monitor.report("choosing the mean's operator", done)?;
            // Each halving of the scale pays as one parameter does in Akaike's criterion. Otherwise chance would
            // give a speckled mean to data that have none.
            let score = self.curve(kernel, false)?.0.score;
            Ok((score, score * 2.0 * f64::from(-step.min(0)) / self.count as f64))
        })
    }

    /// The best penalty, and the scores of all that were tried.
    pub fn penalty(&mut self, smoother: &Smoother) -> Result<search::Chosen> {
        self.settings.monitor.report("choosing the mean's penalty", 0.0)?;
        let curve = self.resolved_curve(&smoother.kernel, true)?;
        let dimension = self.pooled.places.dimension();
        let factor = surface_area(dimension)
            * crate::config::options::rate(self.thinning as f64, smoother.order, dimension);
        Ok(curve.penalties(factor))
    }

    /// Searches by ever finer methods until one resolves the best penalty.
    fn resolved_curve(&mut self, kernel: &Kernel, thorough: bool) -> Result<Curve> {
        loop {
            let (curve, resolved) = self.curve(kernel, thorough)?;
            let larger = (4 * self.pooled.weights.len() * RANKS[1]) as f64;
            match self.method {
                _ if resolved => return Ok(curve),
                Method::Rank(rank) if rank < RANKS[1] && self.settings.fits(larger) => {
                    self.method = Method::Rank(RANKS[1])
                }
                _ => {
                    (self.method, self.hint) =
                        (Method::Local(LocalScore::new(&self.pooled, &self.splits)), 1.0)
                }
            }
        }
    }

    fn curve(&mut self, kernel: &Kernel, thorough: bool) -> Result<(Curve, bool)> {
        // Below this ridge the systems are singular to working precision.
        let heaviest = self.pooled.weights.iter().fold(0.0, |most, weight| weight.max(most));
        let bounds = (1e-8 * kernel.at(0.0) * heaviest, 1e3 * kernel.at(0.0));
        match &self.method {
            Method::Local(local) => {
                let natural = local.natural_ridge(kernel).max(bounds.0);
                let bounds = (bounds.0.max(1e-3 * natural), bounds.1);
                let curve = search::best_ridge(self.hint * natural, bounds, thorough, &mut |ridge| {
                    local.score(kernel, ridge)
                })?;
                self.hint = curve.ridge / natural;
                Ok((curve, true))
            }
            &Method::Rank(rank) => {
                let size = self.pooled.weights.len();
                self.settings.reserve(
                    "choosing the mean",
                    (2 * size.min(crate::basis::landmarks::CANDIDATES) * rank) as f64,
                    "give its operator and penalty",
                )?;
                let mut landmarks = Landmarks::new(kernel, &self.pooled.places, &self.pooled.weights)?;
                landmarks.grow(rank)?;
                let features = Features::new(&landmarks, self.settings.fits((4 * size * rank) as f64))?;
                let parts: Vec<_> = self
                    .splits
                    .iter()
                    .map(|split| normal_equations(&features, &split.places, &split.weights, &split.values))
                    .collect();
                let start = search::ridge_for(&features.eigenvalues, self.hint);
                let curve =
                    search::best_ridge(start, bounds, thorough, &mut |ridge| self.score(&parts, ridge))?;
                self.hint = search::freedom_at(&features.eigenvalues, curve.ridge).max(1.0);
                let resolved = features.complete || self.hint < 0.4 * features.rank() as f64;
                Ok((curve, resolved))
            }
        }
    }

    fn score(&self, parts: &[(Mat<f64>, Vec<f64>)], ridge: f64) -> Result<f64> {
        let gain = |(fold, (test_gram, test_loads)): (usize, &(Mat<f64>, Vec<f64>))| {
            let mut gram = Mat::zeros(test_loads.len(), test_loads.len());
            let mut loads = vec![0.0; test_loads.len()];
            for (_, part) in parts.iter().enumerate().filter(|(other, _)| *other != fold) {
                gram += &part.0;
                dense::add_scaled(&mut loads, 1.0, &part.1);
            }
            let fit =
                dense::solve_shifted(gram.as_ref(), |_| ridge * self.splits[fold].training_share, &loads)?;
            let column = |j: usize| {
                fit[j]
                    * (2.0 * dense::dot(&test_gram.col_as_slice(j)[j..], &fit[j..])
                        - test_gram[(j, j)] * fit[j])
            };
            Ok(2.0 * dense::dot(&fit, test_loads) - (0..fit.len()).map(column).sum::<f64>())
        };
        let gains: Vec<f64> = parts.par_iter().enumerate().map(gain).collect::<Result<_>>()?;
        Ok(1.0 - gains.iter().sum::<f64>() / self.energy)
    }
}
