//! The model: mean + Σ_k z_k f_k(u) + s(u)·M(u + g(u)) + noise, where M is a Matérn field.
//!
//! With lags, the scores z follow a vector autoregression and the Matérn field a scalar one.

use faer::Mat;
use sphericov::internal::Expansion;
use sphericov::{Mean, Result};

use super::sites::{Format1Sites, ResidualField};
use super::spread::Spread;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Format1Model<'a> {
    pub mean: &'a Mean,
    /// The size of one unit of everything below.
    pub unit: f64,
    /// The variation of log s, the warp along each axis, then the modes. Nothing for the isotropic model.
    pub functions: Option<&'a Expansion>,
    pub modes: usize,
    pub residual: ResidualField,
    pub spread: Spread,
    pub dynamics: Option<&'a Format1Dynamics>,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Format1Dynamics {
    /// The covariance of the scores with those one step earlier.
    #[cfg_attr(feature = "serde", serde(with = "rkhs_solve::dense::stored"))]
    pub transition: Mat<f64>,
    /// The Matérn field's correlation over one step.
    pub persistence: f64,
}

impl Format1Model<'_> {
    /// The model at some places, each with its time step.
    pub(crate) fn sites(&self, points: sphericov::Points, steps: Vec<i64>) -> Result<Format1Sites> {
        let axes = points.dimension() + 1;
        let values = match &self.functions {
            Some(functions) => functions.values(&points)?,
            None => Mat::zeros(points.len(), 1 + axes),
        };
        let (sd, noise) = values.col(0).iter().map(|&level| self.residual.sizes(level)).unzip();
        let warped = Mat::from_fn(points.len(), axes, |i, axis| {
            points[i][axis] + values[(i, 1 + axis)] / self.residual.rate()
        });
        let persistence = self.dynamics.as_ref().map_or(0.0, |dynamics| dynamics.persistence);
        Ok(Format1Sites {
            points,
            steps,
            warped,
            modes: values.get(.., 1 + axes..).to_owned(),
            sd,
            noise,
            kernel: self.residual.kernel()?,
            persistence,
        })
    }
}
