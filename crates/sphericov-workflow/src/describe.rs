//! A model in words and in JSON.

mod process;

use serde_json::{Value, json};
use sphericov::{Centering, Solver, Summary};
use sphericov_io::{Dataset, Description, Model, Validation};

use crate::Result;

/// A number to three significant digits.
pub fn short(x: f64) -> String {
    let rounded: f64 = format!("{x:.2e}").parse().unwrap_or(x);
    if rounded == 0.0 || (1e-4..1e6).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// Bounds in words, unless there are none.
pub(crate) fn bounds_in_words(bounds: [Option<f64>; 2]) -> Option<String> {
    match bounds.map(|end| end.map(|end| (end as f32).to_string())) {
        [Some(lower), Some(upper)] => Some(format!("from {lower} to {upper}")),
        [Some(lower), None] => Some(format!("at least {lower}")),
        [None, upper] => upper.map(|upper| format!("at most {upper}")),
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

/// The units of the estimate, which are none after a transform.
pub fn working_units(model: &Model) -> String {
    let preparation = model.preparation();
    if preparation.transform().is_some() || preparation.period().is_some() {
        ""
    } else {
        model.description().units()
    }
    .to_owned()
}

fn estimator(model: &Model) -> &'static str {
    match model.covariance() {
        fit if fit.process().is_some() => "automatic, fitted by likelihood",
        fit if fit.is_shrunk() => "automatic, shrunk towards an isotropic fit",
        _ => "the paper's",
    }
}

fn solver(summary: &Summary) -> &'static str {
    if summary.solver == Solver::Exact { "exact" } else { "low-rank" }
}

fn choice(summary: &Summary) -> String {
    if summary.penalty == 0.0 {
        return format!("a spline on {} centres, with a penalty chosen by evidence", summary.rank);
    }
    let chosen = |was: bool| if was { " (chosen)" } else { "" };
    let rank =
        if summary.solver == Solver::Exact { String::new() } else { format!(" at rank {}", summary.rank) };
    let operator = chosen(!summary.operator_scores.is_empty());
    let penalty = chosen(!summary.penalty_curve.is_empty());
    format!(
        "{}{operator}, penalty {}{penalty}, {} solver{rank}",
        sphericov_plot::in_km(&summary.operator),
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

/// What was read, with its level and its range of times and places.
pub fn reading(dataset: &Dataset) -> String {
    let samples = dataset.samples();
    let mut words = data(dataset.description());
    words.extend(dataset.description().level().map(|level| format!("; at level {level}")));
    if let Some((first, last)) =
        samples.fields().next().zip(samples.fields().last()).filter(|_| samples.is_series())
    {
        words +=
            &format!("; from {} to {}", dataset.keys().label(first.key()), dataset.keys().label(last.key()));
    }
    let [south, north, west, east] = samples.places().bounding_box().unwrap_or_default();
    let is_all_round = east - west > 350.0;
    let east = if east > 180.0 { east - 360.0 } else { east };
    let [south, north, west, east] =
        [south, north, west, east].map(|angle| (100.0 * angle).round() / 100.0 + 0.0);
    let longitudes =
        if is_all_round { "all longitudes".to_owned() } else { format!("longitude {west} to {east}") };
    words + &format!("; {} places, latitude {south} to {north}, {longitudes}", samples.places().len())
}

/// Scores on held-out data as a table of text.
pub fn validation_table(validation: &Validation) -> String {
    let mut text = format!(
        "{:<10} {:<18} {:>8} {:>10} {:>10} {:>9}",
        "held out", "method", "samples", "RMSE", "log score", "coverage"
    );
    for score in &validation.scores {
        text += &format!(
            "\n{:<10} {:<18} {:>8} {:>10} {:>10.3} {:>9.3}",
            score.held_out,
            score.method,
            score.count,
            short(score.rmse),
            score.log_score,
            score.coverage
        );
    }
    text
}

/// What a model was fitted to and what was chosen, a line for each part.
///
/// # Errors
/// If the model is inconsistent.
pub fn describe(model: &Model) -> Result<String> {
    let described = model.variables().map(Model::description).filter(|own| own.sample_count() > 0);
    Ok(described.map(|own| line("read", &data(own))).chain([choices(model)?]).collect::<Vec<_>>().join("\n"))
}

/// The names of each two variables, with their correlation at one place and time.
fn correlations(model: &Model) -> Result<Vec<([&str; 2], f64)>> {
    let pairs = model
        .variables()
        .enumerate()
        .flat_map(|(i, own)| model.variables().skip(i + 1).map(move |other| [own, other]));
    pairs
        .map(|both| {
            Ok((
                both.map(|own| own.description().value_name()),
                both[0].covariance().usual_correlation(both[1].covariance())?,
            ))
        })
        .collect()
}

fn line(name: &str, words: &str) -> String {
    format!("{name:<11} {words}")
}

/// What was chosen, for a reader who has been told of the data already.
pub fn choices(model: &Model) -> Result<String> {
    let mut lines = Vec::new();
    for own in model.variables() {
        lines.extend(model.is_joint().then(|| line("variable", own.description().value_name())));
        lines.push(own_choices(own)?);
    }
    for ([first, second], correlation) in correlations(model)? {
        lines.push(line(
            "correlation",
            &format!("{correlation:.2} between {first:?} and {second:?} at one place"),
        ));
    }
    Ok(lines.join("\n"))
}

fn own_choices(model: &Model) -> Result<String> {
    let fit = model.covariance();
    let mut lines = Vec::new();
    let mut add = |name: &str, words: String| lines.push(line(name, &words));
    let preparation = model.preparation();
    if let Some(transform) = preparation.transform() {
        add("transform", format!("{transform:?}").to_lowercase());
    }
    if let Some(words) = bounds_in_words(preparation.bounds()) {
        add(
            "bounds",
            words + if preparation.is_latent() { ", with a field that goes on beyond" } else { "" },
        );
    }
    if let Some(period) = preparation.period() {
        add(
            "direction",
            format!("wraps at {}; what follows is of its component across the mean direction", short(period)),
        );
    }
    for (name, slope) in preparation.covariates() {
        add(
            "covariate",
            match preparation.levels(name).len() {
                0 => format!("{name:?}, {} for each unit", short(slope)),
                others => format!("{name:?}, with a level for each of {} classes", others + 1),
            },
        );
    }
    if let Some(trend) = preparation.trend() {
        add("trend", format!("{} for each step", short(trend)));
    }
    add("estimator", estimator(model).to_owned());
    add(
        "mean",
        fit.mean().summary().map_or("taken as zero".to_owned(), choice)
            + if fit.mean().is_seasonal() { ", seasonal" } else { "" }
            + if preparation.is_daily() { ", with a daily cycle" } else { "" },
    );
    if let Some(own) = fit.process() {
        process::lines(own, model.description().field_count())
            .into_iter()
            .for_each(|(name, words)| add(name, words));
    } else {
        add("covariance", choice(fit.summary(0)?));
        for lag in 1..=fit.max_lag() {
            add(&format!("lag {lag}"), choice(fit.summary(lag as i64)?));
        }
    }
    add("noise", format!("variance {}", short(fit.noise_variance())));
    add(
        "predictor",
        model.predictor().map_or("none".to_owned(), |predictor| predictor.summary().to_string()),
    );
    Ok(lines.join("\n"))
}

/// The same as JSON, with the curves of the selection. A joint model adds its `variables` and their `correlations`.
///
/// # Errors
/// If the model is inconsistent.
pub fn describe_as_json(model: &Model) -> Result<Value> {
    let mut all = own_json(model)?;
    if model.is_joint() {
        all["variables"] = model.variables().map(own_json).collect::<Result<_>>()?;
        all["correlations"] = correlations(model)?
            .into_iter()
            .map(|own| json!({"between": own.0, "correlation": own.1}))
            .collect();
    }
    Ok(all)
}

fn own_json(model: &Model) -> Result<Value> {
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
            "uses_lags": predictor.uses_lags(), "components": chosen.components, "scores": chosen.scores,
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
        "estimator": if fit.is_shrunk() { "shrunk" } else { "paper" },
        "transform": model.preparation().transform().map(|transform| format!("{transform:?}").to_lowercase()),
        "covariates": model.preparation().covariates().map(|(name, slope)| (name.to_owned(), json!(slope))).collect::<serde_json::Map<_, _>>(),
        "classes": model.preparation().covariates().map(|(name, _)| (name.to_owned(), json!(model.preparation().levels(name)))).filter(|own| own.1 != json!([])).collect::<serde_json::Map<_, _>>(),
        "trend": model.preparation().trend(),
        "daily_cycle": model.preparation().is_daily(),
        "bounds": model.preparation().bounds(),
        "latent": model.preparation().is_latent(),
        "circular": model.preparation().period(),
        "mean": fit.mean().summary().map(summary),
        "lags": (0..=fit.max_lag() as i64).map(|lag| fit.summary(lag).map(summary)).collect::<sphericov::Result<Vec<_>>>()?,
        "noise_variance": fit.noise_variance(),
        "negative_mass": fit.negative_mass()?,
        "projection_error": fit.projection_error()?,
        "process": fit.process().map(process::as_json),
        "predictor": predictor,
        "version": model.version(),
        "warnings": model.warnings()?,
    }))
}
