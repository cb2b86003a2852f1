//! Eigenfunctions of the projected covariance, and the scores of fields on them.

use faer::{Mat, MatRef};

use rkhs_solve::dense;
use sphere_core::Points;
use sphere_gp::Process;

use crate::Result;
use crate::basis::expansion::Expansion;
use crate::data::places::evenly_spaced;
use crate::format2::amplitude::Amplitude;

/// The area over which modes are orthonormal.
///
/// [`Modes`] has an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Domain {
    /// The [`Region`](crate::Region) around the samples. Only on S².
    #[default]
    Sampled,
    /// The whole sphere.
    Sphere,
}

/// Eigenfunctions of a covariance, orthonormal by area in steradians, by decreasing eigenvalue.
///
/// Each is positive at the sampled place where it is largest in size.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// // The samples are of twenty fields, each z or −z.
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).fit(&samples)?;
/// assert!(fit.modes(Domain::Sphere)?.variance_explained()[0] > 0.95);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Modes {
    pub(crate) functions: Expansion,
    /// Under raw centering, the mean and how much of it each mode holds besides.
    pub(crate) mean_part: Option<(Expansion, Vec<f64>)>,
    pub(crate) eigenvalues: Vec<f64>,
    pub(crate) unresolved: Unresolved,
    /// What every function is multiplied by: in format 2 an amplitude, and since then an envelope, held as its log.
    pub(crate) amplitude: Option<Amplitude>,
    pub(crate) envelope: Option<Expansion>,
}

/// The mean variance that belongs to no mode, and the area of the domain.
#[derive(Debug, Clone, Copy, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Unresolved {
    pub variance: f64,
    pub area: f64,
}

sphere_core::checked_serde!(
    Modes,
    |modes| modes.eigenvalues.len() == modes.functions.count()
        && modes.eigenvalues.iter().all(|x| x.is_finite() && *x > 0.0)
        && modes
            .mean_part
            .as_ref()
            .is_none_or(|(mean, shares)| mean.count() == 1 && shares.len() == modes.eigenvalues.len()),
    {
        functions: Expansion,
        mean_part: Option<(Expansion, Vec<f64>)>,
        eigenvalues: Vec<f64>,
        #[serde(default)]
        unresolved: Unresolved,
        #[serde(default)]
        amplitude: Option<Amplitude>,
        #[serde(default)]
        envelope: Option<Expansion>,
    }
);

impl Unresolved {
    /// What some modes leave of the variances at the nodes of a quadrature rule.
    pub fn beyond(modes: &Modes, variances: &[f64], weights: &[f64]) -> Self {
        let area: f64 = weights.iter().sum();
        let left = dense::dot(variances, weights) - modes.eigenvalues.iter().sum::<f64>();
        Self { variance: left.max(0.0) / area, area }
    }
}

/// A field's coefficient on one mode, as far as its samples tell.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).fit(&samples)?;
/// let scores = fit.scores(&fit.modes(Domain::Sphere)?, &samples, 1)?;
/// assert!(scores[0][0].value * scores[1][0].value < 0.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The best linear prediction.
    pub value: f64,
    /// Its standard error, taking the model as true.
    pub standard_error: f64,
}

impl Modes {
    pub(crate) fn new(
        functions: Expansion,
        mean_part: Option<(Expansion, Vec<f64>)>,
        eigenvalues: Vec<f64>,
    ) -> Self {
        Self {
            functions,
            mean_part,
            eigenvalues,
            unresolved: Unresolved::default(),
            amplitude: None,
            envelope: None,
        }
    }

    /// The variance of each mode's score. All are positive.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// Each mode's share of the variance over the domain.
    pub fn variance_explained(&self) -> Vec<f64> {
        let total = self.eigenvalues.iter().sum::<f64>() + self.unresolved.variance * self.unresolved.area;
        self.eigenvalues.iter().map(|x| x / total).collect()
    }

