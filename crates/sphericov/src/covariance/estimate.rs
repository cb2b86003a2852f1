//! The fitted mean, covariance and autocovariances.

use rayon::prelude::*;
use sphere_core::Points;
use sphere_gp::Process;

use super::automatic::Automatic;
use super::eigenfunctions::Span;
use super::modes::{Domain, Modes, Score};
use super::smoothed::Smoothed;
use super::surface::Surface;
use crate::{Centering, Detail, Error, Mean, Region, Result, Samples, Summary};

/// The places that a model remembers, for its region and its maps.
pub(super) const MOST_PLACES: usize = 30_000;

/// An estimate of a random field's mean, its covariance, and its autocovariances C_h(u, v) between the field at u
/// and the field h steps earlier at v.
///
/// In the paper's estimator, each second moment minimises
/// (|S^d|²/m) Σ_blocks (mean squared misfit of the block's products) + η‖(D ⊗ D)g‖²,
/// where a block holds the products between two fields h steps apart, without the squares at h = 0. The lag-0
/// minimiser need not be positive semi-definite, so it is projected when first used.
///
/// The automatic estimate is a Gaussian [`Process`] that is fitted by penalised likelihood. It is valid at every lag as
/// it stands, and it is the model that predictions use.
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Covariance(pub(crate) Form);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[expect(clippy::large_enum_variant, reason = "a model holds one, and seldom moves")]
pub(crate) enum Form {
    Smoothed(Smoothed),
    Automatic(Automatic),
}

/// A field that both forms have.
macro_rules! common {
    ($fit:ident.$field:ident) => {
        match &$fit.0 {
            Form::Smoothed(Smoothed { $field, .. }) | Form::Automatic(Automatic { $field, .. }) => $field,
        }
    };
}

