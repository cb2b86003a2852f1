//! An operator from the values of a Python function.

use pyo3::prelude::*;
use sphericov_workflow::sphericov;

/// D_ℓ up to some degree, continued as a power of ℓ + 1/2.
#[derive(FromPyObject)]
pub struct Tabulated {
    name: String,
    order: f64,
    coefficients: Vec<f64>,
}

impl sphericov::Operator for Tabulated {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn order(&self) -> f64 {
        self.order
    }

    fn coefficient(&self, degree: usize) -> f64 {
        let beyond = || {
            let growth = (degree as f64 + 0.5) / (self.coefficients.len() as f64 - 0.5);
            self.coefficients.last().map_or(f64::NAN, |last| last * growth.powf(self.order))
        };
        self.coefficients.get(degree).copied().unwrap_or_else(beyond)
    }
}
