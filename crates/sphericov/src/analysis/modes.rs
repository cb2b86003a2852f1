//! The leading modes within a box, their rotation, and how their scores vary in time.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense::{self, product};
use sphere_core::Points;

use super::autoregression::Autoregression;
use super::cells::PooledCells;
use super::varimax;
use crate::covariance::modes::peak_sign;
use crate::data::places::at_most;
use crate::data::window::Window;
use crate::error::{check_dimension, check_option};
use crate::{Covariance, Domain, Error, Modes, Region, Result};

/// The cells of the integrals behind autocorrelations.
const CELLS: usize = 400;
/// The most centres that the nodes over the whole sphere follow.
const CENTRES: usize = 500;
/// The lags that are taken from the automatic estimate, which has them all, unless it was fitted with more.
const LAGS: usize = 48;
/// The modes beyond the leading ones that their errors are made of.
const SPARE: usize = 30;

/// The options of a [`ModeAnalysis`], which has an example.
#[derive(Debug, Clone, Copy)]
pub struct ModeParams {
    pub(super) count: usize,
    domain: Domain,
    within: Option<[f64; 4]>,
    pub(super) varimax: bool,
}

/// The leading modes of a covariance, with their [errors](ModeAnalysis::errors) and spectra.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::series(2)?;
/// # for (i, place) in Points::fibonacci(1200).iter().enumerate() {
/// #     samples.push(i as i64 % 60, place, (0.6 * (i % 60) as f64).cos() * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// // Sixty steps of 20 samples each, of the field z·cos(0.6·t).
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).penalty(0.01).lags(2).fit(&samples)?;
/// let analysis = ModeAnalysis::params().count(1).within([0.0, 90.0, -180.0, 180.0]).run(&fit)?;
/// assert!(analysis.errors(60, 1200)?.summaries()[0].is_distinct);
/// let density = &analysis.spectra(&[0.6 / std::f64::consts::TAU, 0.4])?[0];
/// assert!(density[0] > 20.0 * density[1]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct ModeAnalysis<'a> {
    pub(super) fit: &'a Covariance,
    pub(super) count: usize,
    /// Before any rotation, and after it.
    pub(super) plain: Modes,
    modes: Modes,
    /// The leading patterns as combinations of the plain ones, each for one standard deviation of its score.
    pub(super) rotation: Option<Mat<f64>>,
    /// The sampled places in the box, and their share of all.
    pub(super) places: (Points, f64),
    pub(super) cells: PooledCells,
    /// The integral of each plain mode that matters over each cell.
    pub(super) integrals: Mat<f64>,
}

impl ModeParams {
    /// Sets how many modes lead; 5 by default.
    pub fn count(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// Sets the area over which they are orthonormal; the sampled region by default.
    pub fn domain(self, domain: Domain) -> Self {
        Self { domain, ..self }
    }

    /// Takes only the part of the sampled region within a box: its south, north, west and east edges in degrees.
    pub fn within(self, edges: impl Into<Option<[f64; 4]>>) -> Self {
        Self { within: edges.into(), ..self }
    }

    /// Rotates the leading modes by Kaiser's varimax. Their scores stay uncorrelated, but they are no longer orthogonal.
    pub fn varimax(self, varimax: bool) -> Self {
        Self { varimax, ..self }
    }

    /// The sampled places that count, and a quadrature rule over the domain.
    pub(crate) fn rule(&self, fit: &Covariance) -> Result<(Points, (Points, Vec<f64>))> {
        let Some(edges) = self.within else {
            return Ok((
                fit.places().clone(),
                fit.quadrature(self.domain, &at_most(fit.centres(), CENTRES))?,
            ));
        };
        check_dimension(2, fit.dimension())?;
        let places = Window::new(edges)?.select(fit.places());
        if self.domain != Domain::Sampled {
            return Err(Error::Unsupported("modes within a box are over the sampled region, not the sphere"));
        } else if places.len() < 3 {
            return Err(Error::Unsupported("fewer than three sampled places lie within the box"));
        }
        let rule = Region::around(&places)?.quadrature();
        Ok((places, rule))
    }

    /// Finds the modes.
    ///
    /// # Errors
    /// If the box is impossible or holds no samples, or as [`Covariance::modes`].
    pub fn run<'a>(&self, fit: &'a Covariance) -> Result<ModeAnalysis<'a>> {
        let (places, (nodes, weights)) = self.rule(fit)?;
        let plain = match self.within {
            Some(_) => fit.modes_under((nodes.clone(), weights.clone()))?.signed(&places)?,
            None => fit.modes(self.domain)?,
        };
        let (all, cells) = (plain.eigenvalues.len(), PooledCells::new(&nodes, &weights, CELLS));
        let count = self.count.min(all);
        let at_nodes = plain.values(&nodes, count + SPARE)?;
        let (mut modes, mut rotation) = (plain.clone(), None);
        if self.varimax && count > 1 {
            let roots: Vec<f64> = plain.eigenvalues.iter().map(|value| value.sqrt()).collect();
            let loadings = Mat::from_fn(nodes.len(), count, |i, k| at_nodes[(i, k)] * roots[k]);
            let turn = varimax::rotation(loadings.as_ref(), &weights)?;
            let variance = |k: usize| (0..count).map(|j| (roots[j] * turn[(j, k)]).powi(2)).sum::<f64>();
            let mut order = Vec::from_iter(0..count);
            order.sort_by(|&a, &b| variance(b).total_cmp(&variance(a)));
            let turned = product(loadings.as_ref(), turn.as_ref());
            let signs = Vec::from_iter(order.iter().map(|&k| peak_sign(turned.col_as_slice(k))));
            let sorted = Mat::from_fn(count, count, |j, k| signs[k] * turn[(j, order[k])]);
            let mut variances = plain.eigenvalues.clone();
            variances.iter_mut().zip(order).for_each(|(own, k)| *own = variance(k));
            let mixing = Mat::from_fn(all, all, |j, k| match j.max(k) < count {
                true => roots[j] * sorted[(j, k)] / variances[k].sqrt(),
                false => f64::from(j == k),
            });
            (modes, rotation) = (plain.combine(mixing.as_ref(), variances), Some(sorted));
        }
        let share = places.len() as f64 / fit.places().len() as f64;
        let integrals = cells.integrals(&at_nodes);
        Ok(ModeAnalysis { fit, count, plain, modes, rotation, places: (places, share), cells, integrals })
    }
}

