//! The options of a fit.

use sphericov::internal::Monitor;
use sphericov::{Covariance, Progress, Result, Samples};

use crate::train::fit::{Options, fit};
use crate::{Predictor, Preparation};

/// The options of a [`Predictor`] fit. The crate's front page has an example.
#[derive(Debug, Clone)]
pub struct PredictorParams {
    options: Options,
    preparation: Preparation,
}

impl Predictor {
    /// The default options.
    pub fn params() -> PredictorParams {
        let options = Options {
            isotropic: false,
            keeps_outliers: false,
            has_stuck: false,
            barrier: None,
            is_own_mean: false,
            record_ratio: 1.0,
            seed: 0,
            memory: 4_000_000_000,
            monitor: Monitor::default(),
        };
        PredictorParams { options, preparation: Preparation::default() }
    }
}

impl PredictorParams {
    /// Fits only Matérn fields that are the same at every place and in every direction, and noise, as a baseline.
    pub fn isotropic(mut self, isotropic: bool) -> Self {
        self.options.isotropic = isotropic;
        self
    }

    /// Trusts every given sample. By default one far from what its neighbours imply counts for next to nothing, and so
    /// does one of a place that has stopped changing.
    pub fn keep_outliers(mut self, keep_outliers: bool) -> Self {
        self.options.keeps_outliers = keep_outliers;
        self
    }

    /// Says that stuck samples were taken out of the record, and so may be given again.
    #[doc(hidden)]
    pub fn has_stuck(mut self, has_stuck: bool) -> Self {
        self.options.has_stuck = has_stuck;
        self
    }

    /// Sets what the local fields do not cross, if they have to be fitted here.
    #[doc(hidden)]
    pub fn barrier(mut self, barrier: Option<sphere_gp::internal::Barrier>) -> Self {
        self.options.barrier = barrier;
        self
    }

    /// Sets the seed that picks the blocks of a large record; 0 by default.
    pub fn seed(mut self, seed: u64) -> Self {
        self.options.seed = seed;
        self
    }

    /// Sets the bytes that the fit may use; 4 GB by default.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.options.memory = bytes;
        self
    }

    /// Says how many times more fields the estimate was fitted to than the predictor is.
    #[doc(hidden)]
    pub fn record_ratio(mut self, ratio: f64) -> Self {
        self.options.record_ratio = ratio;
        self
    }

    /// Says how the samples were prepared for the estimate. The predictor takes and gives values as they were before.
    pub fn preparation(self, preparation: Preparation) -> Self {
        Self { preparation, ..self }
    }

    /// Reports progress to a closure, which can cancel the fit by returning `Break`.
    pub fn observer(
        mut self,
        observer: impl Fn(&Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.options.monitor = Monitor::new(observer);
        self
    }

    /// Fits the predictor, from an estimate and the samples that it was fitted to, before their preparation.
    ///
    /// The automatic estimate is the predictor's own model. For the paper's, that model is fitted here.
    ///
    /// # Errors
    /// If the samples do not suit the estimate, the memory limit is too low, or the observer cancels.
    pub fn fit(&self, estimate: &Covariance, samples: &Samples) -> Result<Predictor> {
        let options = Options { monitor: self.options.monitor.restarted(), ..self.options.clone() };
        let own = |options: &Options, preparation: Preparation| {
            Result::Ok(Predictor::new(fit(options, estimate, samples, &preparation)?, preparation))
        };
        let predictor = own(&options, self.preparation.clone())?;
        let options = Options { is_own_mean: true, ..options };
        let along = self.preparation.along(samples)?.map(|along| own(&options, along)).transpose()?;
        Ok(Predictor { along: along.map(Into::into), ..predictor })
    }
}
