//! The autoregression that has some autocorrelations, which continues them with the most entropy.

use std::f64::consts::TAU;

/// A reflection coefficient beyond this belongs to no stationary series, and ends the recursion.
const MOST_REFLECTION: f64 = 0.9999;

/// x(t) = Σ a_h·x(t − h) + shock, for x of variance 1.
#[derive(Debug, Clone)]
pub(super) struct Autoregression {
    coefficients: Vec<f64>,
    shock_variance: f64,
    /// From lag 0 to its order.
    correlations: Vec<f64>,
}

impl Autoregression {
    /// From autocovariances at the lags from 0, by Levinson's recursion for as long as they are valid.
    pub fn new(covariances: &[f64]) -> Self {
        let mut found = Self { coefficients: Vec::new(), shock_variance: 1.0, correlations: vec![1.0] };
        for correlation in covariances[1..].iter().map(|own| own / covariances[0]) {
            let reflection = (correlation - found.next(&found.correlations)) / found.shock_variance;
            if reflection.is_nan() || reflection.abs() > MOST_REFLECTION {
                break;
            }
            let old = &found.coefficients;
            let kept = old.iter().zip(old.iter().rev()).map(|(own, mirrored)| own - reflection * mirrored);
            found.coefficients = kept.chain([reflection]).collect();
            found.shock_variance *= 1.0 - reflection * reflection;
            found.correlations.push(correlation);
        }
        found
    }

    fn next(&self, earlier: &[f64]) -> f64 {
        self.coefficients.iter().zip(earlier.iter().rev()).map(|(a, x)| a * x).sum()
    }

    /// At the lags from 0 to below `count`.
    pub fn correlations(&self, count: usize) -> Vec<f64> {
        let mut all = self.correlations.clone();
        while all.len() < count {
            all.push(self.next(&all));
        }
        all.truncate(count);
        all
    }

    /// 2σ²/|1 − Σ a_h·exp(−2πihf)|², whose integral over the frequencies from 0 to ½ is 1.
    pub fn density(&self, frequency: f64) -> f64 {
        let (mut real, mut imaginary) = (1.0, 0.0);
        for (h, a) in (1..).zip(&self.coefficients) {
            let (sin, cos) = (TAU * frequency * f64::from(h)).sin_cos();
            (real, imaginary) = (real - a * cos, imaginary + a * sin);
        }
        2.0 * self.shock_variance / (real * real + imaginary * imaginary)
    }
}

#[test]
fn a_sum_of_two_decays_has_the_sum_of_their_densities() {
    let closed = |phi: f64, f: f64| 2.0 * (1.0 - phi * phi) / (1.0 - 2.0 * phi * (TAU * f).cos() + phi * phi);
    let found = Autoregression::new(&Vec::from_iter((0..40).map(|h| 0.9f64.powi(h) + 0.3f64.powi(h))));
    for f in [0.0, 0.02, 0.2, 0.5] {
        assert!((2.0 * found.density(f) / (closed(0.9, f) + closed(0.3, f)) - 1.0).abs() < 1e-4, "{f}");
    }
    assert!((found.correlations(61)[60] / (0.5 * 0.9f64.powi(60)) - 1.0).abs() < 1e-3);
}
