//! The fitted mean, covariance and autocovariances.

use std::sync::OnceLock;

use faer::Mat;
use rayon::prelude::*;
use sph_operators::Kernel;
use sphere_core::Points;

use super::modes::{Domain, Modes, Score, Unresolved};
use super::projection::Projection;
use super::surface::{Spline, Surface};
use crate::basis::kernel::Smoother;
use crate::data::places::evenly_spaced;
use crate::moments::amplitude::Amplitude;
use crate::moments::coefficients::Coefficients;
use crate::moments::isotropic::Mixture;
use crate::{Centering, Error, Mean, Region, Result, Samples, Summary};

/// An estimate of a random field's mean, its covariance, and its autocovariances C_h(u, v) between the field at u
/// and the field h steps earlier at v.
///
/// Each second moment minimises (|S^d|²/m) Σ_blocks (mean squared misfit of the block's products) + η‖(D ⊗ D)g‖²,
/// where a block holds the products between two fields h steps apart, without the squares at h = 0. The lag-0
/// minimiser need not be positive semi-definite, so it is projected when first used.
///
/// The automatic estimate divides the residuals by a smooth standard deviation, smooths their products less an
/// isotropic fit, and adds that fit back. It so keeps the variance at short range that a spline cannot resolve, and is
/// the isotropic fit far from the samples.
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
/// assert!((fit.at([0.0, 0.0, 1.0], [0.0, 0.0, -1.0])? + 1.0).abs() < 0.1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Covariance {
    pub(crate) mean: Mean,
    pub(crate) centering: Centering,
    pub(crate) smoother: Smoother,
    /// Under raw centering, the L² inner product of a covariance kernel with a mean kernel.
    pub(crate) mean_overlap: Option<Kernel>,
    pub(crate) centres: Points,
    pub(crate) lags: Vec<Lag>,
    pub(crate) noise_variance: f64,
    pub(crate) tolerance: f64,
    pub(crate) places: Points,
    pub(crate) projection: OnceLock<Projection>,
    pub(crate) shrinkage: Option<Shrinkage>,
}

/// What the automatic estimate holds beside its splines.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Shrinkage {
    /// The isotropic fit at each lag.
    pub isotropic: Vec<Mixture>,
    pub amplitude: Option<Amplitude>,
    pub tilt: f64,
    /// The lag-0 spline after projection.
    pub projected: Coefficients,
}

sphere_core::checked_serde!(
    Covariance,
    |fit| {
        let raw = fit.centering == Centering::Raw;
        !fit.lags.is_empty()
            && !fit.centres.is_empty()
            && !fit.places.is_empty()
            && fit.lags.iter().all(|lag| lag.coefficients.fits(fit.centres.len()))
            && [fit.places.dimension(), fit.mean.dimension()] == [fit.dimension(); 2]
            && fit.shrinkage.as_ref().is_none_or(|shrinkage| {
                shrinkage.isotropic.len() == fit.lags.len() && shrinkage.projected.fits(fit.centres.len()) && fit.projection.get().is_some()
            })
            && raw == fit.mean_overlap.is_some()
            && (!raw || fit.mean.terms.len() == 1)
            && (0.0..f64::INFINITY).contains(&fit.noise_variance)
            && fit
                .projection
                .get()
                .is_none_or(|projection| projection.modes.functions.dimension() == fit.dimension())
    },
    {
        mean: Mean,
        centering: Centering,
        smoother: Smoother,
        mean_overlap: Option<Kernel>,
        centres: Points,
        lags: Vec<Lag>,
        noise_variance: f64,
        tolerance: f64,
        places: Points,
        #[serde(with = "crate::covariance::projection::stored")]
        projection: OnceLock<Projection>,
        #[serde(default)]
        shrinkage: Option<Shrinkage>,
    }
);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Lag {
    pub coefficients: Coefficients,
    pub summary: Summary,
}

