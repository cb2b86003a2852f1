//! Directions, which are modelled by their two components.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::Prediction;
use crate::prediction::NORMAL_95;

/// Below this many radians a normal turn hardly ever wraps.
const UNWRAPPED: f64 = 0.7;

/// One component of a direction θ: sin(θ − centre), or along the centre, cos(θ − centre).
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Direction {
    pub period: f64,
    /// Directions are given from here up to one period more.
    pub start: f64,
    /// The mean direction.
    pub centre: f64,
    pub is_along: bool,
}

impl Direction {
    /// The component across the mean of some directions.
    pub fn new(period: f64, values: &[f64]) -> Self {
        let add = |sums: (f64, f64), value: &f64| {
            let (sin, cos) = (TAU * value / period).sin_cos();
            (sums.0 + sin, sums.1 + cos)
        };
        let (sin, cos) = values.iter().fold((0.0, 0.0), add);
        let start = if values.iter().any(|&value| value < 0.0) { -0.5 * period } else { 0.0 };
        Self { period, start, centre: sin.atan2(cos) * period / TAU, is_along: false }
    }

    pub fn component(self, value: f64) -> f64 {
        (TAU * (value - self.centre) / self.period + FRAC_PI_2 * f64::from(self.is_along)).sin()
    }

    fn wrapped(self, value: f64) -> f64 {
        self.start + (value - self.start).rem_euclid(self.period)
    }

    /// The direction with these components.
    pub fn of(self, across: f64, along: f64) -> f64 {
        self.wrapped(self.centre + across.atan2(along) * self.period / TAU)
    }

    /// The root mean square turn from the direction of two components' means, if they have these standard deviations.
    ///
    /// The components lie on a circle, so all of their variance is along it. The turn is taken as wrapped normal, with the
    /// mean resultant length exp(−σ²/2) that the means and that variance imply.
    fn spread(self, [across, along]: [f64; 2], sds: [f64; 2]) -> f64 {
        let sigma = (sds[0].hypot(sds[1]) / across.hypot(along).max(1e-150)).powi(2).ln_1p().sqrt();
        let term = |k: i32| {
            f64::from((-1i32).pow(k as u32)) * (-0.5 * (f64::from(k) * sigma).powi(2)).exp()
                / f64::from(k * k)
        };
        let wrapped = || (PI * PI / 3.0 + 4.0 * (1..12).map(term).sum::<f64>()).sqrt();
        (if sigma < UNWRAPPED { sigma } else { wrapped() }) * self.period / TAU
    }

    /// The prediction of a direction from those of its components. Its interval runs upwards from `lower` to `upper`,
    /// through the end of the period if need be.
    pub fn combined(self, across: Prediction, along: Prediction) -> Prediction {
        let (means, mean) = ([across.mean, along.mean], self.of(across.mean, along.mean));
        let sd_observed = self.spread(means, [across.sd_observed, along.sd_observed]);
        let reach = (NORMAL_95 * sd_observed).min(0.475 * self.period);
        Prediction {
            mean,
            median: mean,
            sd: self.spread(means, [across.sd, along.sd]),
            sd_observed,
            lower: self.wrapped(mean - reach),
            upper: self.wrapped(mean + reach),
        }
    }
}

#[test]
fn a_sure_direction_has_the_spread_of_its_tangent_and_an_unknown_one_that_of_the_circle() {
    let direction = Direction::new(360.0, &[350.0, 20.0]);
    let found = direction.combined(Prediction::gaussian(0.0, 0.1, 0.1), Prediction::gaussian(1.0, 0.0, 0.0));
    assert!((found.mean - 5.0).abs() < 1e-9 && (found.sd / 0.1f64.to_degrees() - 1.0).abs() < 0.05);
    assert!(found.lower > 350.0 && found.upper < 20.0);
    assert!((direction.spread([0.0, 1e-6], [1.0, 1.0]) / (360.0 / 12f64.sqrt()) - 1.0).abs() < 0.05);
}
