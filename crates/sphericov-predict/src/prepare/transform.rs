//! Transforms that make a skewed quantity nearly Gaussian, and the way back.

use sphericov::Samples;

use super::bounds::Bounds;
use super::contrasts;
use crate::Prediction;

/// A transform of a quantity that is never negative.
///
/// ```
/// # use sphericov_predict::{Points, Samples, Transform};
/// let mut samples = Samples::replicates(2)?;
/// for (i, place) in Points::fibonacci(500).iter().enumerate() {
///     samples.push(i as i64 % 5, place, (3.0 * ((i * i) as f64).sin()).exp())?;
/// }
/// assert_eq!(Transform::suggested(&samples.build()?), Some(Transform::Log));
/// # Ok::<(), sphericov_predict::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Transform {
    /// The logarithm, after adding a small constant if there are zeros.
    Log,
    /// The square root.
    Sqrt,
    /// Whichever of these, or neither, makes the differences between neighbours most likely (Box and Cox, 1964).
    Auto,
}

/// The transform that was settled on.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Scale {
    #[default]
    Plain,
    /// The values as they are, but known not to be negative.
    Positive,
    Sqrt,
    /// ln(y + this).
    Log(f64),
}

/// The gain in log likelihood for each sample that a transform must bring: intervals 2% narrower.
const LEAST_GAIN: f64 = 0.02;
/// The gain from which a transform is suggested unasked.
const CLEAR_GAIN: f64 = 0.1;

impl Transform {
    /// The transform that these samples clearly call for, if any.
    pub fn suggested(samples: &Samples) -> Option<Self> {
        Scale::best(samples, least(samples, None), CLEAR_GAIN).transform()
    }
}

/// The least value among some samples and those that they stand for.
pub(super) fn least(samples: &Samples, elsewhere: Option<f64>) -> f64 {
    samples.values().iter().copied().chain(elsewhere).fold(f64::INFINITY, f64::min)
}

impl Scale {
    /// The scale for these samples, and for any others that are not below `least`.
    pub fn new(transform: Transform, samples: &Samples, least: f64) -> Self {
        match transform {
            Transform::Log => Self::logarithm(samples.values(), least),
            Transform::Sqrt => Self::Sqrt,
            Transform::Auto => Self::best(samples, least, LEAST_GAIN),
        }
    }

    pub fn transform(self) -> Option<Transform> {
        match self {
            Self::Log(_) => Some(Transform::Log),
            Self::Sqrt => Some(Transform::Sqrt),
            Self::Plain | Self::Positive => None,
        }
    }

    /// With zeros, the constant is the lowest tenth's largest positive value, so that they lie just below the rest.
    fn logarithm(values: &[f64], least: f64) -> Self {
        let mut positive: Vec<f64> = values.iter().copied().filter(|&x| x > 0.0).collect();
        match positive.len() {
            0 => Self::Log(1.0),
            _ if least > 0.0 => Self::Log(0.0),
            count => Self::Log(*positive.select_nth_unstable_by(count / 10, f64::total_cmp).1),
        }
    }

    fn best(samples: &Samples, least: f64, least_gain: f64) -> Self {
        let values = samples.values();
        if least < 0.0 {
            return Self::Plain;
        }
        let mut contrasts = contrasts::within_fields(samples);
        contrasts.retain(|contrast| values[contrast.row] > 0.0);
        // The profile log likelihood of a sample: ln T′(y) − ½·ln Var(contrast of T(y)).
        let score = |scale: Self| {
            let mean = |term: &dyn Fn(&contrasts::Contrast) -> f64| {
                contrasts.iter().map(term).sum::<f64>() / contrasts.len() as f64
            };
            mean(&|contrast| scale.slope(values[contrast.row]).ln())
                - 0.5 * mean(&|contrast| contrast.of(|row| scale.forward(values[row])).powi(2)).ln()
        };
        let mut best = (Self::Positive, score(Self::Positive));
        for scale in [Self::Sqrt, Self::logarithm(values, least)] {
            let found = score(scale);
            if found > best.1 + if best.0 == Self::Positive { least_gain } else { LEAST_GAIN } {
                best = (scale, found);
            }
        }
        best.0
    }

