//! Settings that the mean and covariance fits share.

use super::monitor::Monitor;
use crate::error::check_option;
use crate::{Error, Estimator, Folds, Result, Solver};

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    /// Nothing unless one was named.
    pub estimator: Option<Estimator>,
    pub solver: Solver,
    pub tolerance: Option<f64>,
    pub folds: Folds,
    pub seed: u64,
    pub memory: usize,
    pub harmonics: usize,
    pub barrier: Option<sphere_gp::internal::Barrier>,
    pub monitor: Monitor,
}

impl Default for Settings {
    fn default() -> Self {
        let (solver, folds, monitor) = Default::default();
        Self {
            estimator: None,
            solver,
            tolerance: None,
            folds,
            seed: 0,
            memory: 4_000_000_000,
            harmonics: 0,
            barrier: None,
            monitor,
        }
    }
}

/// Beyond this many operations, about ten minutes' work, `Auto` never turns to an exact solve.
pub(crate) const PROHIBITIVE: f64 = 3e13;

impl Settings {
    pub fn check(&self) -> Result<()> {
        let tolerance = self.tolerance();
        let folds = self.folds.count();
        check_option("the tolerance", "from 1e-14 to below 1", tolerance, (1e-14..1.0).contains(&tolerance))?;
        check_option("the number of folds", "from 2 to 100", folds as f64, (2..=100).contains(&folds))?;
        check_option(
            "the number of seasonal harmonics",
            "at most 6",
            self.harmonics as f64,
            self.harmonics <= 6,
        )
    }

    pub fn tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(if self.solver == Solver::Exact { 1e-10 } else { 1e-2 })
    }

    /// Fails unless `numbers` floating-point numbers fit.
    pub fn reserve(&self, job: &'static str, numbers: f64, advice: &'static str) -> Result<()> {
        if self.fits(numbers) {
            return Ok(());
        }
        Err(Error::Memory { job, needed: (8.0 * numbers) as usize, limit: self.memory, advice })
    }

    pub fn fits(&self, numbers: f64) -> bool {
        8.0 * numbers <= self.memory as f64
    }

    /// These settings with what the samples and their working copies take set aside.
    pub fn beside(&self, samples: &crate::Samples) -> Result<Self> {
        self.check()?;
        let held = 4.0 * samples.sample_count() as f64 + 12.0 * samples.places.len() as f64;
        self.reserve("holding these samples", held, "raise the limit or use fewer samples")?;
        Ok(Self {
            memory: self.memory - 8 * held as usize,
            monitor: self.monitor.restarted(),
            ..self.clone()
        })
    }
}

/// The builder methods for a type with a `settings` field.
macro_rules! setters {
    () => {
        /// Sets the solver; [`Solver::Auto`](crate::Solver::Auto) by default.
        pub fn solver(mut self, solver: crate::Solver) -> Self {
            self.settings.solver = solver;
            self
        }

        /// Sets the relative L² distance allowed from the exact minimiser: 1e-2 by default, 1e-10 with the exact
        /// solver.
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.settings.tolerance = Some(tolerance);
            self
        }

        /// Sets what cross-validation holds out; five folds of fields and stations by default.
        pub fn folds(mut self, folds: crate::Folds) -> Self {
            self.settings.folds = folds;
            self
        }

        /// Lets the mean vary over the year, with this many harmonics (at most 6). Every field needs a season.
        pub fn seasonal_harmonics(mut self, harmonics: usize) -> Self {
            self.settings.harmonics = harmonics;
            self
        }

        crate::config::settings::resource_setters!();
    };
}
pub(crate) use setters;

/// Those of the builder methods that the bootstrap has too.
macro_rules! resource_setters {
    () => {
        /// Sets the seed of the folds or resamples; 0 by default.
        pub fn seed(mut self, seed: u64) -> Self {
            self.settings.seed = seed;
            self
        }

        /// Sets the bytes that the work may use; 4 GB by default. It streams to stay within them where it can, and
        /// otherwise fails before allocating.
        pub fn memory(mut self, bytes: usize) -> Self {
            self.settings.memory = bytes;
            self
        }

        /// Reports progress to a closure, which can cancel the work by returning `Break`.
        pub fn observer(
            mut self,
            observer: impl Fn(&crate::Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
        ) -> Self {
            self.settings.monitor = crate::config::monitor::Monitor::new(observer);
            self
        }
    };
}
pub(crate) use resource_setters;