impl ModeAnalysis<'_> {
    /// The default options.
    pub fn params() -> ModeParams {
        ModeParams { count: 5, domain: Domain::Sampled, within: None, varimax: false }
    }

    /// All the modes. After a rotation, the eigenvalue of a leading one is the variance that it explains.
    pub fn modes(&self) -> &Modes {
        &self.modes
    }

    /// The number of leading modes, which is less than was asked for if there are no more.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The autoregression of each of some integrals of the field, whose weights on the cells are in columns, and last that
    /// of the field at a usual place.
    pub(super) fn autoregressions(&self, weights: &Mat<f64>) -> Result<Vec<Autoregression>> {
        let (fit, centres) = (self.fit, &self.cells.centres);
        let process = fit.process().filter(|process| process.has_lags());
        let at_lag = |lag: usize| {
            let matrix = match process {
                Some(process) => process.covariance(centres, centres, lag as i64)?,
                None => fit.lag(lag as i64)?.matrix(centres, centres)?,
            };
            let image = product(matrix.as_ref(), weights.as_ref());
            let each =
                (0..weights.ncols()).map(|k| dense::dot(weights.col_as_slice(k), image.col_as_slice(k)));
            let diagonal = Vec::from_iter(matrix.diagonal().column_vector().iter().copied());
            Ok(each.chain([self.cells.mean(&diagonal)]).collect())
        };
        let last = fit.max_lag().max(process.map_or(0, |_| LAGS));
        let lags = (0..=last).into_par_iter().map(at_lag).collect::<Result<Vec<Vec<f64>>>>()?;
        let own = |k: usize| Autoregression::new(&Vec::from_iter(lags.iter().map(|lag| lag[k])));
        Ok((0..=weights.ncols()).map(own).collect())
    }

    /// The spectral density of each leading mode's score, and last that of the field on average over the domain, at some
    /// frequencies in cycles for each step. The integral of one from 0 to ½ is its variance.
    ///
    /// The paper's estimator has only the lags that were fitted. The later ones are taken to be those of the
    /// autoregression that has these.
    ///
    /// # Errors
    /// If the covariance has no lags, or a frequency is not from 0 to ½.
    pub fn spectra(&self, frequencies: &[f64]) -> Result<Vec<Vec<f64>>> {
        self.fit.summary(1)?;
        for &frequency in frequencies {
            check_option("a frequency", "from 0 to 0.5", frequency, (0.0..=0.5).contains(&frequency))?;
        }
        // The standardised scores are ∫φ·X/√λ, and a rotation mixes those.
        let standardised = Mat::from_fn(self.integrals.nrows(), self.count, |i, k| {
            self.integrals[(i, k)] / self.plain.eigenvalues[k].sqrt()
        });
        let weights =
            self.rotation.iter().fold(standardised, |own, turn| product(own.as_ref(), turn.as_ref()));
        let whole = self.cells.mean(&self.fit.variance(&self.cells.centres)?);
        let variances = self.modes.eigenvalues[..self.count].iter().copied().chain([whole]);
        let density = |(own, variance): (Autoregression, f64)| {
            frequencies.iter().map(|&frequency| variance * own.density(frequency)).collect()
        };
        Ok(self.autoregressions(&weights)?.into_iter().zip(variances).map(density).collect())
    }
}
