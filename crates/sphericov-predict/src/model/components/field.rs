//! A Matérn field in space that decays exponentially in continuous time, or never does.

use rkhs_solve::dense::{add_scaled, dot};
use sph_operators::decay;

use crate::model::component::{Component, Parameter, decay_rate, rounded};
use crate::model::pairs::{Pairs, Slopes, vectorised};

/// exp(2·log sd + power·(level₁ + level₂) − rate·lag)·(1 + a·x + b·x²)·e^(−x), where x = √(2ν)·distance/scale.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Field {
    /// 1/2, 3/2 or 5/2.
    pub nu: f64,
    pub log_sd: f64,
    pub log_scale: f64,
    pub power: f64,
    /// Nothing for a field that does not change in time.
    pub log_rate: Option<f64>,
    /// Distances along the polar axis count this many times over; nothing if all directions are alike.
    pub log_stretch: Option<f64>,
}

/// The constants of the formula.
#[derive(Clone, Copy)]
struct Constants {
    /// x² = across·`across` + along·`along`.
    across: f64,
    along: f64,
    log_variance: f64,
    power: f64,
    rate: f64,
    a: f64,
    b: f64,
}

impl Constants {
    /// x, and the formula without its polynomial.
    #[inline(always)]
    fn at(self, across: f64, along: f64, lag: f64, level: f64) -> (f64, f64) {
        let x = (self.across * across + self.along * along).sqrt();
        (x, decay(x + self.rate * lag - self.log_variance - self.power * level))
    }
}

impl Field {
    pub fn new(nu: f64, sd: f64, scale: f64, log_rate: Option<f64>) -> Self {
        Self { nu, log_sd: sd.ln(), log_scale: scale.ln(), power: 1.0, log_rate, log_stretch: None }
    }

    pub fn scale(&self) -> f64 {
        self.log_scale.clamp(-12.0, 5.0).exp()
    }

    fn constants(&self) -> Constants {
        let across = 2.0 * self.nu / self.scale().powi(2);
        Constants {
            across,
            along: across * self.log_stretch.map_or(1.0, |log| (2.0 * log.clamp(-5.0, 5.0)).exp()),
            log_variance: 2.0 * self.log_sd.clamp(-12.0, 5.0),
            power: self.power.clamp(-3.0, 3.0),
            rate: self.log_rate.map_or(0.0, decay_rate),
            a: f64::from(self.nu > 1.0),
            b: f64::from(self.nu > 2.0) / 3.0,
        }
    }
}

impl Component for Field {
    fn describe(&self) -> Option<String> {
        let kind = if self.log_rate.is_some() { "a" } else { "a lasting" };
        Some(format!("{kind} Matérn field (nu {}, {} km)", self.nu, rounded(sphere_core::EARTH_KM * self.scale())))
    }

    fn parameters(&mut self) -> Vec<Parameter<'_>> {
        let mut all = vec![
            Parameter { value: &mut self.log_sd, information: 0.5, prior: (-0.5, 2.0) },
            Parameter { value: &mut self.log_scale, information: 0.2, prior: (-2.0, 2.5) },
            Parameter { value: &mut self.power, information: 0.1, prior: (1.0, 0.2) },
        ];
        all.extend(self.log_rate.as_mut().map(|value| Parameter { value, information: 0.05, prior: (-1.0, 2.5) }));
        all.extend(self.log_stretch.as_mut().map(|value| Parameter { value, information: 0.05, prior: (0.0, 1.0) }));
        all
    }

    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]) {
        let c = self.constants();
        let size = covariance.len();
        let [across, along, lag, level] = [&pairs.across, &pairs.along, &pairs.lag, &pairs.level].map(|all| &all[..size]);
        vectorised! {
            for i in 0..size {
                let (x, envelope) = c.at(across[i], along[i], lag[i], level[i]);
                covariance[i] += envelope * (1.0 + x * (c.a + c.b * x));
            }
        }
    }

    fn gradient(&self, pairs: &Pairs, weights: &[f64], slopes: &mut Slopes) -> Vec<f64> {
        let c = self.constants();
        let size = weights.len();
        let [across, along, lag, level] = [&pairs.across, &pairs.along, &pairs.lag, &pairs.level].map(|all| &all[..size]);
        // The loss's derivatives by the log of the covariance, and by x².
        let mut scratch = vec![0.0; 2 * size];
        let (by_log, by_square) = scratch.split_at_mut(size);
        let by_square = &mut by_square[..size];
        vectorised! {
            for i in 0..size {
                let (x, envelope) = c.at(across[i], along[i], lag[i], level[i]);
                let weighted = weights[i] * envelope;
                by_log[i] = weighted * (1.0 + x * (c.a + c.b * x));
                // d/dx of (1 + ax + bx²)e^(−x) is −(1 − a + (a − 2b)x + bx²)e^(−x), and dx/dx² is 1/(2x).
                let slope = -0.5 * weighted * ((1.0 - c.a) / x + c.a - 2.0 * c.b + c.b * x);
                by_square[i] = if x > 1e-8 { slope } else { 0.0 };
            }
            add_scaled(&mut slopes.level, c.power, by_log);
            add_scaled(&mut slopes.across, c.across, by_square);
            add_scaled(&mut slopes.along, c.along, by_square);
        }
        let by_along = 2.0 * c.along * dot(by_square, along);
        let total = faer::ColRef::from_slice(by_log).sum();
        let mut own = vec![2.0 * total, -2.0 * c.across * dot(by_square, across) - by_along, dot(by_log, level)];
        own.extend(self.log_rate.map(|_| -c.rate * dot(by_log, lag)));
        own.extend(self.log_stretch.map(|_| by_along));
        own
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    for (nu, log_rate, log_stretch) in [(0.5, Some(-0.4), None), (1.5, None, Some(0.3)), (2.5, Some(0.2), Some(-0.5))] {
        crate::model::component::check_gradient(Field { power: 0.7, log_stretch, ..Field::new(nu, 0.8, 0.9, log_rate) });
    }
}
