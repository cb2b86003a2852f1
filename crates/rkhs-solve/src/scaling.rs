//! Bringing a right-hand side near 1, so that its squares neither underflow nor overflow.

use std::borrow::Cow;

use crate::{Iteration, Observer, Solution};

/// Within these sizes the squares of a vector, and of a residual 1e-16 of it, are far inside the range of `f64`.
const SAFE: std::ops::Range<f64> = 1e-50..1e50;

/// A power of two, so that scaling changes no digit.
#[derive(Clone, Copy)]
pub(crate) struct Scaling(f64);

impl Scaling {
    pub fn of(rhs: &[f64]) -> Self {
        let peak = rhs.iter().fold(0.0, |peak, x| x.abs().max(peak));
        if peak == 0.0 || !peak.is_finite() || SAFE.contains(&peak) {
            return Self(1.0);
        }
        Self(peak.max(f64::MIN_POSITIVE).log2().floor().min(1023.0).exp2())
    }

    pub fn reduce(self, vector: &[f64]) -> Cow<'_, [f64]> {
        if self.0 == 1.0 { vector.into() } else { vector.iter().map(|x| x / self.0).collect() }
    }

    fn restore(self, vector: &[f64]) -> Cow<'_, [f64]> {
        if self.0 == 1.0 { vector.into() } else { vector.iter().map(|x| x * self.0).collect() }
    }

    pub fn restore_solution(self, mut solution: Solution) -> Solution {
        solution.coefficients.iter_mut().for_each(|x| *x *= self.0);
        solution
    }

    /// An observer that is shown vectors in the caller's units.
    pub fn observer(self, mut observer: impl Observer) -> impl Observer {
        move |step: &Iteration| {
            let solution = self.restore(step.solution);
            let residual = self.restore(step.residual);
            observer.observe(&Iteration { solution: &solution, residual: &residual, ..*step })
        }
    }
}