    /// The first `count` modes, or all if there are fewer, with a row for each point.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn values(&self, points: &Points, count: usize) -> Result<Mat<f64>> {
        let count = count.min(self.eigenvalues.len());
        let mut values = self.functions.leading(points, count)?;
        if let Some((mean, shares)) = &self.mean_part {
            dense::add_product(
                values.as_mut(),
                1.0,
                mean.values(points)?.as_ref(),
                dense::column(&shares[..count]).transpose(),
            );
        }
        if let Some(amplitude) = &self.amplitude {
            values.row_iter_mut().zip(amplitude.at(points)?).for_each(|(mut row, s)| row *= s);
        }
        if let Some(envelope) = &self.envelope {
            let logs = envelope.values(points)?;
            values
                .row_iter_mut()
                .zip(logs.col(0).iter())
                .for_each(|(mut row, &log)| row *= Process::envelope(log));
        }
        Ok(values)
    }

    /// All modes, each times the root of its eigenvalue.
    pub(crate) fn scaled_values(&self, points: &Points) -> Result<Mat<f64>> {
        let mut values = self.values(points, usize::MAX)?;
        values.col_iter_mut().zip(&self.eigenvalues).for_each(|(mut column, x)| column *= x.sqrt());
        Ok(values)
    }

    pub(crate) fn variance(&self, points: &Points) -> Result<Vec<f64>> {
        let mean = self
            .mean_part
            .as_ref()
            .map(|(mean, shares)| Ok::<_, crate::Error>((mean.values(points)?, shares)))
            .transpose()?;
        self.functions.reduce(points, |i, row| {
            let extra = |k: usize| mean.as_ref().map_or(0.0, |(mean, shares)| mean[(i, 0)] * shares[k]);
            self.eigenvalues.iter().enumerate().map(|(k, x)| x * (row[k] + extra(k)).powi(2)).sum()
        })
    }

    /// The first `count` scores of one field, from its residuals and the variance of their noise at some points.
    pub(super) fn scores(
        &self,
        points: &Points,
        residuals: &[f64],
        noise: &[f64],
        count: usize,
    ) -> Result<Vec<Score>> {
        /// A share of the variance that is always allowed for as noise, since no estimate fits new fields exactly.
        const LEAST_NOISE: f64 = 1e-4;
        let values = self.scaled_values(points)?;
        let least = (LEAST_NOISE * values.squared_norm_l2() / values.nrows() as f64).max(1e-300);
        let weights: Vec<f64> =
            noise.iter().map(|noise| 1.0 / (noise + self.unresolved.variance).max(least)).collect();
        // For y = F·z + noise with z standard normal, z | y has precision P = I + FᵀF/σ² and mean P⁻¹Fᵀy/σ².
        let mut precision = dense::weighted_gram(values.as_ref(), &weights);
        (0..precision.nrows()).for_each(|k| precision[(k, k)] += 1.0);
        let mut solved = Mat::identity(precision.nrows(), count + 1);
        dense::set_product(
            solved.subcols_mut(count, 1),
            1.0,
            values.transpose(),
            dense::column(&residuals.iter().zip(&weights).map(|(x, weight)| x * weight).collect::<Vec<_>>()),
        );
        dense::solve_factored(dense::cholesky(precision.as_ref())?.as_ref(), solved.as_mut());
        let score = |(k, x): (usize, &f64)| Score {
            value: x.sqrt() * solved[(k, count)],
            standard_error: (x * solved[(k, k)]).sqrt(),
        };
        Ok(self.eigenvalues[..count].iter().enumerate().map(score).collect())
    }

    /// The same modes, each positive where it is largest in size among some places.
    pub(crate) fn signed(&self, places: &Points) -> Result<Self> {
        let values = self.values(&places.select(evenly_spaced(places.len(), 10_000)), usize::MAX)?;
        let sign = |k: usize| peak_sign(values.col_as_slice(k));
        let signs = Mat::from_fn(values.ncols(), values.ncols(), |j, k| if j == k { sign(k) } else { 0.0 });
        Ok(self.combine(signs.as_ref(), self.eigenvalues.clone()))
    }

    /// The combinations of these modes in the columns of `weights`.
    pub(crate) fn combine(&self, weights: MatRef<f64>, eigenvalues: Vec<f64>) -> Self {
        let shares = |shares: &[f64]| {
            dense::product(weights.transpose(), dense::column(shares)).col_as_slice(0).to_vec()
        };
        Self {
            functions: self.functions.combine(weights),
            mean_part: self.mean_part.as_ref().map(|(mean, old)| (mean.clone(), shares(old))),
            eigenvalues,
            unresolved: self.unresolved,
            amplitude: self.amplitude.clone(),
            envelope: self.envelope.clone(),
        }
    }

    /// The modes of the same covariance under a quadrature rule.
    pub(crate) fn over(&self, nodes: &Points, weights: &[f64]) -> Result<Self> {
        // The covariance is F·Fᵀ, whose eigenfunctions are F·V/√λ for the eigenpairs of the Gram matrix of F.
        let gram = dense::weighted_gram(self.scaled_values(nodes)?.as_ref(), weights);
        let (mut eigenvalues, vectors) = dense::eigen(gram.as_ref())?;
        eigenvalues.truncate(significant(&eigenvalues, 1e-9));
        let weights = Mat::from_fn(vectors.nrows(), eigenvalues.len(), |j, k| {
            vectors[(j, k)] * (self.eigenvalues[j] / eigenvalues[k]).sqrt()
        });
        Ok(self.combine(weights.as_ref(), eigenvalues))
    }
}

/// The sign of the value that is largest in size.
pub(crate) fn peak_sign(values: &[f64]) -> f64 {
    values.iter().fold(0f64, |peak, &x| if x.abs() > peak.abs() { x } else { peak }).signum()
}

/// How many leading eigenvalues are above rounding and hold all but `share` of the positive ones' sum.
pub(crate) fn significant(eigenvalues: &[f64], share: f64) -> usize {
    let peak = eigenvalues.iter().fold(0.0, |peak, x| x.abs().max(peak));
    let positive = &eigenvalues[..eigenvalues.partition_point(|&x| x > 1e-13 * peak)];
    let mut spare = share * positive.iter().sum::<f64>();
    let dropped = positive.iter().rev().take_while(|&&x| {
        spare -= x;
        spare > 0.0
    });
    positive.len() - dropped.count()
}
