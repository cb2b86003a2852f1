//! Each station's own slowly drifting error.

use rkhs_solve::dense::{add_scaled, dot};
use sph_operators::decay;

use crate::model::component::{Component, Parameter, decay_rate, rounded};
use crate::model::pairs::{Pairs, Slopes, vectorised};

/// exp(2·log sd + power·(level₁ + level₂) − rate·lag − (distance/fade)²).
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Drift {
    pub log_sd: f64,
    pub log_rate: f64,
    pub power: f64,
    /// The chord over which it fades away from a station, far below that between stations.
    pub fade: f64,
}

impl Component for Drift {
    fn describe(&self) -> Option<String> {
        Some(format!("each station's drift (over {} steps)", rounded(1.0 / decay_rate(self.log_rate))))
    }

    fn parameters(&mut self) -> Vec<Parameter<'_>> {
        vec![
            Parameter { value: &mut self.log_sd, information: 0.2, prior: (-1.5, 2.0) },
            Parameter { value: &mut self.log_rate, information: 0.03, prior: (-2.0, 2.0) },
            Parameter { value: &mut self.power, information: 0.03, prior: (0.5, 0.2) },
        ]
    }

    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]) {
        let size = covariance.len();
        let [across, along, lag, level] = [&pairs.across, &pairs.along, &pairs.lag, &pairs.level].map(|all| &all[..size]);
        let sharpness = self.fade.powi(-2);
        let rate = decay_rate(self.log_rate);
        let log_variance = 2.0 * self.log_sd.clamp(-12.0, 5.0);
        let power = self.power.clamp(-3.0, 3.0);
        vectorised! {
            for i in 0..size {
                covariance[i] += decay(sharpness * (across[i] + along[i]) + rate * lag[i] - log_variance - power * level[i]);
            }
        }
    }

    fn gradient(&self, pairs: &Pairs, weights: &[f64], slopes: &mut Slopes) -> Vec<f64> {
        let mut by_log = vec![0.0; weights.len()];
        self.add_covariance(pairs, &mut by_log);
        by_log.iter_mut().zip(weights).for_each(|(entry, weight)| *entry *= weight);
        // It is flat at a station and nothing between two, so the warp is not moved by it.
        add_scaled(&mut slopes.level, self.power, &by_log);
        vec![2.0 * faer::ColRef::from_slice(&by_log).sum(), -decay_rate(self.log_rate) * dot(&by_log, &pairs.lag), dot(&by_log, &pairs.level)]
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    crate::model::component::check_gradient(Drift { log_sd: -0.3, log_rate: -1.0, power: 0.6, fade: 1e-3 });
}
