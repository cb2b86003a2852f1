//! The fitted predictive model and its options.

use faer::Mat;
use sphericov::internal::{Expansion, Monitor};
use sphericov::{Covariance, Error, Mean, Progress, Result, Samples};

use crate::sites::{Residual, Sites};
use crate::spread::Spread;
use crate::{Conditioned, train};

/// A Gaussian model of a field: mean + Σ_k z_k f_k(u) + s(u)·M(u + g(u)) + noise, where M is a
/// Matérn field and the warp g lets its range vary with place and direction.
///
/// With lags, the scores z follow a vector autoregression and the Matérn field a scalar one.
#[derive(Debug, Clone)]
pub struct Predictor {
    pub(crate) mean: Mean,
    /// The size of one unit of everything below.
    pub(crate) unit: f64,
    /// The variation of log s, the warp along each axis, then the modes. Nothing for the isotropic model.
    pub(crate) functions: Option<Expansion>,
    pub(crate) residual: Residual,
    pub(crate) spread: Spread,
    pub(crate) dynamics: Option<Dynamics>,
    pub(crate) summary: PredictorSummary,
}

sphere_core::checked_serde!(
    Predictor,
    |predictor| {
        let modes = predictor.summary.modes;
        predictor.unit > 0.0
            && predictor.unit.is_finite()
            && modes <= train::MOST_MODES
            && predictor.residual.is_valid()
            && predictor.spread.factor > 0.0
            && predictor.spread.variability >= 0.0
            && predictor.functions.as_ref().map_or(0, |all| all.count().wrapping_sub(all.dimension() + 2))
                == modes
            && predictor
                .dynamics
                .as_ref()
                .is_none_or(|d| d.transition.shape() == (modes, modes) && d.persistence.abs() < 1.0)
    },
    {
        mean: Mean,
        unit: f64,
        functions: Option<Expansion>,
        residual: Residual,
        spread: Spread,
        dynamics: Option<Dynamics>,
        summary: PredictorSummary,
    }
);

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Dynamics {
    /// The covariance of the scores with those one step earlier.
    #[cfg_attr(feature = "serde", serde(with = "rkhs_solve::dense::stored"))]
    pub transition: Mat<f64>,
    /// The Matérn field's correlation over one step.
    pub persistence: f64,
}

/// What the fit of a [`Predictor`] chose.
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PredictorSummary {
    /// The number of modes K.
    pub modes: usize,
    /// Whether the model is one Matérn covariance everywhere, plus noise.
    pub isotropic: bool,
    /// The Matérn part's smoothness ν.
    pub nu: f64,
    /// The Matérn part's scale, as a chord.
    pub scale: f64,
    /// The models tried, each with its negative log likelihood per sample on held-out fields, less that of the
    /// isotropic model.
    pub scores: Vec<(String, f64)>,
}

impl std::fmt::Display for PredictorSummary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.modes {
            _ if self.isotropic => write!(f, "an isotropic Matérn field")?,
            0 => write!(f, "a Matérn field of varying size")?,
            1 => write!(f, "1 mode and a Matérn field of varying size")?,
            modes => write!(f, "{modes} modes and a Matérn field of varying size")?,
        }
        write!(f, " (nu {}, scale {:.4})", self.nu, self.scale)
    }
}

/// The options of a [`Predictor`] fit.
#[derive(Debug, Clone)]
pub struct PredictorParams {
    pub(crate) isotropic: bool,
    pub(crate) seed: u64,
    pub(crate) memory: usize,
    pub(crate) monitor: Monitor,
}

impl PredictorParams {
    /// Fits only the isotropic model, as a baseline.
    pub fn isotropic(self, isotropic: bool) -> Self {
        Self { isotropic, ..self }
    }

    /// Sets the seed that picks the held-out fields; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the bytes that the fit may use; 4 GB by default.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Reports progress to a closure, which can cancel the fit by returning `Break`.
    pub fn observer(
        self,
        observer: impl Fn(&Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { monitor: Monitor::new(observer), ..self }
    }

    /// Fits the predictor, from an estimate and the samples that it was fitted to.
    pub fn fit(&self, estimate: &Covariance, samples: &Samples) -> Result<Predictor> {
        train::fit(self, estimate, samples)
    }
}

impl Predictor {
    /// The default options.
    pub fn params() -> PredictorParams {
        PredictorParams { isotropic: false, seed: 0, memory: 4_000_000_000, monitor: Monitor::default() }
    }

    /// What was chosen.
    pub fn summary(&self) -> &PredictorSummary {
        &self.summary
    }

    /// Whether predictions draw on neighbouring time steps, as they do if the estimate had lags.
    pub fn uses_lags(&self) -> bool {
        self.dynamics.is_some()
    }

    /// The model conditioned on samples of fields, seen in the fit or new.
    pub fn given<'a>(&'a self, samples: &'a Samples) -> Result<Conditioned<'a>> {
        if self.uses_lags() && !samples.is_series() {
            return Err(Error::Unsupported("a predictor with lags needs the given samples as a time series"));
        }
        let residuals = self.mean.residuals(samples)?.into_iter().map(|x| x / self.unit).collect();
        Ok(Conditioned { fields: samples.fields().collect(), residuals, ..self.prior() })
    }

    /// The model with nothing given.
    pub fn prior(&self) -> Conditioned<'_> {
        Conditioned {
            predictor: self,
            fields: Vec::new(),
            residuals: Vec::new(),
            last_mean: Default::default(),
        }
    }

    /// The model at some places, each with its time step.
    pub(crate) fn sites(&self, points: sphericov::Points, steps: Vec<i64>) -> Result<Sites> {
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
        Ok(Sites {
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
