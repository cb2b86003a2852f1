//! Automatic estimates of several variables as parts of one model.

use std::ops::ControlFlow;

use sphere_gp::Process;

use super::automatic::{Automatic, First, process_params};
use super::estimate::Form;
use crate::data::places::at_most;
use crate::{Covariance, CovarianceParams, Error, Result, Samples, Surface};

impl CovarianceParams {
    /// Joins the automatic estimates of two to six variables, each given with the samples that it was fitted to. Equal keys
    /// must mean the same field. Of these options, only the seed, the memory and the observer count.
    ///
    /// The estimates come back sharing their scores and their local fields, or unchanged if the samples show no link.
    ///
    /// ```
    /// # use sphericov::*;
    /// # let [first, second] = [1.0, -2.0].map(|size| {
    /// #     let mut samples = Samples::replicates(2).unwrap();
    /// #     for (i, place) in Points::fibonacci(if size > 0.0 { 600 } else { 300 }).iter().enumerate() {
    /// #         let noise = 0.05 * (size * (i * i) as f64).sin();
    /// #         samples.push(i as i64 % 30, place, size * (2.0 * (i % 30) as f64).cos() * place[2] + noise).unwrap();
    /// #     }
    /// #     samples.build().unwrap()
    /// # });
    /// // The second variable is −2 times the first, and is seen at other places.
    /// let params = Covariance::auto();
    /// let linked = params.link(&[(&params.fit(&first)?, &first), (&params.fit(&second)?, &second)])?;
    /// let pole = [0.0, 0.0, 1.0];
    /// assert!(linked[0].cross(&linked[1], 0)?.at(pole, pole)? < -1.6 * linked[0].at(pole, pole)?);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// If an estimate is the paper's or is linked already, they differ in their lags or their sphere, or the observer cancels.
    pub fn link(&self, variables: &[(&Covariance, &Samples)]) -> Result<Vec<Covariance>> {
        let (mut fits, mut data) = (Vec::new(), Vec::new());
        for (fit, samples) in variables {
            let Form::Automatic(own) = &fit.0 else {
                return Err(Error::Unsupported(
                    "only automatic estimates can be linked; `fit_cross` is the paper's estimator",
                ));
            };
            data.push(First::of(&own.mean, own.is_joint(), false).data(samples)?);
            fits.push(own);
        }
        let lags = fits.first().map_or(0, |own| own.lags);
        if fits.iter().any(|own| own.lags != lags) {
            return Err(Error::Unsupported("the variables must be fitted with the same lags"));
        }
        let monitor = self.settings.monitor.restarted();
        let observer = move |done: f64| {
            monitor
                .report("linking the variables", done)
                .map_or(ControlFlow::Break(()), ControlFlow::Continue)
        };
        let params = process_params(&self.settings).lags(lags).observer(observer);
        let alone = Vec::from_iter(fits.iter().map(|own| &own.process).zip(&data));
        let processes =
            params.link(&alone)?.unwrap_or_else(|| alone.iter().map(|own| own.0.clone()).collect());
        let with = |(own, process): (&Automatic, Process)| {
            Covariance(Form::Automatic(Automatic { process, ..own.clone() }))
        };
        Ok(fits.into_iter().zip(processes).map(with).collect())
    }
}

impl Covariance {
    /// Whether another is of a second variable of the same model. [`CovarianceParams::link`] has an example.
    pub fn is_linked(&self, other: &Self) -> bool {
        self.process()
            .zip(other.process())
            .is_some_and(|(own, other)| own.anomalies().is_linked(other.anomalies()))
    }

    /// The covariance between this variable at the first point and another, `lag` steps earlier, at the second. It is zero
    /// unless they are linked, or are one estimate.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn cross<'a>(&'a self, other: &'a Self, lag: i64) -> Result<Surface<'a>> {
        self.summary(lag)?;
        match self.process().zip(other.process()).filter(|_| self.is_linked(other)) {
            Some((own, other)) => Ok(Surface::processes(own, other, lag)),
            None if std::ptr::eq(self, other) => self.lag(lag),
            None => Ok(Surface::zero(self.dimension())),
        }
    }

    /// The correlation with another variable at one place and time, on average over this one's places.
    #[doc(hidden)]
    pub fn usual_correlation(&self, other: &Self) -> Result<f64> {
        let points = at_most(self.places(), 500);
        let (across, variances) = (
            self.cross(other, 0)?.pairs(&points, &points)?,
            [self.variance(&points)?, other.variance(&points)?],
        );
        let each =
            (0..points.len()).map(|i| across[i] / (variances[0][i] * variances[1][i]).sqrt().max(1e-300));
        Ok(each.sum::<f64>() / points.len() as f64)
    }
}