impl Covariance {
    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.centres.dimension()
    }

    /// The mean.
    pub fn mean(&self) -> &Mean {
        &self.mean
    }

    /// The projected covariance between two points.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn at(&self, u: impl AsRef<[f64]>, v: impl AsRef<[f64]>) -> Result<f64> {
        self.lag(0)?.at(u, v)
    }

    /// The projected variance at many points.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn variance(&self, points: &Points) -> Result<Vec<f64>> {
        match self.shrinkage {
            Some(_) => Ok(self.lag(0)?.pairs(points, points)?.into_iter().map(|x| x.max(0.0)).collect()),
            None => self.projection()?.modes.variance(points),
        }
    }

    /// Whether this is the automatic estimate, shrunk towards an isotropic fit, and not the paper's.
    pub fn is_shrunk(&self) -> bool {
        self.shrinkage.is_some()
    }

    /// The autocovariance at a lag of either sign, with C_−h(u, v) = C_h(v, u). Lag 0 is projected.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn lag(&self, lag: i64) -> Result<Surface<'_>> {
        match &self.shrinkage {
            _ if lag != 0 => self.unprojected(lag),
            Some(shrinkage) => {
                Ok(Surface::spline(Spline { coefficients: &shrinkage.projected, ..self.spline(0)? }))
            }
            None => Ok(Surface::projected(&self.projection()?.modes)),
        }
    }

    /// The minimiser itself at a lag. It differs from [`Covariance::lag`] only at lag 0.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn unprojected(&self, lag: i64) -> Result<Surface<'_>> {
        Ok(Surface::spline(self.spline(lag)?))
    }

    /// The largest lag that was fitted.
    pub fn max_lag(&self) -> usize {
        self.lags.len() - 1
    }

    /// What was chosen for a lag, and how it was solved.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn summary(&self, lag: i64) -> Result<&Summary> {
        Ok(&self.fitted(lag)?.summary)
    }

    /// How the mean was taken out.
    pub fn centering(&self) -> Centering {
        self.centering
    }

    /// The relative L² distance from the exact minimiser that the fit was allowed.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The variance of the noise: how far the squares left out of the fit exceed it on average, or zero. For a
    /// shrunk estimate, it is the jump of the isotropic fit at zero distance.
    ///
    /// It includes any variation of the field that is finer than the estimate resolves.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// The sum of the sizes of the negative eigenvalues that the projection removed. For the automatic
    /// estimate they are eigenvalues of the mean over the samples, and otherwise of the integral over the sphere.
    ///
    /// # Errors
    /// If the projection cannot be computed.
    pub fn negative_mass(&self) -> Result<f64> {
        Ok(self.projection()?.negative_mass)
    }

    /// A bound on the relative L² error that the projection adds. It is zero unless the basis had to be compressed,
    /// which happens above 1024 functions, and it stays within the tolerance while 3072 functions suffice for that.
    ///
    /// # Errors
    /// If the projection cannot be computed.
    pub fn projection_error(&self) -> Result<f64> {
        Ok(self.projection()?.error)
    }

    /// The distinct places that were sampled, or an even share of them if there were over 30,000.
    pub fn places(&self) -> &Points {
        &self.places
    }

    pub(crate) fn projection(&self) -> Result<&Projection> {
        if self.projection.get().is_none() {
            let projection = Projection::new(
                self.spline(0)?,
                self.smoother.overlap()?,
                self.mean_overlap.as_ref(),
                self.tolerance,
            )?;
            let _ = self.projection.set(projection);
        }
        Ok(self.projection.wait())
    }

    fn spline(&self, lag: i64) -> Result<Spline<'_>> {
        Ok(Spline {
            kernel: &self.smoother.kernel,
            centres: &self.centres,
            coefficients: &self.fitted(lag)?.coefficients,
            raw_mean: (self.centering == Centering::Raw).then_some(&self.mean),
            isotropic: self
                .shrinkage
                .as_ref()
                .and_then(|shrinkage| shrinkage.isotropic.get(lag.unsigned_abs() as usize)),
            amplitude: self.shrinkage.as_ref().and_then(|shrinkage| shrinkage.amplitude.as_ref()),
            swapped: lag < 0,
        })
    }

    fn fitted(&self, lag: i64) -> Result<&Lag> {
        let found = usize::try_from(lag.unsigned_abs()).ok().and_then(|lag| self.lags.get(lag));
        found.ok_or(Error::LagNotFitted { lag, fitted: self.max_lag() })
    }
}

impl Covariance {
    /// The modes of the projected covariance over a domain.
    ///
    /// Those of the automatic estimate lie in the span of its spline's basis, which follows the samples. The variance
    /// beyond that span belongs to no mode.
    ///
    /// # Errors
    /// If the sampled region is asked for on a sphere other than S².
    pub fn modes(&self, domain: Domain) -> Result<Modes> {
        let own = &self.projection()?.modes;
        let mut modes = own.clone();
        if domain == Domain::Sampled || self.is_shrunk() {
            let (nodes, weights) = match domain {
                Domain::Sampled => self.region()?.quadrature(),
                Domain::Sphere => crate::data::mesh::around(&self.centres)?,
            };
            modes = own.over(&nodes, &weights)?;
            if self.is_shrunk() {
                let area: f64 = weights.iter().sum();
                let unresolved = rkhs_solve::dense::dot(&self.variance(&nodes)?, &weights)
                    - modes.eigenvalues.iter().sum::<f64>();
                modes.unresolved = Unresolved { variance: unresolved.max(0.0) / area, area };
            }
        }
        let values =
            modes.values(&self.places.select(evenly_spaced(self.places.len(), 10_000)), usize::MAX)?;
        let sign = |k: usize| {
            values.col(k).iter().fold(0f64, |peak, &x| if x.abs() > peak.abs() { x } else { peak }).signum()
        };
        let signs = Mat::from_fn(values.ncols(), values.ncols(), |j, k| if j == k { sign(k) } else { 0.0 });
        Ok(modes.combine(signs.as_ref(), modes.eigenvalues.clone()))
    }

    pub(crate) fn region(&self) -> Result<Region> {
        if self.dimension() != 2 {
            return Err(Error::Unsupported(
                "the sampled region is defined on S² only; on other spheres use Domain::Sphere",
            ));
        }
        Region::around(&self.places)
    }

    /// The scores on the first `count` of these modes for each field of any samples, seen in the fit or new.
    ///
    /// # Errors
    /// If the samples lie on another sphere, or lack the seasons that the mean needs.
    pub fn scores(&self, modes: &Modes, samples: &Samples, count: usize) -> Result<Vec<Vec<Score>>> {
        let residuals = self.mean.residuals(samples)?;
        let count = count.min(modes.eigenvalues.len());
        let scores = |run: &crate::data::samples::Run| {
            modes.scores(
                &samples.points(run.rows.clone()),
                &residuals[run.rows.clone()],
                self.noise_variance,
                count,
            )
        };
        samples.runs.par_iter().map(scores).collect()
    }
}