    pub fn forward(self, value: f64) -> f64 {
        match self {
            Self::Plain | Self::Positive => value,
            Self::Sqrt => value.sqrt(),
            Self::Log(shift) => (value + shift).ln(),
        }
    }

    fn slope(self, value: f64) -> f64 {
        match self {
            Self::Plain | Self::Positive => 1.0,
            Self::Sqrt => 0.5 / value.sqrt(),
            Self::Log(shift) => 1.0 / (value + shift),
        }
    }

    /// A standard error on the transformed scale, by a difference that stays finite at zero.
    pub fn error(self, value: f64, error: f64) -> f64 {
        if self.transform().is_none() { error } else { self.forward(value + error) - self.forward(value) }
    }

    pub fn back(self, value: f64) -> f64 {
        match self {
            Self::Plain => value,
            Self::Positive => value.max(0.0),
            Self::Sqrt => value.max(0.0).powi(2),
            Self::Log(shift) => (value.min(230.0).exp() - shift).max(0.0),
        }
    }

    /// The mean and standard deviation of the back-transformed normal law within some bounds, by the trapezoid rule.
    fn moments(self, bounds: &Bounds, mean: f64, sd: f64) -> (f64, f64) {
        /// Nodes 0.25 standard deviations apart, out to 7: a lognormal's mass lies well above the median.
        const NODES: std::ops::RangeInclusive<i32> = -24..=28;
        let centre = bounds.hold(self.back(mean));
        let mut sums = [0.0; 3];
        for z in NODES.map(|node| 0.25 * f64::from(node)) {
            let weight = (-0.5 * z * z).exp();
            let value = bounds.hold(self.back(mean + sd * z)) - centre;
            sums = [sums[0] + weight, sums[1] + weight * value, sums[2] + weight * value * value];
        }
        let shift = sums[1] / sums[0];
        (bounds.hold(centre + shift), (sums[2] / sums[0] - shift * shift).max(0.0).sqrt())
    }

    /// A Gaussian prediction on the transformed scale, as one of the quantity itself.
    pub fn restore(self, bounds: &Bounds, found: Prediction) -> Prediction {
        let is_inside = |reach: f64| bounds.hold(found.mean + reach) == found.mean + reach;
        if self == Self::Plain && [-7.0, 7.0].iter().all(|z| is_inside(z * found.sd_observed)) {
            return found;
        }
        let (mean, sd_observed) = self.moments(bounds, found.mean, found.sd_observed);
        // If no samples pile up at a bound, the Gaussian's mass beyond it is not real, and would push every mean near it away.
        // The linear prediction is unbiased as it stands, and holding it inside can only bring it nearer.
        let mean =
            if self == Self::Plain && bounds.piles == [false; 2] { bounds.hold(found.mean) } else { mean };
        let [median, lower, upper] =
            [found.mean, found.lower, found.upper].map(|x| bounds.hold(self.back(x)));
        Prediction {
            mean,
            median,
            sd: self.moments(bounds, found.mean, found.sd).1,
            sd_observed,
            lower,
            upper,
        }
    }
}

#[test]
fn moments_match_the_lognormal_and_the_noncentral_chi_squared() {
    let (mean, sd) = Scale::Log(0.0).moments(&Bounds::default(), 0.3, 0.8);
    assert!(
        (mean / (0.3f64 + 0.32).exp() - 1.0).abs() < 1e-6
            && (sd / mean / (0.64f64.exp() - 1.0).sqrt() - 1.0).abs() < 1e-5
    );
    let (mean, sd) = Scale::Sqrt.moments(&Bounds::default(), 8.0, 1.0);
    assert!((mean - 65.0).abs() < 1e-5 && (sd * sd - 258.0).abs() < 1e-3);
}
