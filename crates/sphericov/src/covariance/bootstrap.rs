//! Percentile intervals from refitting to resampled fields.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sphere_core::Points;

use crate::config::monitor::Monitor;
use crate::config::settings::{Settings, resource_setters};
use crate::data::samples::Run;
use crate::error::{check_dimension, check_option};
use crate::{Covariance, Domain, Error, Result, Samples};

/// Resamples whole fields, or blocks of consecutive ones in a time series, and refits with the operators and
/// penalties held fixed. The intervals show sampling variation, not the bias of smoothing.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).mean_penalty(0.01).fit(&samples)?;
/// let intervals = Bootstrap::default().resamples(20).run(&fit, &samples, &Points::fibonacci(3))?;
/// // Each field is z or −z. At z = 2/3 the variance is 0.44, and the mean is 0 with a standard error of 0.15.
/// let (mean, variance) = (intervals.mean[0], intervals.variance[0]);
/// assert!(mean.lower < 0.0 && 0.0 < mean.upper && (0.35..0.8).contains(&(mean.upper - mean.lower)));
/// assert!((0.1..0.44).contains(&variance.lower) && (0.44..0.7).contains(&variance.upper));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Bootstrap {
    resamples: usize,
    confidence: f64,
    block: Option<usize>,
    modes: usize,
    domain: Domain,
    settings: Settings,
}

/// An estimate with its interval.
///
/// [`Bootstrap`] has an example.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The value in the original fit.
    pub estimate: f64,
    /// The lower end.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

/// What [`Bootstrap::run`] finds.
///
/// [`Bootstrap`] has an example.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Intervals {
    /// The annual mean at each point.
    pub mean: Vec<Interval>,
    /// The variance at each point.
    pub variance: Vec<Interval>,
    /// The leading eigenvalues.
    pub eigenvalues: Vec<Interval>,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self {
            resamples: 100,
            confidence: 0.95,
            block: None,
            modes: 5,
            domain: Domain::default(),
            settings: Settings::default(),
        }
    }
}

impl Bootstrap {
    /// Sets the number of refits; 100 by default.
    pub fn resamples(self, resamples: usize) -> Self {
        Self { resamples, ..self }
    }

    /// Sets the intervals' nominal coverage; 0.95 by default.
    pub fn confidence(self, confidence: f64) -> Self {
        Self { confidence, ..self }
    }

    /// Sets the number of consecutive fields in a block: by default 1 for replicates and 2·n^(1/3) for a series.
    pub fn block_length(self, fields: usize) -> Self {
        Self { block: Some(fields), ..self }
    }

    /// Sets how many eigenvalues get intervals, and over what; by default 5 over the sampled region.
    pub fn modes(self, count: usize, domain: Domain) -> Self {
        Self { modes: count, domain, ..self }
    }

    resource_setters!();

    /// Intervals at some points for a fit, given the samples that it was fitted to.
    ///
    /// # Errors
    /// If a setting is out of range, the samples or points do not suit the fit, a refit fails, or it is cancelled.
    pub fn run(&self, fit: &Covariance, samples: &Samples, points: &Points) -> Result<Intervals> {
        let fields = samples.runs.len();
        let usual =
            if samples.is_series() { ((2.0 * (fields as f64).cbrt()) as usize).min(fields / 2) } else { 1 };
        let block = self.block.unwrap_or(usual);
        check_dimension(fit.dimension(), samples.dimension())?;
        check_option("the number of fields to resample", "at least 2", fields as f64, fields >= 2)?;
        check_option(
            "the block length",
            "from 1 to half the fields",
            block as f64,
            (1..=fields / 2).contains(&block),
        )?;
        check_option("the number of resamples", "at least 2", self.resamples as f64, self.resamples >= 2)?;
        check_option(
            "the confidence",
            "between 0 and 1",
            self.confidence,
            self.confidence > 0.0 && self.confidence < 1.0,
        )?;
        let held = self.resamples as f64 * (2 * points.len() + 8) as f64;
        self.settings.reserve("the bootstrap", held, "use fewer points or resamples")?;
        let settings = Settings {
            tolerance: Some(fit.tolerance.max(1e-2)),
            monitor: Monitor::default(),
            ..self.settings.beside(samples)?
        };

        let region = (self.domain == Domain::Sampled && self.modes > 0)
            .then(|| fit.region().map(|region| region.quadrature()))
            .transpose()?;
        let measure = |fit: &Covariance| {
            let eigenvalues = match &region {
                Some((nodes, weights)) => fit.projection()?.modes.over(nodes, weights)?.eigenvalues,
                None if self.modes == 0 => Vec::new(),
                None => fit.modes(Domain::Sphere)?.eigenvalues,
            };
            Ok::<_, Error>([
                fit.mean.values(points)?,
                fit.variance(points)?,
                eigenvalues.into_iter().take(self.modes).collect(),
            ])
        };
        let mut rng = ChaCha8Rng::seed_from_u64(self.settings.seed);
        let mut draws = Vec::new();
        while draws.len() < self.resamples {
            self.settings
                .monitor
                .report("refitting to resampled fields", draws.len() as f64 / self.resamples as f64)?;
            // Blocks wrap round, so that fields near the ends are drawn as often as the others.
            let starts: Vec<usize> =
                (0..fields.div_ceil(block)).map(|_| rng.random_range(0..fields)).collect();
            let runs = (0..fields).map(|i| Run {
                key: i as i64,
                ..samples.runs[(starts[i / block] + i % block) % fields].clone()
            });
            draws.push(measure(&fit.refit(&samples.subset(runs, |_| true, &samples.values), &settings)?)?);
        }
        let original = measure(fit)?;
        let [mean, variance, eigenvalues] = [0, 1, 2].map(|part| {
            let interval = |(i, &estimate): (usize, &f64)| {
                let mut values: Vec<f64> =
                    draws.iter().map(|draw| draw[part].get(i).copied().unwrap_or(0.0)).collect();
                values.sort_by(f64::total_cmp);
                Interval {
                    estimate,
                    lower: quantile(&values, 0.5 - 0.5 * self.confidence),
                    upper: quantile(&values, 0.5 + 0.5 * self.confidence),
                }
            };
            original[part].iter().enumerate().map(interval).collect()
        });
        Ok(Intervals { mean, variance, eigenvalues })
    }
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    let position = (share * (sorted.len() + 1) as f64 - 1.0).clamp(0.0, (sorted.len() - 1) as f64);
    let below = sorted[position.floor() as usize];
    let above = sorted[position.ceil() as usize];
    below + position.fract() * (above - below)
}
