//! How a field depends on those before it.

use rkhs_solve::dense::add_scaled;

use crate::Result;
use crate::error::require;

/// A stationary law for the sequence of a field's standardised weights z_t.
///
/// The lag-h covariance of the weights is ρ(h)·Qʰ, where Q is the rotation set by [`Dynamics::drift`].
///
/// ```
/// # use sphericov_sim::*;
/// assert_eq!(Dynamics::autoregressive(0.5)?.correlation(2), 0.25);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Dynamics {
    /// z_t = persistence·Q z_{t−1} + Σ_j innovations[j]·Qʲ e_{t−j}, with only one of the two reaching back.
    persistence: f64,
    innovations: Vec<f64>,
    pub(crate) drift: f64,
}

impl Default for Dynamics {
    /// Independent fields.
    fn default() -> Self {
        Self { persistence: 0.0, innovations: vec![1.0], drift: 0.0 }
    }
}

impl Dynamics {
    /// First-order autoregression, with ρ(h) = φʰ.
    ///
    /// # Errors
    /// Unless the coefficient is between −1 and 1.
    pub fn autoregressive(phi: f64) -> Result<Self> {
        require(phi.abs() < 1.0, "an autoregressive coefficient must lie between -1 and 1")?;
        Ok(Self { persistence: phi, innovations: vec![(1.0 - phi * phi).sqrt()], drift: 0.0 })
    }

    /// The moving average e_t + θ₁e_{t−1} + θ₂e_{t−2} + …, scaled to unit variance.
    ///
    /// # Errors
    /// If a coefficient is not finite.
    pub fn moving_average(thetas: &[f64]) -> Result<Self> {
        let norm = thetas.iter().fold(1f64, |norm, theta| norm.hypot(*theta));
        require(norm.is_finite(), "moving-average coefficients must be finite")?;
        Ok(Self { innovations: [1.0].iter().chain(thetas).map(|x| x / norm).collect(), ..Self::default() })
    }

    /// Turns the past by this many radians a step, so that C_1(u, v) differs from C_1(v, u). Filtered noise then
    /// travels east by that angle, and splines pass their weight between pairs of patterns.
    ///
    /// # Errors
    /// If the angle is not finite.
    pub fn drift(self, radians: f64) -> Result<Self> {
        require(radians.is_finite(), "the drift must be finite")?;
        Ok(Self { drift: radians, ..self })
    }

    /// The correlation ρ at a lag.
    pub fn correlation(&self, lag: i64) -> f64 {
        let lag = usize::try_from(lag.unsigned_abs()).unwrap_or(usize::MAX);
        if self.persistence != 0.0 {
            return self.persistence.powf(lag as f64);
        }
        self.innovations.iter().zip(self.innovations.iter().skip(lag)).map(|(a, b)| a * b).sum()
    }

    pub(crate) fn is_independent(&self) -> bool {
        self.persistence == 0.0 && self.innovations.len() == 1
    }

    /// The weights at a step, from the step before, the white noise of any step, and `turn`, which applies Qʲ.
    pub(crate) fn next(
        &self,
        step: i64,
        previous: Option<&[f64]>,
        white: impl Fn(i64) -> Vec<f64>,
        turn: impl Fn(&mut [f64], i64),
    ) -> Vec<f64> {
        let mut weights = white(step);
        if self.persistence == 0.0 || previous.is_some() {
            weights.iter_mut().for_each(|x| *x *= self.innovations[0]);
        }
        let before =
            previous.filter(|_| self.persistence != 0.0).map(|past| (self.persistence, 1, past.to_vec()));
        let earlier =
            (1..).zip(&self.innovations[1..]).map(|(back, &factor)| (factor, back, white(step - back)));
        for (factor, back, mut past) in before.into_iter().chain(earlier) {
            turn(&mut past, back);
            add_scaled(&mut weights, factor, &past);
        }
        weights
    }
}
