//! The amplitude s(u), whose square is a kernel average of squared residuals that is drawn to 1 where they are few.

use sphere_core::Points;

use crate::Result;
use crate::basis::expansion::Expansion;

/// The overall mean square counts everywhere as this many samples.
const PRIOR_SAMPLES: f64 = 10.0;

#[derive(Debug, Clone)]
pub(crate) struct Amplitude {
    /// Σ w·K·y² and Σ w·K, where w is a number of samples and y² has a mean of 1.
    pub sums: Expansion,
}

sphere_core::checked_serde!(Amplitude, |amplitude| amplitude.sums.count() == 2, { sums: Expansion, });

impl Amplitude {
    /// s at some points.
    pub fn at(&self, points: &Points) -> Result<Vec<f64>> {
        self.sums
            .reduce(points, |_, sums| ((sums[0] + PRIOR_SAMPLES) / (sums[1] + PRIOR_SAMPLES)).abs().sqrt())
    }
}
