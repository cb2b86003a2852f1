//! L² errors against the true moments.

use faer::Mat;
use sphere_core::Quadrature;
use sphericov::{Mean, Surface};

use crate::error::require;
use crate::{Error, FieldPair, RandomField, Result};

const MOST_ENTRIES: usize = 200_000_000;

/// A field's true moments on a quadrature rule, from [`RandomField::truth`]. All norms and errors are squared, and
/// in L² by area.
///
/// ```
/// # use sphericov_sim::*;
/// let truth = RandomField::five_sources(0)?.with_mean(|u| u[2]).truth(20, 0)?;
/// // The integral of z² over the sphere is 4π/3.
/// assert!((truth.mean_norm() - 4.0 * std::f64::consts::PI / 3.0).abs() < 1e-12);
/// // Five eigenvalues have Σλ² between a fifth of (Σλ)² and all of it.
/// assert!((0.2..1.0).contains(&(truth.lag_norm(0)? / truth.trace().powi(2))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Truth {
    rule: Quadrature,
    mean: Vec<f64>,
    lags: Vec<Mat<f64>>,
}

impl RandomField {
    /// The moments up to `max_lag` on the product rule that is exact to `degree`. Errors are exact for functions of
    /// at most half that degree, and converge quickly for smooth ones.
    ///
    /// # Errors
    /// If the quadrature would be too large.
    pub fn truth(&self, degree: usize, max_lag: usize) -> Result<Truth> {
        let rule = Quadrature::product(self.dimension(), degree)?;
        let points = rule.points();
        let entries = points.len().saturating_mul(
            points.len().saturating_mul(max_lag.saturating_add(1)).saturating_add(self.rank()),
        );
        require(
            entries <= MOST_ENTRIES,
            "the quadrature is too large to hold; lower its degree or the lags",
        )?;
        let lags =
            (0..=max_lag).map(|lag| self.covariance(lag as i64, points, points)).collect::<Result<_>>()?;
        Ok(Truth { mean: self.mean(points)?, lags, rule })
    }
}

impl FieldPair {
    /// As [`RandomField::truth`], with the first field's mean, and the cross-covariances as its lags.
    ///
    /// # Errors
    /// If the quadrature would be too large.
    pub fn truth(&self, degree: usize, max_lag: usize) -> Result<Truth> {
        let own = self.fields[0].truth(degree, max_lag)?;
        let at = |lag: usize| self.cross_covariance(lag as i64, own.rule.points(), own.rule.points());
        Ok(Truth { lags: (0..=max_lag).map(at).collect::<Result<_>>()?, ..own })
    }
}

impl Truth {
    /// ‖μ̂ − μ‖².
    ///
    /// # Errors
    /// If the estimate lies on another sphere.
    pub fn mean_error(&self, estimate: &Mean) -> Result<f64> {
        let found = estimate.values(self.rule.points())?;
        Ok(self.integrate(|i| (found[i] - self.mean[i]).powi(2)))
    }

    /// ‖μ‖².
    pub fn mean_norm(&self) -> f64 {
        self.integrate(|i| self.mean[i].powi(2))
    }

    /// ‖Ĉ − C_lag‖².
    ///
    /// # Errors
    /// If the lag was not prepared, or the estimate lies on another sphere.
    pub fn lag_error(&self, estimate: Surface, lag: usize) -> Result<f64> {
        let truth = self.lag(lag)?;
        let found = estimate.matrix(self.rule.points(), self.rule.points())?;
        Ok(self.integrate(|j| self.integrate(|i| (found[(i, j)] - truth[(i, j)]).powi(2))))
    }

    /// ‖C_lag‖².
    ///
    /// # Errors
    /// If the lag was not prepared.
    pub fn lag_norm(&self, lag: usize) -> Result<f64> {
        let truth = self.lag(lag)?;
        Ok(self.integrate(|j| self.integrate(|i| truth[(i, j)].powi(2))))
    }

    /// The integral of the variance, tr C. For n independent fields seen everywhere, the average has an expected
    /// error of tr C/n, and the covariance about a known mean one of (‖C‖² + (tr C)²)/n.
    pub fn trace(&self) -> f64 {
        self.integrate(|i| self.lags[0][(i, i)])
    }

    fn lag(&self, lag: usize) -> Result<&Mat<f64>> {
        self.lags.get(lag).ok_or(Error::Invalid("the truth was not tabulated at this lag"))
    }

    fn integrate(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.rule.weights().iter().enumerate().map(|(i, weight)| weight * value(i)).sum()
    }
}
