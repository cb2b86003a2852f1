//! Progress reports and cancellation.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rkhs_solve::Control;

use crate::{Error, Progress, Result};

type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// Passes progress to an observer, if there is one.
#[derive(Clone, Default)]
pub struct Monitor {
    observer: Option<Arc<Callback>>,
    state: Arc<MonitorState>,
}

#[derive(Default)]
struct MonitorState {
    last: Mutex<(String, f64)>,
    cancelled: AtomicBool,
}

impl Monitor {
    /// Reports to this observer.
    pub fn new(observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), state: Arc::default() }
    }

    /// The same observer, for a new run.
    pub fn restarted(&self) -> Self {
        Self { observer: self.observer.clone(), state: Arc::default() }
    }

    /// Fails if the observer wants to stop, or has wanted to.
    pub fn report(&self, stage: &str, fraction: f64) -> Result<()> {
        let Some(observer) = &self.observer else { return Ok(()) };
        let fraction = if fraction > 0.0 { fraction.min(1.0) } else { 0.0 };
        *self.state.last.lock().unwrap_or_else(PoisonError::into_inner) = (stage.to_owned(), fraction);
        self.check()?;
        if observer(&Progress { stage, fraction }).is_break() {
            self.state.cancelled.store(true, Ordering::Relaxed);
        }
        self.check()
    }

    /// Repeats the last report, from within a long step.
    pub fn pulse(&self) -> Result<()> {
        let (stage, fraction) = self.state.last.lock().unwrap_or_else(PoisonError::into_inner).clone();
        self.report(&stage, fraction)
    }

    /// Fails if the run was cancelled. A pass that was cut short leaves nonsense, so this decides the outcome.
    pub(crate) fn check(&self) -> Result<()> {
        if self.state.cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Steers a solve whose relative error is about `error`.
    pub(crate) fn steer(&self, stage: &str, error: f64, goal: f64) -> Control {
        match self.report(stage, error.min(1.0).ln() / goal.ln()) {
            Err(_) => Control::Cancel,
            Ok(()) if error <= goal => Control::Accept,
            Ok(()) => Control::Continue,
        }
    }
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Monitor").field(&self.observer.is_some()).finish()
    }
}
