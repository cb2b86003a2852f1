//! The sampling errors of modes.
//!
//! In the basis of the modes, the estimate of the covariance is off by a symmetric matrix E with independent entries,
//!
//! Var E_jk = (1 + δ_jk)·λ_j·λ_k / (1 + n_jk·h_j·h_k).
//!
//! n_jk is the number of fields that count as independent for those two scores, and h_j is the share of a score's variance
//! that one field's samples reveal. With h = 1 this is the law behind North's rule of thumb. Draws of E carry it over to
//! eigenvalues, shares and patterns, rotated or not.

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rkhs_solve::dense::{self, product};
use sphere_core::Points;
use statrs::distribution::{ContinuousCDF, Normal};

use super::modes::ModeAnalysis;
use super::varimax;
use crate::data::places::shuffled;
use crate::error::check_option;
use crate::{Interval, Result};

const DRAWS: usize = 200;
/// The designs over which h is averaged, and the most samples in each.
const DESIGNS: (u64, usize) = (8, 300);
/// Half the width of a 95% interval, in standard deviations.
const REACH: f64 = 1.96;
/// Two equal eigenvalues are estimated this many standard deviations apart in one record of twenty: √(−2·ln 0.05).
const APART: f64 = 2.45;
/// An eigenvalue is above the noise if it is this many times its standard deviation.
const CLEAR: f64 = 3.0;
/// A rotated pattern is distinct if this share of its draws have at least this congruence with it.
const STABLE: (f64, f64) = (0.95, 0.9);

/// One mode's size with 95% intervals, and whether it can be told from others. [`ModeAnalysis`] has an example.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ModeSummary {
    /// The variance of its score.
    pub eigenvalue: Interval,
    /// Its share of the variance over the domain.
    pub share: Interval,
    /// Whether another record would give the same pattern, and not a mixture with its neighbours.
    pub is_distinct: bool,
    /// Whether the samples show it beyond their noise.
    pub is_above_noise: bool,
}

/// The sampling errors of the leading modes. [`ModeAnalysis`] has an example.
#[derive(Debug, Clone)]
pub struct ModeErrors<'a> {
    analysis: &'a ModeAnalysis<'a>,
    summaries: Vec<ModeSummary>,
    /// For each leading mode: how its draws depart from it along the plain modes, a column each.
    departures: Vec<Mat<f64>>,
    /// And the share of the variance beyond those modes that is in the error of its pattern.
    beyond: Vec<f64>,
}

