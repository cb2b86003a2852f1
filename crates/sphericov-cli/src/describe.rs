//! A model in words and in JSON.

use anyhow::Result;
use serde_json::{Value, json};
use sphericov::{Centering, Solver, Summary};
use sphericov_io::{Description, Model};

/// A number to three significant digits.
pub fn short(x: f64) -> String {
    let rounded: f64 = format!("{x:.2e}").parse().unwrap_or(x);
    if rounded == 0.0 || (1e-4..1e6).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// The units of a variance.
pub fn squared(units: &str) -> String {
    match units {
        "" | "1" => units.to_owned(),
        _ if units.chars().all(|c| c.is_alphabetic() || c == '_') => format!("{units}^2"),
        _ => format!("({units})^2"),
    }
}

fn solver(summary: &Summary) -> &'static str {
    if summary.solver == Solver::Exact { "exact" } else { "low-rank" }
}

fn choice(summary: &Summary) -> String {
    let chosen = |was: bool| if was { " (chosen)" } else { "" };
    let rank =
        if summary.solver == Solver::Exact { String::new() } else { format!(" at rank {}", summary.rank) };
    let operator = chosen(!summary.operator_scores.is_empty());
    let penalty = chosen(!summary.penalty_curve.is_empty());
    format!(
        "{}{operator}, penalty {}{penalty}, {} solver{rank}",
        summary.operator,
        short(summary.penalty),
        solver(summary)
    )
}

pub fn data(description: &Description) -> String {
    let fields = match description.period() {
        Some(period) => format!("time steps (period: {period})"),
        None => if description.is_series() { "time steps" } else { "replicates" }.to_owned(),
    };
    let units = if description.units().is_empty() {
        String::new()
    } else {
        format!(" in {}", description.units().escape_debug())
    };
    let skipped = if description.skipped_count() == 0 {
        String::new()
    } else {
        format!("; skipped {} missing", description.skipped_count())
    };
    format!(
        "{} samples of {:?}{units} in {} {fields}{skipped}",
        description.sample_count(),
        description.value_name(),
        description.field_count()
    )
}

pub fn lines(model: &Model) -> Result<String> {
    let fit = model.covariance();
    let mut lines = Vec::new();
    let mut add = |name: &str, words: String| lines.push(format!("{name:<11} {words}"));
    if model.description().sample_count() > 0 {
        add("read", data(model.description()));
    }
    add(
        "mean",
        fit.mean().summary().map_or("taken as zero".to_owned(), choice)
            + if fit.mean().is_seasonal() { ", seasonal" } else { "" },
    );
    add("covariance", choice(fit.summary(0)?));
    for lag in 1..=fit.max_lag() {
        add(&format!("lag {lag}"), choice(fit.summary(lag as i64)?));
    }
    add("noise", format!("variance {}", short(fit.noise_variance())));
    add(
        "predictor",
        model.predictor().map_or("none".to_owned(), |predictor| predictor.summary().to_string()),
    );
    Ok(lines.join("\n"))
}

pub fn json(model: &Model) -> Result<Value> {
    let fit = model.covariance();
    let description = model.description();
    let summary = |summary: &Summary| {
        json!({
            "operator": summary.operator, "penalty": summary.penalty, "solver": solver(summary), "rank": summary.rank,
            "iterations": summary.iterations, "penalty_curve": summary.penalty_curve, "operator_scores": summary.operator_scores,
        })
    };
    let predictor = model.predictor().map(|predictor| {
        let chosen = predictor.summary();
        json!({
            "modes": chosen.modes, "isotropic": chosen.isotropic, "nu": chosen.nu, "scale": chosen.scale,
            "uses_lags": predictor.uses_lags(), "scores": chosen.scores,
        })
    });
    Ok(json!({
        "value": description.value_name(),
        "units": description.units(),
        "samples": description.sample_count(),
        "fields": description.field_count(),
        "skipped": description.skipped_count(),
        "series": description.is_series(),
        "period": description.period().map(|period| period.to_string()),
        "centering": match fit.centering() { Centering::Raw => "raw", Centering::None => "none", _ => "residual" },
        "seasonal": fit.mean().is_seasonal(),
        "tolerance": fit.tolerance(),
        "mean": fit.mean().summary().map(summary),
        "lags": (0..=fit.max_lag() as i64).map(|lag| fit.summary(lag).map(summary)).collect::<Result<Vec<_>, _>>()?,
        "noise_variance": fit.noise_variance(),
        "negative_mass": fit.negative_mass()?,
        "projection_error": fit.projection_error()?,
        "predictor": predictor,
        "warnings": model.warnings()?,
    }))
}
