//! The paper's estimator for the cross-covariance of two variables.
//!
//! Each field of the second variable is followed by the first one's that it is paired with, and then by a gap. The products
//! at lag 1 of that series are the ones to smooth, so the solvers and the cross-validation are those of an autocovariance.

use std::sync::Arc;

use super::assembly::Assembly;
use super::problem::offset;
use super::smoothed::Smoothed;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::places::normalized;
use crate::error::check_dimension;
use crate::moments::pairs::Pairs;
use crate::moments::select::Selection;
use crate::moments::task::Task;
use crate::passes::record::with_whole;
use crate::{
    Centering, CovarianceParams, Error, Mean, Operator, Result, Samples, Summary, Surface, mean, moments,
};

/// An estimate of the covariance between one variable at u and another, some steps earlier, at v.
///
/// It minimises (|S^d|²/m) Σ_blocks (mean squared misfit of the block's products) + η‖(D ⊗ D)g‖², where a block holds every
/// product of a sample of the first variable with one of the second. None is left out, so their noises must be independent.
///
/// ```
/// # use sphericov::*;
/// # let [first, second] = [1.0, -2.0].map(|size| {
/// #     let mut samples = Samples::replicates(2).unwrap();
/// #     for (i, place) in Points::fibonacci(if size > 0.0 { 400 } else { 300 }).iter().enumerate() {
/// #         samples.push(i as i64 % 20, place, size * [-1.0, 1.0][i % 2] * place[2]).unwrap();
/// #     }
/// #     samples.build().unwrap()
/// # });
/// // In each of twenty fields, the first variable is z or −z, and the second is −2 times that.
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).fit_cross(&first, &second, 0)?;
/// assert!((fit.surface().at([0.0, 0.0, 1.0], [0.0, 0.0, 1.0])? + 2.0).abs() < 0.2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct CrossCovariance {
    means: [Mean; 2],
    smoothed: Smoothed,
}

impl CrossCovariance {
    /// The minimiser, with the first variable at the first point.
    pub fn surface(&self) -> Surface<'_> {
        Surface::spline(self.smoothed.spline(0))
    }

    /// The means of the two variables.
    pub fn means(&self) -> &[Mean; 2] {
        &self.means
    }

    /// What was chosen, and how it was solved.
    pub fn summary(&self) -> &Summary {
        &self.smoothed.lags[0].summary
    }
}

fn interleaved(samples: [&Samples; 2], values: [&[f64]; 2], lag: i64) -> Result<Samples> {
    let (mut series, mut step) = (Samples::series(samples[0].dimension())?, 0);
    for later in &samples[0].runs {
        let Ok(earlier) = samples[1].runs.binary_search_by_key(&later.key.saturating_sub(lag), |run| run.key)
        else {
            continue;
        };
        for (side, run) in [(1, &samples[1].runs[earlier]), (0, later)] {
            for row in run.rows.clone() {
                let place = &samples[side].places[samples[side].place[row] as usize];
                series.push(step - side as i64, place, values[side][row])?;
            }
        }
        step += 3;
    }
    if step == 0 {
        return Err(Error::Unsupported("the two variables have no fields that are this many steps apart"));
    }
    series.build()
}

impl CovarianceParams {
    /// The mean of some samples, and what it leaves of them over their size, with that size.
    fn centred(&self, samples: &Samples, settings: &Settings) -> Result<(Mean, (Vec<f64>, f64))> {
        let (operator, offset) =
            (self.mean_operator.as_ref().or(self.operator.as_ref()), offset(samples, self.centering));
        let mean = match self.centering {
            Centering::None => Mean::zero(samples.dimension()),
            Centering::Residual => {
                mean::fit::fit(samples, operator, self.mean_penalty, Some(offset), settings)?.0
            }
            Centering::Raw => return Err(Error::Unsupported("a cross-covariance takes no raw centering")),
        };
        let residuals = normalized(mean.standardised_residuals(samples)?);
        Ok((mean, residuals))
    }

    /// Fits the paper's estimator to the products of two variables, seen at the same places or at different ones. The first
    /// is `lag` steps later, which may be negative. [`CrossCovariance`] has an example.
    ///
    /// # Errors
    /// If no two fields are that far apart, replicates are given a lag, or as [`CovarianceParams::fit`].
    pub fn fit_cross(&self, first: &Samples, second: &Samples, lag: i64) -> Result<CrossCovariance> {
        let (settings, dimension) = (&self.settings.beside(first)?, first.dimension());
        check_dimension(dimension, second.dimension())?;
        Self { lags: usize::from(lag != 0), ..self.clone() }
            .check(first.is_series() && second.is_series())?;
        let (later, earlier) = (self.centred(first, settings)?, self.centred(second, settings)?);
        let series = &interleaved([first, second], [&later.1.0, &earlier.1.0], lag)?;

        let mut selection = None;
        let select = || Selection::new(series, &series.values, 1..=1, settings);
        let (operator, operator_scores) = match &self.operator {
            Some(operator) => (operator.clone(), Vec::new()),
            None => selection
                .insert(select())
                .operator()
                .map(|own| (Arc::new(own.0) as Arc<dyn Operator>, own.1))?,
        };
        let smoother = Smoother::new(&operator, dimension)?;
        let (penalty, penalty_curve) = match self.penalty_by_rule(
            series.runs.len() / 2,
            series.harmonic_count(),
            &smoother,
            dimension,
        ) {
            Some(penalty) => (penalty, Vec::new()),
            None => selection.unwrap_or_else(select).penalties(&smoother)?.remove(0),
        };
        let summary = Summary {
            operator: operator.name(),
            penalty,
            penalty_curve,
            operator_scores,
            ..Default::default()
        };

        let (zero, unit) = (Mean::zero(dimension), (later.1.1 * earlier.1.1).sqrt());
        let assembly = Assembly {
            mean: &zero,
            centering: Centering::None,
            unit,
            mean_square: 0.0,
            places: &series.places,
        };
        let outcome = with_whole(series, &series.values, 1, &settings.monitor, |record| {
            assembly.papers(smoother, vec![summary], |smoother, ridges| {
                let task =
                    Task { pairs: Pairs::new(series, 1)?.watched_by(&settings.monitor), ridge: ridges[0] };
                moments::solve::solve(smoother, &[task], record, &series.values, settings)
            })
        });
        Ok(CrossCovariance { means: [later.0, earlier.0], smoothed: settings.monitor.check().and(outcome)? })
    }
}
