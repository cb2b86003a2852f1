//! Watching and stopping an iteration.

/// The state of an iterative solve before a step.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Iteration<'a> {
    /// The steps taken so far.
    pub count: usize,
    /// The norm of the residual over that of the right-hand side.
    pub relative_residual: f64,
    /// The current solution.
    pub solution: &'a [f64],
    /// The right-hand side less the system's product with the solution.
    pub residual: &'a [f64],
}

/// What an [`Observer`] wants next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Go on until the solver's own tolerance is met.
    Continue,
    /// Return the current solution: it meets a criterion of the caller's.
    Accept,
    /// Fail with [`Error::Cancelled`](crate::Error::Cancelled).
    Cancel,
}

/// Sees every step of a solve. Closures are observers, and `()` is one that never interferes.
pub trait Observer {
    /// Called before each step.
    fn observe(&mut self, iteration: &Iteration) -> Control;
}

impl Observer for () {
    fn observe(&mut self, _: &Iteration) -> Control {
        Control::Continue
    }
}

impl<F: FnMut(&Iteration) -> Control> Observer for F {
    fn observe(&mut self, iteration: &Iteration) -> Control {
        self(iteration)
    }
}
