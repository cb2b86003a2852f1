//! The report's charts.

use sphericov::{Covariance, Modes, Summary};

use crate::{Atlas, Chart, Figure, Result};

pub(super) fn spectrum(modes: &Modes) -> Option<Figure> {
    let shares =
        (1..=30).map(f64::from).zip(modes.variance_explained().into_iter().map(|share| 100.0 * share));
    (!modes.eigenvalues().is_empty())
        .then(|| Chart::new("Spectrum", "mode", "share of the variance, %").log_y().line("", shares).figure())
}

pub(super) fn lag_decay(atlas: &Atlas) -> Result<Option<Figure>> {
    let fit = atlas.fit();
    let points = crate::atlas::thinned(atlas.region.points(), 500);
    if fit.max_lag() == 0 {
        return Ok(None);
    }
    let total = |lag: usize| Ok(fit.lag(lag as i64)?.pairs(&points, &points)?.iter().sum());
    let totals = (0..=fit.max_lag()).map(total).collect::<Result<Vec<f64>>>()?;
    let decay = totals.iter().enumerate().map(|(lag, total)| (lag as f64, total / totals[0]));
    Ok(Some(
        Chart::new("Lag decay", "lag, in time steps", "autocorrelation")
            .guide("", [(0.0, 0.0), (fit.max_lag() as f64, 0.0)])
            .line("", decay)
            .figure(),
    ))
}

pub(super) fn selection(fit: &Covariance) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (what, summary) in fit
        .mean()
        .summary()
        .map(|summary| ("mean", summary))
        .into_iter()
        .chain([("covariance", fit.summary(0)?)])
    {
        figures.extend(operators(what, summary));
        if !summary.penalty_curve.is_empty() {
            let scores = crate::ColourScale::sequential(summary.penalty_curve.iter().map(|point| point.1));
            let chart = Chart::new(&format!("Penalty of the {what}"), "penalty", "held-out error")
                .log_x()
                .line("", summary.penalty_curve.clone());
            figures.push(
                chart
                    .guide("chosen", [(summary.penalty, scores.low), (summary.penalty, scores.high)])
                    .figure(),
            );
        }
    }
    if fit.max_lag() > 0 && !fit.summary(1)?.penalty_curve.is_empty() {
        let mut chart = Chart::new("Penalties of the lags", "penalty", "held-out error").log_x();
        for lag in (1..=fit.max_lag()).step_by(fit.max_lag().div_ceil(6)) {
            chart = chart.line(&format!("lag {lag}"), fit.summary(lag as i64)?.penalty_curve.clone());
        }
        figures.push(chart.figure());
    }
    Ok(figures)
}

/// A line over the scale for each smoothness.
fn operators(what: &str, summary: &Summary) -> Option<Figure> {
    let mut lines = std::collections::BTreeMap::<&str, Vec<(f64, f64)>>::new();
    for (name, score) in &summary.operator_scores {
        let (family, scale) = name.split_once(",scale=")?;
        lines.entry(family).or_default().push((sphere_core::EARTH_KM * scale.parse::<f64>().ok()?, *score));
    }
    let empty = Chart::new(&format!("Operator of the {what}"), "scale, km", "held-out error").log_x();
    let add = |chart: Chart, (family, mut points): (&str, Vec<(f64, f64)>)| {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.line(family, points)
    };
    (!lines.is_empty()).then(|| lines.into_iter().fold(empty, add).figure())
}
