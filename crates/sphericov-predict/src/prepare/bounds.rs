//! The least and the most that a quantity can be.

use statrs::function::erf::erfc;

/// A value is the Gaussian field's, held within these.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Bounds {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    /// Whether many samples lie at each, as dry days do.
    pub piles: [bool; 2],
    /// Whether such a sample says only that the Gaussian field is at the bound or beyond it.
    pub is_latent: bool,
}

impl Bounds {
    pub fn hold(&self, value: f64) -> f64 {
        let value = self.lower.map_or(value, |lower| value.max(lower));
        self.upper.map_or(value, |upper| value.min(upper))
    }

    /// −1 for a value in the lower pile, 1 for one in the upper, and otherwise 0.
    pub fn side(&self, value: f64) -> i8 {
        // Packing and a change of units move a value by less than this.
        let slack = |bound: f64| 1e-6 * bound.abs();
        i8::from(self.piles[1] && self.upper.is_some_and(|upper| value >= upper - slack(upper)))
            - i8::from(self.piles[0] && self.lower.is_some_and(|lower| value <= lower + slack(lower)))
    }
}

/// The mean and the variance of a standard normal number, given that it exceeds z.
pub(crate) fn beyond(z: f64) -> (f64, f64) {
    /// Further out the tail is as good as exponential.
    const FAR: f64 = 25.0;
    if z > FAR {
        return (z + 1.0 / z, z.powi(-2));
    }
    let mean =
        (2.0 / std::f64::consts::PI).sqrt() * (-0.5 * z * z).exp() / erfc(z / std::f64::consts::SQRT_2);
    (mean, (1.0 - mean * (mean - z)).clamp(1e-3, 1.0))
}

#[test]
fn the_moments_of_a_tail_are_those_of_a_sum_over_it() {
    for z in [-2.0, 0.0, 1.5, 6.0] {
        let nodes = || (0..200_000).map(|i| z + 5e-5 * (f64::from(i) + 0.5));
        let [mass, first, second] =
            [0, 1, 2].map(|power| nodes().map(|x| x.powi(power) * (-0.5 * x * x).exp()).sum::<f64>());
        let (mean, variance) = beyond(z);
        assert!(
            (mean - first / mass).abs() < 1e-5 && (variance - second / mass + mean * mean).abs() < 1e-4,
            "{z}"
        );
    }
}
