//! The calibration of standard deviations.

/// Some fields are rougher than others: each has its whole covariance multiplied by an inverse-gamma variable.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spread {
    /// That variable's mean and squared coefficient of variation, as found on held-out fields.
    pub factor: f64,
    pub variability: f64,
}

impl Spread {
    /// Its mean given a squared Mahalanobis distance over this many samples.
    pub fn given(self, surprise: f64, count: f64) -> f64 {
        let weight = self.variability / (2.0 + 2.0 * self.variability);
        (self.factor + weight * surprise) / (1.0 + weight * count)
    }
}
