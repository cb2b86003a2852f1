//! Intervals for the automatic estimate, from processes that the data could as well have given.

use sphere_core::Points;
use sphere_gp::Process;
use sphere_gp::internal::Resampler;
use statrs::distribution::{ContinuousCDF, Normal};

use super::automatic::First;
use super::bootstrap::{Measures, Resamples, intervals};
use super::eigenfunctions::Span;
use super::estimate::Form;
use super::problem::offset;
use crate::config::settings::Settings;
use crate::{Bootstrap, Covariance, Interval, Result};

/// The eigenfunctions beyond those asked for, among which a draw's own are looked for.
const SPARE: usize = 150;

impl Bootstrap {
    /// The samples are fitted again at lag 0. How far draws stray from that fit is carried over to the original.
    pub(super) fn redraw(
        &self,
        fit: &Covariance,
        resamples: &Resamples,
        points: &Points,
        original: Measures,
        settings: &Settings,
    ) -> Result<[Vec<Interval>; 3]> {
        let samples = resamples.samples;
        let is_long = samples.layout(1.0).is_long;
        let first = First::of(fit.mean(), fit.mean().is_automatic() && !is_long, !is_long);
        let barrier = fit.process().and_then(|process| process.anomalies().barrier().cloned());
        let mut params = first.params(settings).barrier(barrier).observer(resamples.pulse());
        if let Form::Automatic(own) = &fit.0
            && own.has_operator
        {
            params = params.kernel(own.process.splines().kernel.clone());
        }
        let work = |resampler: &Resampler| {
            let centre = &resampler.centre();
            let rule = (self.modes > 0)
                .then(|| fit.quadrature(self.domain, &centre.splines().centres))
                .transpose()?;
            let span = rule
                .map(|(nodes, weights)| {
                    Span::new(centre, nodes, weights, Span::COARSE)?.leading(centre, self.modes + SPARE)
                })
                .transpose()?;
            let measure = |process: &Process, mean: Vec<f64>| -> Result<Measures> {
                let eigenvalues =
                    span.as_ref().map_or(Ok(Vec::new()), |span| span.eigen(process).map(|found| found.0))?;
                Ok([mean, process.pairs(points, points, 0)?, eigenvalues])
            };
            let draws = resamples.map(|fields, rng| {
                let mut counts = vec![0.0; fields.len()];
                fields.iter().for_each(|&field| counts[field] += 1.0);
                let process = resampler.draw(&counts, rng)?;
                let mean = match &first {
                    _ if points.is_empty() => Vec::new(),
                    First::Seasons(_) => process.mean(points)?,
                    First::Whole(mean, _) => {
                        let own = resamples.samples_of(fields);
                        mean.refit(&own, offset(&own, fit.centering()), settings)?.values(points)?
                    }
                };
                measure(&process, mean)
            })?;
            let mean = if let First::Seasons(_) = first { centre.mean(points)? } else { original[0].clone() };
            Result::Ok((measure(centre, mean)?, draws))
        };
        let (centre, draws) = Resampler::with(&params, &first.data(samples)?, work)??;
        let reach = Normal::standard().inverse_cdf(0.5 + 0.5 * self.confidence);
        // From the draws' spread, which few of them fix better than they do a percentile. Variances are taken as logs.
        Ok(intervals(&original, &draws, |part, i, values| {
            let scaled = |x: f64| if part == 0 { x } else { x.max(f64::MIN_POSITIVE).ln() };
            let count = values.len() as f64;
            let middle = values.iter().map(|&x| scaled(x)).sum::<f64>() / count;
            let sd =
                (values.iter().map(|&x| (scaled(x) - middle).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();
            // How far the draws lie from the fit is about what smoothing may have taken off it. It may also have
            // taken nothing, so the interval reaches out from both.
            let away = middle - scaled(centre[part].get(i).copied().unwrap_or(0.0));
            let ends = [away.min(0.0) - reach * sd, away.max(0.0) + reach * sd];
            ends.map(|end| if part == 0 { original[0][i] + end } else { original[part][i] * end.exp() })
        }))
    }
}