impl Covariance {
    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.places().dimension()
    }

    /// The mean.
    pub fn mean(&self) -> &Mean {
        common!(self.mean)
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
        match self.papers() {
            Some(fit) => fit.projection()?.modes.variance(points),
            None => Ok(self.lag(0)?.pairs(points, points)?.into_iter().map(|x| x.max(0.0)).collect()),
        }
    }

    /// Whether this is the automatic estimate, whose priors shrink it towards isotropy, and not the paper's.
    pub fn is_shrunk(&self) -> bool {
        self.papers().is_none()
    }

    /// The Gaussian process that is the automatic estimate. The paper's has none, nor has one from a file of format 2.
    /// Its mean is only the part of [`Covariance::mean`] that was fitted with it.
    pub fn process(&self) -> Option<&Process> {
        if let Form::Automatic(fit) = &self.0 { Some(&fit.process) } else { None }
    }

    pub(crate) fn smoothed(&self) -> Option<&Smoothed> {
        if let Form::Smoothed(fit) = &self.0 { Some(fit) } else { None }
    }

    pub(crate) fn papers(&self) -> Option<&Smoothed> {
        self.smoothed().filter(|fit| fit.shrinkage.is_none())
    }

    /// The autocovariance at a lag of either sign, with C_−h(u, v) = C_h(v, u). Lag 0 is projected.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn lag(&self, lag: i64) -> Result<Surface<'_>> {
        self.smoothed().filter(|_| lag == 0).map_or_else(|| self.unprojected(lag), Smoothed::at_lag_zero)
    }

    /// The minimiser itself at a lag. It differs from [`Covariance::lag`] only at lag 0 of the paper's estimator.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn unprojected(&self, lag: i64) -> Result<Surface<'_>> {
        self.summary(lag)?;
        Ok(match &self.0 {
            Form::Smoothed(fit) => Surface::spline(fit.spline(lag)),
            Form::Automatic(fit) => Surface::process(&fit.process, lag),
        })
    }

    /// The largest lag that was fitted.
    pub fn max_lag(&self) -> usize {
        match &self.0 {
            Form::Smoothed(fit) => fit.lags.len() - 1,
            Form::Automatic(fit) => fit.lags,
        }
    }

    /// What was chosen for a lag, and how it was solved.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn summary(&self, lag: i64) -> Result<&Summary> {
        match &self.0 {
            _ if lag.unsigned_abs() > self.max_lag() as u64 => {
                Err(Error::LagNotFitted { lag, fitted: self.max_lag() })
            }
            Form::Smoothed(fit) => Ok(&fit.lags[lag.unsigned_abs() as usize].summary),
            Form::Automatic(fit) => Ok(&fit.summary),
        }
    }

    /// How the mean was taken out.
    pub fn centering(&self) -> Centering {
        *common!(self.centering)
    }

    /// The relative L² distance from the exact minimiser that the fit was allowed.
    pub fn tolerance(&self) -> f64 {
        *common!(self.tolerance)
    }

    /// The variance of the noise: how far the squares left out of the fit exceed it on average, or zero. In
    /// the automatic estimate it is a parameter, here on average over the samples and without their own errors.
    ///
    /// It includes any variation of the field that is finer than the estimate resolves.
    pub fn noise_variance(&self) -> f64 {
        match &self.0 {
            Form::Smoothed(fit) => fit.noise_variance,
            Form::Automatic(fit) => fit.process.noise_variance(),
        }
    }

    /// The sum of the sizes of the negative eigenvalues that the projection removed. The automatic estimate
    /// has none.
    ///
    /// # Errors
    /// If the projection cannot be computed.
    pub fn negative_mass(&self) -> Result<f64> {
        self.smoothed().map_or(Ok(0.0), |fit| Ok(fit.projection()?.negative_mass))
    }

    /// A bound on the relative L² error that the projection adds. It is zero unless the basis had to be compressed,
    /// which happens above 1024 functions, and it stays within the tolerance while 3072 functions suffice for that.
    ///
    /// # Errors
    /// If the projection cannot be computed.
    pub fn projection_error(&self) -> Result<f64> {
        self.smoothed().map_or(Ok(0.0), |fit| Ok(fit.projection()?.error))
    }

    /// The distinct places that were sampled, or an even share of them if there were over 30,000.
    pub fn places(&self) -> &Points {
        common!(self.places)
    }

    /// The modes of the projected covariance over a domain.
    ///
    /// Those of the automatic estimate lie in the span of its splines' basis, which follows the samples. The variance
    /// beyond that span belongs to no mode.
    ///
    /// # Errors
    /// If the sampled region is asked for on a sphere other than S².
    pub fn modes(&self, domain: Domain) -> Result<Modes> {
        let modes = match self.papers() {
            Some(fit) if domain == Domain::Sphere => fit.projection()?.modes.clone(),
            _ => self.modes_under(self.quadrature(domain, self.centres())?)?,
        };
        modes.signed(self.places())
    }

    /// The modes under a quadrature rule, with any signs.
    pub(crate) fn modes_under(&self, (nodes, weights): (Points, Vec<f64>)) -> Result<Modes> {
        match &self.0 {
            Form::Smoothed(fit) => fit.modes_over(&nodes, &weights),
            Form::Automatic(fit) => Span::new(&fit.process, nodes, weights, Span::FINE)?.modes(&fit.process),
        }
    }

    /// The centres of its splines.
    pub(crate) fn centres(&self) -> &Points {
        match &self.0 {
            Form::Smoothed(fit) => &fit.centres,
            Form::Automatic(fit) => &fit.process.splines().centres,
        }
    }

    /// Nodes and weights over a domain, for functions that are sums of kernels on these centres.
    pub(crate) fn quadrature(&self, domain: Domain, centres: &Points) -> Result<(Points, Vec<f64>)> {
        match domain {
            Domain::Sphere => crate::data::mesh::around(centres),
            Domain::Sampled if self.dimension() == 2 => Ok(Region::around(self.places())?.quadrature()),
            Domain::Sampled => Err(Error::Unsupported(
                "the sampled region is defined on S² only; on other spheres use Domain::Sphere",
            )),
        }
    }

    /// The scores on the first `count` of these modes for each field of any samples, seen in the fit or new.
    ///
    /// # Errors
    /// If the samples lie on another sphere, or lack the seasons that the mean needs.
    pub fn scores(&self, modes: &Modes, samples: &Samples, count: usize) -> Result<Vec<Vec<Score>>> {
        let residuals = self.mean().residuals(samples)?;
        let count = count.min(modes.eigenvalues.len());
        let scores = |run: &crate::data::samples::Run| {
            let points = samples.points(run.rows.clone());
            let mut noise = vec![self.noise_variance(); points.len()];
            if let Some(process) = self.process() {
                noise = process.noise_at(&points)?;
                let errors = samples.detail(&Detail::Error).map_or(&[][..], |all| &all[run.rows.clone()]);
                noise.iter_mut().zip(errors).for_each(|(noise, error)| *noise += error * error);
            }
            modes.scores(&points, &residuals[run.rows.clone()], &noise, count)
        };
        samples.runs.par_iter().map(scores).collect()
    }
}
