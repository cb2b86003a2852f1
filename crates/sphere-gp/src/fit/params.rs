//! The options of a fit.

use std::ops::ControlFlow;
use std::sync::Arc;

use sph_operators::Kernel;

use super::driver::Driver;
use super::refine::ProcessFit;
use crate::model::barrier::Barrier;
use crate::{Data, Error, Process, Result};

type ProgressHook = dyn Fn(f64) -> ControlFlow<()> + Send + Sync;

/// The options of a [`Process`] fit. The crate's front page has an example.
#[derive(Clone)]
pub struct ProcessParams {
    pub(super) lags: usize,
    pub(super) kernel: Option<Kernel>,
    pub(super) is_isotropic: bool,
    pub(super) has_mean: bool,
    pub(super) has_lasting: bool,
    pub(super) barrier: Option<Barrier>,
    pub(super) seed: u64,
    pub(super) memory: usize,
    observer: Option<Arc<ProgressHook>>,
}

impl Process {
    /// The default options, which need no tuning.
    pub fn params() -> ProcessParams {
        ProcessParams {
            lags: 0,
            kernel: None,
            is_isotropic: false,
            has_mean: true,
            has_lasting: true,
            barrier: None,
            seed: 0,
            memory: usize::MAX,
            observer: None,
        }
    }
}

impl ProcessParams {
    /// Takes the steps as times, and lets the modes' scores follow an autoregression of this order. By default the
    /// fields are independent. The order is at most 24, and less if there are over 9 modes.
    pub fn lags(self, lags: usize) -> Self {
        Self { lags, ..self }
    }

    /// Penalises the modes by ‖Dw‖², for the operator D with this Green kernel. By default each mode chooses among
    /// Sobolev operators.
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel: Some(kernel), ..self }
    }

    /// Fits a covariance that is the same at every place and in every direction, as a baseline.
    pub fn isotropic(self, is_isotropic: bool) -> Self {
        Self { is_isotropic, ..self }
    }

    /// Sets the seed that picks the blocks of a large record; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Tells a closure about what share of the fit is done. It can cancel the fit by returning `Break`.
    pub fn observer(self, observer: impl Fn(f64) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Says that a mean has been taken out of the values, and whether that has left anything that lasts.
    #[doc(hidden)]
    pub fn centred(self, has_lasting: bool) -> Self {
        Self { has_mean: false, has_lasting, ..self }
    }

    /// Sets what the model does not cross.
    #[doc(hidden)]
    pub fn barrier(self, barrier: Option<Barrier>) -> Self {
        Self { barrier, ..self }
    }

    /// Sets the bytes that the blocks may take. With under 250 MB there are fewer of them.
    #[doc(hidden)]
    pub fn memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }

    /// Fits the process.
    ///
    /// # Errors
    /// If the observer cancels, or a covariance matrix cannot be factored.
    pub fn fit(&self, data: &Data) -> Result<Process> {
        let mut fit = self.start(data)?;
        fit.refine(self, data.values.len(), data.fields.len(), |question| question.answer(data, i64::MIN))?;
        Ok(fit.process())
    }

    /// Fits the process to as much of some data as its blocks hold.
    #[doc(hidden)]
    pub fn start(&self, data: &Data) -> Result<ProcessFit> {
        Driver::new(self, data, None)?.run()
    }

    /// A process with its local fields fitted again to other data, which may resolve shorter ranges.
    #[doc(hidden)]
    pub fn refit_local(&self, process: &Process, data: &Data) -> Result<Process> {
        Driver::new(self, data, Some(process))?.refit_local(process)
    }

    pub(super) fn report(&self, share: f64) -> Result<()> {
        let is_cancelled = self.observer.as_ref().is_some_and(|observer| observer(share).is_break());
        if is_cancelled { Err(Error::Cancelled) } else { Ok(()) }
    }
}

impl std::fmt::Debug for ProcessParams {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ProcessParams")
            .field("lags", &self.lags)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
