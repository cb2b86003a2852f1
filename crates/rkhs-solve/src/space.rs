//! Hilbert spaces, seen through their measurements.

use faer::Mat;
use rayon::prelude::*;

/// A Hilbert space with a family of bounded linear measurements.
///
/// Each measurement is an inner product with some element, its representer. The inner products between
/// representers are all that the representer theorem needs; for point values they are the reproducing kernel.
pub trait HilbertSpace: Sync {
    /// What identifies a measurement: a point, an interval to average over, a derivative.
    type Measurement: Sync;

    /// The inner product of two measurements' representers.
    fn inner(&self, a: &Self::Measurement, b: &Self::Measurement) -> f64;

    /// The matrix of inner products.
    fn gram(&self, measurements: &[Self::Measurement]) -> Mat<f64> {
        let lower = |(i, a)| measurements[..=i].iter().map(|b| self.inner(a, b)).collect();
        let rows: Vec<Vec<f64>> = measurements.par_iter().enumerate().map(lower).collect();
        Mat::from_fn(rows.len(), rows.len(), |i, j| rows[i.max(j)][i.min(j)])
    }

    /// What `probe` gives for the element with these coefficients on the representers of `measurements`; NaN
    /// unless there is one coefficient for each.
    fn measure(
        &self,
        probe: &Self::Measurement,
        measurements: &[Self::Measurement],
        coefficients: &[f64],
    ) -> f64 {
        if measurements.len() != coefficients.len() {
            return f64::NAN;
        }
        measurements.iter().zip(coefficients).map(|(measurement, c)| c * self.inner(probe, measurement)).sum()
    }
}
