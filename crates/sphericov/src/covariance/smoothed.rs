//! An estimate that is a spline through products at each lag.

use std::sync::OnceLock;

use sph_operators::Kernel;
use sphere_core::Points;

use super::modes::{Modes, Unresolved};
use super::projection::Projection;
use super::surface::{Spline, Surface};
use crate::basis::kernel::Smoother;
use crate::format2::Shrunk;
use crate::moments::coefficients::Coefficients;
use crate::{Centering, Mean, Result, Summary};

#[derive(Debug, Clone)]
pub(crate) struct Smoothed {
    pub mean: Mean,
    pub centering: Centering,
    pub smoother: Smoother,
    /// Under raw centering, the L² inner product of a covariance kernel with a mean kernel.
    pub mean_overlap: Option<Kernel>,
    pub centres: Points,
    pub lags: Vec<Lag>,
    pub noise_variance: f64,
    pub tolerance: f64,
    pub places: Points,
    pub projection: OnceLock<Projection>,
    /// Only in a model of format 2.
    pub shrinkage: Option<Shrunk>,
}

sphere_core::checked_serde!(
    Smoothed,
    |fit| {
        let raw = fit.centering == Centering::Raw;
        !fit.lags.is_empty()
            && !fit.centres.is_empty()
            && !fit.places.is_empty()
            && fit.lags.iter().all(|lag| lag.coefficients.fits(fit.centres.len()))
            && [fit.places.dimension(), fit.mean.dimension()] == [fit.centres.dimension(); 2]
            && fit.shrinkage.as_ref().is_none_or(|shrinkage| {
                shrinkage.isotropic.len() == fit.lags.len() && shrinkage.projected.fits(fit.centres.len()) && fit.projection.get().is_some()
            })
            && raw == fit.mean_overlap.is_some()
            && (!raw || fit.mean.terms.len() == 1)
            && (0.0..f64::INFINITY).contains(&fit.noise_variance)
            && fit
                .projection
                .get()
                .is_none_or(|projection| projection.modes.functions.dimension() == fit.centres.dimension())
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
        shrinkage: Option<Shrunk>,
    }
);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Lag {
    pub coefficients: Coefficients,
    pub summary: Summary,
}

impl Smoothed {
    pub fn projection(&self) -> Result<&Projection> {
        if self.projection.get().is_none() {
            let projection = Projection::new(
                self.spline(0),
                self.smoother.overlap()?,
                self.mean_overlap.as_ref(),
                self.tolerance,
            )?;
            let _ = self.projection.set(projection);
        }
        Ok(self.projection.wait())
    }

    pub fn spline(&self, lag: i64) -> Spline<'_> {
        Spline {
            kernel: &self.smoother.kernel,
            centres: &self.centres,
            coefficients: &self.lags[lag.unsigned_abs() as usize].coefficients,
            raw_mean: (self.centering == Centering::Raw).then_some(&self.mean),
            isotropic: self
                .shrinkage
                .as_ref()
                .and_then(|shrinkage| shrinkage.isotropic.get(lag.unsigned_abs() as usize)),
            amplitude: self.shrinkage.as_ref().and_then(|shrinkage| shrinkage.amplitude.as_ref()),
            swapped: lag < 0,
        }
    }

    pub fn at_lag_zero(&self) -> Result<Surface<'_>> {
        Ok(match &self.shrinkage {
            Some(shrunk) => Surface::spline(Spline { coefficients: &shrunk.projected, ..self.spline(0) }),
            None => Surface::projected(&self.projection()?.modes),
        })
    }

    /// The modes under a quadrature rule.
    pub fn modes_over(&self, nodes: &Points, weights: &[f64]) -> Result<Modes> {
        let mut modes = self.projection()?.modes.over(nodes, weights)?;
        if self.shrinkage.is_some() {
            modes.unresolved = Unresolved::beyond(&modes, &self.at_lag_zero()?.pairs(nodes, nodes)?, weights);
        }
        Ok(modes)
    }
}
