//! Weighted sums of the field over places and steps.
//!
//! The variance of one step's sum is a quadratic form in the correlations of its errors. A large sum is thinned for that,
//! by Horvitz and Thompson's weights. From step to step, the part of the error that is the mean's stays, and the rest is a
//! Markov chain with the correlation of each step's sum with the last.

use std::collections::HashMap;

use faer::Mat;
use sphere_gp::internal::{Layer, hash_place, hash_words, is_in_share};
use sphericov::{Error, Result};

use crate::{Conditioned, Prediction, Targets};

/// The targets that stand for a step's sum: if they are kriged cell by cell, and if they share all the samples.
const THINNED: [f64; 2] = [700.0, 1500.0];

/// The conditional distribution of a weighted sum, in the units of the samples. [`Conditioned::sum`] has an example.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Total {
    /// Its mean.
    pub mean: f64,
    /// Its variance.
    pub variance: f64,
}

/// The predictions of one step, with what their sums need.
#[derive(Debug)]
pub struct Summands {
    key: i64,
    /// In the order of the targets.
    pub predictions: Vec<Prediction>,
    layer: Layer,
    /// The share of each one's variance that lasts.
    shares: Vec<f64>,
    /// Whether the noise of a sample at each target is summed too.
    has_noise: bool,
    /// The number that a sum is thinned to.
    kept: f64,
}

/// A weighted sum within one step.
#[derive(Debug)]
pub struct StepSum {
    key: i64,
    mean: f64,
    noise: f64,
    /// The targets that are kept, each with its load on its standardised error.
    layer: Layer,
    loads: Vec<f64>,
    /// Σ load² over all the targets, and how much thinning has added to that.
    squares: [f64; 2],
    /// The share of the variance that lasts, and each place's load on that part.
    share: f64,
    lasting: Vec<(u64, f64)>,
}

/// A sum over steps, so far.
#[derive(Debug, Clone, Copy, Default)]
pub struct Running {
    /// Its distribution.
    pub total: Total,
    /// The covariance of the sum with the standardised passing error of the last step, and with the lasting error.
    passing: f64,
    lasting: f64,
}

/// The same for a sum over many places in each step.
#[derive(Debug, Clone, Default)]
pub struct RunningArea {
    /// Its distribution, and what passes.
    pub running: Running,
    lasting: HashMap<u64, f64>,
}

impl Running {
    /// Adds a term whose error has this variance, of which a share lasts, and this correlation with the last one's.
    fn add(&mut self, mean: f64, [variance, noise]: [f64; 2], share: f64, correlation: f64) {
        let (own, carried) = ((variance * (1.0 - share)).sqrt(), correlation * self.passing);
        self.total.mean += mean;
        self.total.variance = (self.total.variance + variance + noise + 2.0 * own * carried).max(0.0);
        self.passing = carried + own;
    }

    /// Passes a step whose value is known, so that later errors owe nothing to earlier passing ones.
    pub fn break_chain(&mut self) {
        self.passing = 0.0;
    }

    /// Adds the prediction at one target, whose place is that of all the others.
    pub fn add_target(&mut self, summands: &Summands, target: usize, correlation: f64) {
        let (Prediction { mean, sd, .. }, share) = (summands.predictions[target], summands.shares[target]);
        self.add(mean, [sd * sd, summands.noise(target)], share, correlation);
        self.total.variance += 2.0 * sd * share.sqrt() * self.lasting;
        self.lasting += sd * share.sqrt();
    }
}

impl RunningArea {
    /// Adds a step's sum, with its [spread](Conditioned::spread).
    pub fn add(&mut self, sum: &StepSum, [variance, correlation]: [f64; 2]) {
        self.running.add(sum.mean, [variance, sum.noise], sum.share, correlation);
        // The lasting errors are taken to be as coherent in space as the whole error is.
        let squares: f64 = sum.lasting.iter().map(|own| own.1 * own.1).sum();
        let scale = (variance * sum.share / squares.max(f64::MIN_POSITIVE)).sqrt();
        let earlier: f64 = sum.lasting.iter().filter_map(|own| Some(own.1 * self.lasting.get(&own.0)?)).sum();
        self.running.total.variance = (self.running.total.variance + 2.0 * scale * earlier).max(0.0);
        sum.lasting.iter().for_each(|own| *self.lasting.entry(own.0).or_default() += scale * own.1);
    }
}

impl Summands {
    fn noise(&self, target: usize) -> f64 {
        let Prediction { sd, sd_observed, .. } = self.predictions[target];
        f64::from(self.has_noise) * (sd_observed * sd_observed - sd * sd).max(0.0)
    }