impl ModeAnalysis<'_> {
    /// h for each plain mode that matters, in a field of so many samples in the domain.
    fn revealed(&self, samples: f64) -> Result<Vec<f64>> {
        let (fit, count, places) = (self.fit, self.integrals.ncols(), &self.places.0);
        let eigenvalues = &self.plain.eigenvalues[..count];
        let Some(process) = fit.process() else {
            // Smoothed products take all the rest of the field for noise.
            let variance = self.cells.mean(&fit.variance(&self.cells.centres)?) + fit.noise_variance();
            let noise = variance * self.cells.areas.iter().sum::<f64>() / samples;
            return Ok(eigenvalues.iter().map(|value| value / (value + noise)).collect());
        };
        let (size, mut shares) =
            ((samples.ceil() as usize).clamp(1, DESIGNS.1).min(places.len()), vec![0.0; count]);
        for seed in 0..DESIGNS.0 {
            // h = λ·φᵀC⁻¹φ, for the covariance C of the samples.
            let points = places.select(shuffled(places.len(), seed).into_iter().take(size));
            let mut covariance = process.covariance(&points, &points, 0)?;
            process
                .noise_at(&points)?
                .into_iter()
                .enumerate()
                .for_each(|(i, noise)| covariance[(i, i)] += noise);
            let mut white = self.plain.values(&points, count)?;
            dense::solve_lower(dense::cholesky(covariance.as_ref())?.as_ref(), white.as_mut());
            for (k, share) in shares.iter_mut().enumerate() {
                *share += (eigenvalues[k] * white.col(k).squared_norm_l2()).min(1.0) / DESIGNS.0 as f64;
            }
        }
        // The odds of h grow with the number of samples.
        Ok(shares.into_iter().map(|h| h * samples / (h * samples + (1.0 - h) * size as f64)).collect())
    }

    /// 1 + n_jk·h_j·h_k.
    fn information(&self, fields: usize, samples: usize) -> Result<Mat<f64>> {
        let revealed = self.revealed(self.places.1 * samples as f64 / fields as f64)?;
        let lags: Vec<Vec<f64>> = self
            .autoregressions(&self.integrals)?
            .iter()
            .map(|own| own.correlations(fields.min(2000)))
            .collect();
        Ok(Mat::from_fn(revealed.len(), revealed.len(), |j, k| {
            // Neighbouring steps share only what their samples reveal of a score.
            let both = revealed[j] * revealed[k];
            let repeats = 1.0 + 2.0 * both * dense::dot(&lags[j][1..], &lags[k][1..]).max(0.0);
            1.0 + (fields - 1) as f64 * both / repeats
        }))
    }

    /// The leading loadings of a covariance matrix in the basis of the plain modes, each matched to one of `own`.
    fn loadings_like(&self, matrix: &Mat<f64>, own: &Mat<f64>) -> Result<Mat<f64>> {
        let (values, vectors) = dense::eigen(matrix.as_ref())?;
        let mut found =
            Mat::from_fn(own.nrows(), self.count, |j, k| vectors[(j, k)] * values[k].max(0.0).sqrt());
        let mut order = Vec::from_iter(0..self.count);
        if self.rotation.is_some() {
            let at_cells = product(self.integrals.as_ref(), found.as_ref());
            found =
                product(found.as_ref(), varimax::rotation(at_cells.as_ref(), &self.cells.areas)?.as_ref());
            for k in 0..self.count {
                let likeness =
                    |i: &usize| congruence(own.col_as_slice(k), found.col_as_slice(order[*i])).abs();
                let best = (k..self.count).max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or(k);
                order.swap(k, best);
            }
        }
        let sign = |k: usize| dense::dot(own.col_as_slice(k), found.col_as_slice(order[k])).signum();
        let signs = Vec::from_iter((0..self.count).map(sign));
        Ok(Mat::from_fn(own.nrows(), self.count, |j, k| signs[k] * found[(j, order[k])]))
    }

    /// The errors of an estimate that was fitted to so many fields, with so many samples in all.
    ///
    /// They take the model as true, and the fields as independent unless it has lags.
    ///
    /// # Errors
    /// If there are no fields, or fewer samples than fields.
    pub fn errors(&self, fields: usize, samples: usize) -> Result<ModeErrors<'_>> {
        check_option(
            "the number of fields",
            "from 1 to that of the samples",
            fields as f64,
            (1..=samples).contains(&fields),
        )?;
        let (information, eigenvalues) = (self.information(fields, samples)?, &self.plain.eigenvalues);
        let (size, shares) = (information.nrows(), self.modes().variance_explained());
        let own = Mat::from_fn(size, self.count, |j, k| {
            let turn = self.rotation.as_ref().filter(|_| j < self.count);
            eigenvalues[j].sqrt() * turn.map_or(f64::from(j == k), |turn| turn[(j, k)])
        });
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let mut draws = Vec::new();
        for _ in 0..DRAWS {
            let mut matrix = Mat::zeros(size, size);
            for (j, k) in (0..size).flat_map(|j| (0..=j).map(move |k| (j, k))) {
                let (diagonal, white) =
                    (f64::from(j == k), Normal::standard().inverse_cdf(rng.random_range(1e-9..1.0)));
                let sd = ((1.0 + diagonal) / information[(j, k)]).sqrt();
                matrix[(j, k)] = (eigenvalues[j] * eigenvalues[k]).sqrt() * (diagonal + sd * white);
            }
            let change: f64 = (0..size).map(|j| matrix[(j, j)] - eigenvalues[j]).sum();
            draws.push((self.loadings_like(&matrix, &own)?, change));
        }
        let relative = |j: usize| (2.0 / information[(j, j)]).sqrt();
        let is_apart = |j: usize| {
            j + 1 >= size
                || (eigenvalues[j] / eigenvalues[j + 1]).ln() > APART * relative(j).hypot(relative(j + 1))
        };
        let summary = |k: usize| {
            let (value, share) = (self.modes().eigenvalues[k], shares[k]);
            let spread = |departure: &dyn Fn(f64, f64) -> f64| {
                let each =
                    draws.iter().map(|(drawn, change)| departure(drawn.col(k).squared_norm_l2(), *change));
                (each.map(|x| x * x).sum::<f64>() / DRAWS as f64).sqrt()
            };
            // An eigenvalue's interval is even in its log, and a share's in its log odds.
            let of_value = spread(&|drawn, _| drawn / value - 1.0);
            let rest = (value / share - value).max(1e-9 * value);
            let of_odds = spread(&|drawn, change| drawn / value - 1.0 - (change - drawn + value) / rest);
            let [lower, upper] = [-REACH, REACH].map(|reach| value * (reach * of_value).exp());
            let [least, most] =
                [-REACH, REACH].map(|reach| 1.0 / (1.0 + rest / value * (-reach * of_odds).exp()));
            let is_like =
                |draw: &&(Mat<f64>, f64)| congruence(own.col_as_slice(k), draw.0.col_as_slice(k)) > STABLE.1;
            ModeSummary {
                eigenvalue: Interval { estimate: value, lower, upper },
                share: Interval { estimate: share, lower: least.min(share), upper: most.max(share) },
                is_distinct: match self.rotation {
                    Some(_) => draws.iter().filter(is_like).count() as f64 >= STABLE.0 * DRAWS as f64,
                    None => is_apart(k) && (k == 0 || is_apart(k - 1)),
                },
                is_above_noise: CLEAR * of_value.max(relative(k)) < 1.0,
            }
        };
        let departure = |k: usize| Mat::from_fn(size, DRAWS, |j, draw| draws[draw].0[(j, k)] - own[(j, k)]);
        Ok(ModeErrors {
            analysis: self,
            summaries: (0..self.count).map(summary).collect(),
            departures: (0..self.count).map(departure).collect(),
            beyond: (0..self.count).map(|k| 1.0 / information[(k, size - 1)]).collect(),
        })
    }
}

