//! What samples show that a fit should know of: a seasonal cycle, a trend, or skewness.

use std::f64::consts::TAU;

use sphericov::{Mean, Samples};

use sphericov_io::Dataset;
use sphericov_predict::Preparation;

use crate::describe::short;
use crate::{FitOptions, Result, Transform};

/// The samples that are enough to see a trend in.
const TREND_SAMPLES: usize = 100_000;
/// A trend is worth a warning if it is this many standard errors, and this share of the residual variance.
const TREND: (f64, f64) = (3.0, 0.05);
/// The samples in each patch of places that gets a cycle of its own.
const PATCH: usize = 400;
/// A cycle is modelled if it explains this share of the variance in years that it was not fitted to.
const CYCLE: f64 = 0.05;

/// What the options should perhaps have asked for, given the samples, those as prepared, and their mean.
pub(crate) fn doubts(
    mean: &Mean,
    data: &Dataset,
    samples: &Samples,
    prepared: &Samples,
    preparation: &Preparation,
    options: &FitOptions,
) -> Result<Vec<String>> {
    let mut doubts = Vec::new();
    if !options.trend {
        doubts.extend(trend(mean, prepared)?);
    }
    let is_plain =
        options.transform.is_none() && preparation.transform().is_none() && preparation.period().is_none();
    if is_plain && options.predictor && !preparation.is_latent() && Transform::suggested(samples).is_some() {
        doubts.push("the values are skewed and never negative, which a Gaussian model suits badly; try --transform auto".into());
    }
    if options.cycles.is_none() && !mean.is_seasonal() && options.centering == sphericov::Centering::Residual
    {
        let seasons = Vec::from_iter(samples.fields().map(|field| field.season()));
        let is_annual = sphericov::internal::most_harmonics(1, &seasons) > 0 && has_seasons(samples);
        let is_daily =
            data.keys().clock().map_or(Ok(false), |clock| Preparation::has_daily_cycle(prepared, clock))?;
        for cycle in [(is_annual, "seasonal"), (is_daily, "daily")].into_iter().filter(|own| own.0) {
            doubts.push(format!("the values have a {} cycle, which is taken for covariance; --deseasonalize puts it in the mean, and --no-seasons says that this is meant", cycle.1));
        }
    }
    Ok(doubts)
}

/// A warning if the residuals from a mean rise or fall over the record.
fn trend(mean: &Mean, samples: &Samples) -> Result<Option<String>> {
    if !samples.is_series() || samples.fields().len() < 12 {
        return Ok(None);
    }
    let stride = samples.sample_count().div_ceil(TREND_SAMPLES);
    let some = samples.filter(|row| row % stride == 0)?;
    let residuals = mean.residuals(&some)?;
    let average =
        |field: &sphericov::Field| residuals[field.rows()].iter().sum::<f64>() / field.rows().len() as f64;
    let averages: Vec<f64> = some.fields().map(|field| average(&field)).collect();
    let count = averages.len() as f64;
    let middle = some.fields().map(|field| field.key() as f64).sum::<f64>() / count;
    let times: Vec<f64> = some.fields().map(|field| field.key() as f64 - middle).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let slope = dot(&times, &averages) / dot(&times, &times);
    let level = averages.iter().sum::<f64>() / count;
    let left: Vec<f64> =
        averages.iter().zip(&times).map(|(average, time)| average - level - slope * time).collect();
    // An autocorrelation ρ leaves n (1 − ρ) / (1 + ρ) independent steps.
    let rho = (dot(&left[1..], &left) / dot(&left, &left)).max(0.0);
    let independent = (count * (1.0 - rho) / (1.0 + rho) - 2.0).max(0.0);
    let explained = slope * slope * dot(&times, &times);
    let is_clear = explained * independent > TREND.0.powi(2) * dot(&left, &left);
    let is_large = explained / count > TREND.1 * dot(&residuals, &residuals) / residuals.len() as f64;
    Ok((is_clear && is_large).then(|| {
        format!(
            "the values change by about {} over the record, which is taken for covariance; --trend models it",
            short(slope * (times[times.len() - 1] - times[0]))
        )
    }))
}

/// Sums for the regression of one patch on 1, cos and sin of the season.
#[derive(Default, Clone, Copy)]
struct SeasonSums {
    /// Σ x xᵀ for x = (1, cos, sin, value).
    products: [[f64; 4]; 4],
}

impl SeasonSums {
    /// The coefficients of the first `terms` terms, by Gauss–Seidel with a ridge of one sample.
    fn fit(&self, terms: usize) -> [f64; 3] {
        let mut beta = [0.0; 3];
        for term in (0..terms).cycle().take(20 * terms) {
            let row = &self.products[term];
            let others: f64 =
                (0..3).filter(|&other| other != term).map(|other| row[other] * beta[other]).sum();
            beta[term] = (row[3] - others) / (row[term] + 1.0);
        }
        beta
    }

    fn squared_error(&self, beta: [f64; 3]) -> f64 {
        let x = [beta[0], beta[1], beta[2], -1.0];
        (0..16).map(|entry| x[entry / 4] * self.products[entry / 4][entry % 4] * x[entry % 4]).sum()
    }
}

/// Whether an annual wave, fitted patch by patch to alternate years, predicts the other years.
pub(crate) fn has_seasons(samples: &Samples) -> bool {
    let Some(seasons) = samples.fields().map(|field| field.season()).collect::<Option<Vec<f64>>>() else {
        return false;
    };
    let ranks = samples.spatial_ranks();
    let visits = samples.visits();
    let mut means = vec![0.0; ranks.len()];
    for field in samples.fields() {
        field
            .place_indices()
            .iter()
            .zip(field.values())
            .for_each(|(&place, value)| means[place as usize] += value / f64::from(visits[place as usize]));
    }
    let overall = samples.values().iter().sum::<f64>() / samples.sample_count() as f64;
    let patch = (PATCH * ranks.len()).div_ceil(samples.sample_count());
    let mut sums = vec![[SeasonSums::default(); 2]; ranks.len().div_ceil(patch)];
    let mut year = 0;
    for (index, field) in samples.fields().enumerate() {
        // Years count from the season of the first field, so that each is whole.
        let phase = |index: usize| (seasons[index] - seasons[0] + 1e-2).rem_euclid(1.0);
        year += usize::from(index > 0 && phase(index) < phase(index - 1));
        let (sin, cos) = (TAU * seasons[index]).sin_cos();
        for (&place, value) in field.place_indices().iter().zip(field.values()) {
            let place = place as usize;
            let x = [1.0, cos, sin, value - if visits[place] >= 4 { means[place] } else { overall }];
            let products = &mut sums[ranks[place] as usize / patch][year % 2].products;
            (0..16).for_each(|entry| products[entry / 4][entry % 4] += x[entry / 4] * x[entry % 4]);
        }
    }
    let held_out = |terms: usize| {
        sums.iter()
            .map(|[even, odd]| even.squared_error(odd.fit(terms)) + odd.squared_error(even.fit(terms)))
            .sum::<f64>()
    };
    year > 0 && held_out(3) < (1.0 - CYCLE) * held_out(1)
}
