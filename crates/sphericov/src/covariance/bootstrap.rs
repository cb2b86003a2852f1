//! Intervals from resampled fields.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sphere_core::Points;

use super::smoothed::Smoothed;
use crate::config::monitor::Monitor;
use crate::config::settings::{Settings, resource_setters};
use crate::data::samples::Run;
use crate::error::{check_dimension, check_option};
use crate::{Covariance, Domain, Result, Samples};

/// Resamples whole fields, or blocks of consecutive ones in a time series.
///
/// The paper's estimator is refitted with its operators and penalties held fixed, so its intervals show sampling
/// variation and not the bias of smoothing. The automatic estimate also redraws what its priors hold, which allows for
/// that bias.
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
    pub(super) confidence: f64,
    block: Option<usize>,
    pub(super) modes: usize,
    pub(super) domain: Domain,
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
            tolerance: Some(fit.tolerance().max(1e-2)),
            monitor: Monitor::default(),
            ..self.settings.beside(samples)?
        };

        let modes = (self.modes > 0).then(|| fit.modes(self.domain)).transpose()?;
        let eigenvalues =
            modes.iter().flat_map(|modes| modes.eigenvalues()).take(self.modes).copied().collect();
        let original = [fit.mean().values(points)?, fit.variance(points)?, eigenvalues];
        let resamples = Resamples { bootstrap: self, samples, block };
        let [mean, variance, eigenvalues] = match fit.papers() {
            Some(papers) => self.refit(fit, papers, &resamples, points, original, &settings)?,
            None => self.redraw(fit, &resamples, points, original, &settings)?,
        };
        Ok(Intervals { mean, variance, eigenvalues })
    }

    /// Percentiles over refits of the paper's estimator.
    fn refit(
        &self,
        fit: &Covariance,
        papers: &Smoothed,
        resamples: &Resamples,
        points: &Points,
        original: Measures,
        settings: &Settings,
    ) -> Result<[Vec<Interval>; 3]> {
        let is_regional = self.domain == Domain::Sampled && self.modes > 0;
        let region = is_regional.then(|| fit.quadrature(self.domain, &papers.centres)).transpose()?;
        let draws = resamples.map(|fields, _| {
            let refit = papers.refit(&resamples.samples_of(fields), settings)?;
            let modes = &refit.projection()?.modes;
            let eigenvalues = match &region {
                Some((nodes, weights)) => modes.over(nodes, weights)?.eigenvalues,
                None => modes.eigenvalues.clone(),
            };
            Ok([refit.mean.values(points)?, modes.variance(points)?, eigenvalues])
        })?;
        Ok(intervals(&original, &draws, |_, _, mut values| {
            values.sort_by(f64::total_cmp);
            [-0.5, 0.5].map(|side| quantile(&values, 0.5 + side * self.confidence))
        }))
    }
}

/// The mean and the variance at some points, and the leading eigenvalues.
pub(super) type Measures = [Vec<f64>; 3];

/// An interval for each measure. `ends` is told which of the three kinds it is, its position, and its draws.
pub(super) fn intervals(
    original: &Measures,
    draws: &[Measures],
    ends: impl Fn(usize, usize, Vec<f64>) -> [f64; 2],
) -> [Vec<Interval>; 3] {
    [0, 1, 2].map(|part| {
        let interval = |(i, &estimate): (usize, &f64)| {
            let [lower, upper] =
                ends(part, i, draws.iter().map(|draw| draw[part].get(i).copied().unwrap_or(0.0)).collect());
            Interval { estimate, lower, upper }
        };
        original[part].iter().enumerate().map(interval).collect()
    })
}

pub(super) struct Resamples<'a> {
    bootstrap: &'a Bootstrap,
    pub samples: &'a Samples,
    block: usize,
}

impl Resamples<'_> {
    pub fn pulse(&self) -> impl Fn(f64) -> std::ops::ControlFlow<()> + use<> {
        let monitor = self.bootstrap.settings.monitor.clone();
        move |done| {
            monitor
                .report("fitting the model", done)
                .map_or(std::ops::ControlFlow::Break(()), std::ops::ControlFlow::Continue)
        }
    }

    /// Measures each resample, from the positions of its fields.
    pub fn map(
        &self,
        measure: impl Fn(&[usize], &mut ChaCha8Rng) -> Result<Measures>,
    ) -> Result<Vec<Measures>> {
        let (Bootstrap { resamples, settings, .. }, block, fields) =
            (self.bootstrap, self.block, self.samples.runs.len());
        let mut rng = ChaCha8Rng::seed_from_u64(settings.seed);
        let draw = |done: usize| {
            settings.monitor.report("refitting to resampled fields", done as f64 / *resamples as f64)?;
            // Blocks wrap round, so that fields near the ends are drawn as often as the others.
            let starts: Vec<usize> =
                (0..fields.div_ceil(block)).map(|_| rng.random_range(0..fields)).collect();
            measure(
                &(0..fields).map(|i| (starts[i / block] + i % block) % fields).collect::<Vec<_>>(),
                &mut rng,
            )
        };
        (0..*resamples).map(draw).collect()
    }

    pub fn samples_of(&self, fields: &[usize]) -> Samples {
        let runs =
            fields.iter().zip(0..).map(|(&field, key)| Run { key, ..self.samples.runs[field].clone() });
        self.samples.subset(runs, |_| true, &self.samples.values)
    }
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    let position = (share * (sorted.len() + 1) as f64 - 1.0).clamp(0.0, (sorted.len() - 1) as f64);
    let below = sorted[position.floor() as usize];
    let above = sorted[position.ceil() as usize];
    below + position.fract() * (above - below)
}
