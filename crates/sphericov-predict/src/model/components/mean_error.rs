//! The error of the fitted mean where it is poorly known, as one more field that is constant in time.

use crate::model::component::{Component, Parameter};
use crate::model::pairs::{Pairs, Slopes};
use crate::model::sites::{BROAD_DOUBT, OWN_DOUBT};

/// own₁·own₂ at one place, plus broad₁·broad₂ times a Matérn 3/2 function. The sites carry both sizes.
///
/// They are zero at the samples that the model is fitted to, so there is nothing here to fit.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MeanError {
    /// The chords over which the two parts vary.
    pub fade: f64,
    pub scale: f64,
}

impl Component for MeanError {
    fn describe(&self) -> Option<String> {
        None
    }

    fn parameters(&mut self) -> Vec<Parameter<'_>> {
        Vec::new()
    }

    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]) {
        for (doubt, length) in [(OWN_DOUBT, self.fade), (BROAD_DOUBT, self.scale)] {
            let sizes = pairs.table.column(doubt);
            for (j, column) in pairs.columns.clone().enumerate().filter(|&(_, column)| sizes[column] > 0.0) {
                for (i, row) in pairs.rows.clone().enumerate().filter(|&(_, row)| sizes[row] > 0.0) {
                    let pair = j * pairs.rows.len() + i;
                    let x = (3.0 * (pairs.across[pair] + pairs.along[pair])).sqrt() / length;
                    covariance[pair] += sizes[row] * sizes[column] * (1.0 + x) * (-x.min(200.0)).exp();
                }
            }
        }
    }

    fn gradient(&self, _: &Pairs, _: &[f64], _: &mut Slopes) -> Vec<f64> {
        Vec::new()
    }
}
