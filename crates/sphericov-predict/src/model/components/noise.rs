//! Noise that is independent from sample to sample.

use crate::model::component::{Component, Parameter};
use crate::model::pairs::{Pairs, Slopes};
use crate::model::sites::{ERROR, LEVEL};

/// Noise never falls below this share of the data's variance, which keeps every covariance matrix invertible.
const LEAST_NOISE: f64 = 1e-6;

/// A variance of exp(2·log sd + 2·power·level), plus the square of the sample's own standard error.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Noise {
    pub log_sd: f64,
    pub power: f64,
}

impl Noise {
    fn fitted(&self, level: f64) -> f64 {
        (2.0 * (self.log_sd + self.power * level).clamp(-12.0, 5.0)).exp()
    }
}

impl Component for Noise {
    fn describe(&self) -> Option<String> {
        None
    }

    fn parameters(&mut self) -> Vec<Parameter<'_>> {
        vec![
            Parameter { value: &mut self.log_sd, information: 0.2, prior: (-1.0, 2.0) },
            Parameter { value: &mut self.power, information: 0.03, prior: (0.5, 0.2) },
        ]
    }

    fn add_covariance(&self, pairs: &Pairs, covariance: &mut [f64]) {
        let level = pairs.table.column(LEVEL);
let error = pairs.table.column(ERROR);
        for (j, site) in pairs.columns.clone().enumerate().filter(|(_, site)| pairs.rows.contains(site)) {
            covariance[j * pairs.rows.len() + site - pairs.rows.start] += LEAST_NOISE + self.fitted(level[site]) + error[site];
        }
    }

    fn gradient(&self, pairs: &Pairs, weights: &[f64], slopes: &mut Slopes) -> Vec<f64> {
        let mut own = vec![0.0; 2];
        for (site, &level) in pairs.table.column(LEVEL).iter().enumerate() {
            let diagonal = site * (pairs.rows.len() + 1);
            let by_log = weights[diagonal] * self.fitted(level);
            slopes.level[diagonal] += self.power * by_log;
            own[0] += 2.0 * by_log;
            own[1] += 2.0 * level * by_log;
        }
        own
    }

    fn is_noise(&self) -> bool {
        true
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    crate::model::component::check_gradient(Noise { log_sd: -0.3, power: 0.6 });
}