    /// The sum of some targets, each with its weight.
    pub fn sum(&self, weights: &[(usize, f64)]) -> StepSum {
        let total = |term: &dyn Fn(usize, f64) -> f64| {
            weights.iter().map(|&(i, weight)| term(i, weight)).sum::<f64>()
        };
        let load = |i: usize, weight: f64| weight * self.predictions[i].sd;
        let (size, squares) =
            (total(&|i, weight| load(i, weight).abs()), total(&|i, weight| load(i, weight).powi(2)));
        let place = |i: usize| hash_place(&self.layer.points[i]);
        let thinned = |&(i, weight): &(usize, f64)| {
            let own = load(i, weight);
            let chance =
                if weights.len() as f64 <= self.kept { 1.0 } else { (self.kept * own.abs() / size).min(1.0) };
            (own != 0.0 && is_in_share(hash_words([self.key as u64, place(i)]), chance))
                .then_some((i, own / chance))
        };
        let (kept, mut loads): (Vec<usize>, Vec<f64>) = weights.iter().filter_map(thinned).unzip();
        let scale = size / loads.iter().map(|own| own.abs()).sum::<f64>().max(f64::MIN_POSITIVE);
        loads.iter_mut().for_each(|own| *own *= scale);
        let mut sites = self.layer.sites.emptied();
        kept.iter().for_each(|&i| sites.push_from(&self.layer.sites, i, 0.0));
        let lasts = weights.iter().filter(|own| self.shares[own.0] > 0.0);
        StepSum {
            key: self.key,
            mean: total(&|i, weight| weight * self.predictions[i].mean),
            noise: total(&|i, weight| weight * weight * self.noise(i)),
            layer: Layer::new(self.layer.points.select(kept), sites, Vec::new(), Vec::new()),
            squares: [squares, loads.iter().map(|own| own * own).sum::<f64>() - squares],
            loads,
            share: total(&|i, weight| load(i, weight).powi(2) * self.shares[i])
                / squares.max(f64::MIN_POSITIVE),
            lasting: lasts.map(|&(i, weight)| (place(i), load(i, weight) * self.shares[i].sqrt())).collect(),
        }
    }
}

impl StepSum {
    /// Its variance, from that of the targets that were kept.
    fn variance(&self, of_kept: f64) -> f64 {
        let [squares, added] = self.squares;
        // Where errors are nearly independent, what is left is mostly chance. It is then at least their own.
        (of_kept - added).max(squares.min(added.abs()))
    }
}

impl Conditioned<'_> {
    /// Whether it gives sums at all.
    #[doc(hidden)]
    pub fn can_sum(&self) -> bool {
        self.summable().is_ok()
    }

    /// Predictions for sums within a step or, with `has_lasting`, over several.
    #[doc(hidden)]
    pub fn summands(&self, targets: &Targets, has_lasting: bool, has_noise: bool) -> Result<Summands> {
        let (given, preparation) = self.summable()?;
        let (found, layer, shares) = given.with_errors(targets, has_lasting)?;
        let (key, kept) = (targets.field, THINNED[usize::from(given.is_dense(targets.field))]);
        Ok(Summands {
            key,
            predictions: preparation.restore(targets, found)?,
            layer,
            shares,
            has_noise,
            kept,
        })
    }

    /// For each target, the correlation of its error with that at the same place in another step.
    #[doc(hidden)]
    pub fn correlations(&self, summands: &Summands, other: i64) -> Result<Vec<f64>> {
        self.summable()?.0.correlations_with(summands.key, &summands.layer, other)
    }

    /// The variance of a step's sum without noise, and its correlation with the one before.
    #[doc(hidden)]
    pub fn spread(&self, sum: &StepSum, before: Option<&StepSum>) -> Result<[f64; 2]> {
        let (given, count) = (self.summable()?.0, sum.loads.len());
        let is_linked = |own: &&StepSum| given.lag(sum.key, own.key).abs() < sphere_gp::internal::NEVER;
        let Some(before) = before.filter(is_linked).filter(|own| !own.loads.is_empty() && count > 0) else {
            let loads = Mat::from_fn(count, 1, |i, _| sum.loads[i]);
            return Ok([sum.variance(given.quadratic_form(sum.key, &sum.layer, loads)?[(0, 0)]), 0.0]);
        };
        let both = Layer::pooled(&[(0, &sum.layer), (before.key - sum.key, &before.layer)])?;
        let loads = Mat::from_fn(both.len(), 2, |i, k| match (i.checked_sub(count), k) {
            (None, 0) => sum.loads[i],
            (Some(i), 1) => before.loads[i],
            _ => 0.0,
        });
        let form = given.quadratic_form(sum.key, &both, loads)?;
        let [now, then] = [sum.variance(form[(0, 0)]), before.variance(form[(1, 1)])];
        Ok([now, (form[(0, 1)] / (now * then).sqrt().max(f64::MIN_POSITIVE)).clamp(-1.0, 1.0)])
    }

    /// A weighted sum of the field, without noise. Each term has some targets of one step and a weight for each, and the
    /// steps should not decrease. The variance allows for errors that are correlated in space and in time, and for the
    /// error of the mean.
    ///
    /// ```
    /// # use sphericov_predict::{Conditioned, Points, Targets};
    /// # fn rise(given: &Conditioned) -> sphericov_predict::Result<()> {
    /// // By how much did the global mean rise from step 6 to step 7?
    /// let globe = Points::fibonacci(1000);
    /// let term = |step: i64, sign: f64| (Targets::new(step, None, &globe), vec![sign / 1000.0; 1000]);
    /// let rise = given.sum(&[term(6, -1.0), term(7, 1.0)])?;
    /// println!("{} ± {}", rise.mean, rise.variance.sqrt());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// Unless each target has one finite weight, for directions, for a model of format 1, or as
    /// [`Conditioned::predict_at`].
    pub fn sum(&self, terms: &[(Targets, Vec<f64>)]) -> Result<Total> {
        let (mut all, mut before) = (RunningArea::default(), None);
        for (targets, weights) in terms {
            if weights.len() != targets.points.len() || !weights.iter().all(|weight| weight.is_finite()) {
                return Err(Error::Unsupported("a sum needs one finite weight for each target"));
            }
            let weights = Vec::from_iter(weights.iter().copied().enumerate());
            let sum = self.summands(targets, terms.len() > 1, false)?.sum(&weights);
            all.add(&sum, self.spread(&sum, before.as_ref())?);
            before = Some(sum);
        }
        Ok(all.running.total)
    }
}