/// The cosine of the angle between two patterns.
fn congruence(a: &[f64], b: &[f64]) -> f64 {
    dense::dot(a, b) / (dense::dot(a, a) * dense::dot(b, b)).sqrt().max(f64::MIN_POSITIVE)
}

impl ModeErrors<'_> {
    /// One for each leading mode.
    pub fn summaries(&self) -> &[ModeSummary] {
        &self.summaries
    }

    /// For each leading mode, its pattern at some points with a 95% interval. A pattern is what one standard deviation of
    /// the score adds to the field.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn patterns(&self, points: &Points) -> Result<Vec<Vec<Interval>>> {
        const CHUNK: usize = 4096;
        let (analysis, mut all) = (self.analysis, vec![Vec::new(); self.summaries.len()]);
        for first in (0..points.len()).step_by(CHUNK) {
            let points = points.select(first..points.len().min(first + CHUNK));
            let plain = analysis.plain.values(&points, analysis.integrals.ncols())?;
            let (leading, variances) =
                (analysis.modes().values(&points, all.len())?, analysis.fit.variance(&points)?);
            let rest = |i: usize| {
                let each =
                    plain.row(i).iter().zip(&analysis.plain.eigenvalues).map(|(x, value)| value * x * x);
                (variances[i] - each.sum::<f64>()).max(0.0)
            };
            for (k, all) in all.iter_mut().enumerate() {
                let departures = product(self.departures[k].transpose(), plain.transpose());
                all.extend((0..points.len()).map(|i| {
                    let estimate = self.summaries[k].eigenvalue.estimate.sqrt() * leading[(i, k)];
                    let sd = (departures.col(i).squared_norm_l2() / DRAWS as f64 + self.beyond[k] * rest(i))
                        .sqrt();
                    Interval { estimate, lower: estimate - REACH * sd, upper: estimate + REACH * sd }
                }));
            }
        }
        Ok(all)
    }
}
