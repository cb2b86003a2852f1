//! The report page.

mod basis;
mod charts;
mod explorer;
mod filled;
mod methods;
mod others;
mod validation;

use sphericov::Domain;
use sphericov_io::Model;

use crate::figure::escape;
use crate::ticks::short;
use crate::{Atlas, Figure, Result};

/// One HTML page that shows a model and needs nothing else, not even a network.
///
/// # Errors
/// If the model is not on S².
pub fn report(model: &Model) -> Result<String> {
    report_with(model, "", "", &[])
}

/// The same, opening with a section of one's own figures.
///
/// # Errors
/// As [`report`].
pub fn report_with(model: &Model, heading: &str, words: &str, figures: &[Figure]) -> Result<String> {
    let atlas = Atlas::new(model, 480)?;
    let fit = model.covariance();
    let description = model.description();
    let modes = fit.modes(Domain::Sampled)?;
    let section = |heading: &str, words: &str, figures: &[Figure]| {
        let figures: String = figures.iter().map(Figure::to_svg).collect();
        if figures.is_empty() {
            figures
        } else {
            format!(r#"<h2>{heading}</h2><p>{words}</p><div class="figures">{figures}</div>"#)
        }
    };
    let warnings: String =
        model.warnings()?.iter().map(|warning| format!("<li>{}</li>", escape(warning))).collect();
    let mut patterns = (1..=modes.eigenvalues().len().min(6))
        .map(|number| atlas.mode_of(&modes, number))
        .collect::<Result<Vec<_>>>()?;
    patterns.extend(charts::spectrum(&modes));
    let parts = [
        model.preview().map_or(Ok(String::new()), |preview| filled::section(preview, description.units()))?,
        model.preview().map_or(String::new(), |preview| filled::through_time(preview, description)),
        if warnings.is_empty() {
            warnings
        } else {
            format!(r#"<h2>Warnings</h2><ul class="warnings">{warnings}</ul>"#)
        },
        model.preview().map_or(String::new(), filled::suspects),
        format!("<h2>The model</h2>{}", facts(model)?),
        methods::section(model)?,
        section(&escape(heading), &escape(words), figures),
        model.validation().map_or(String::new(), validation::section),
        section(
            "Samples, mean and spread",
            "Maps are faded where there are no samples nearby.",
            &[atlas.samples(), atlas.mean()?, atlas.standard_deviation()?],
        ),
        explorer::section(&atlas, model)?,
        section(
            "Modes",
            "The eigenfunctions of the covariance, orthonormal by area over the sampled region.",
            &patterns,
        ),
        section(
            "Lags",
            "How far the field remembers itself at the same place, averaged over the region.",
            charts::lag_decay(&atlas)?.as_slice(),
        ),
        section(
            "Selection",
            "Error on held-out data, as a share of that of estimating zero. Lower is better.",
            &charts::selection(fit)?,
        ),
    ];
    Ok(format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{name}: sphericov report</title><style>{}</style></head>
<body><h1>{subject} {name}</h1>
{}
<footer>Made with sphericov. Coastlines, lakes and borders from Natural Earth (public domain).</footer></body></html>
"#,
        include_str!("report/page.css"),
        parts.join("\n"),
        name = escape(description.value_name()),
        subject = if model.preview().is_some() { "Filling the gaps in" } else { "Mean and covariance of" },
    ))
}

fn facts(model: &Model) -> Result<String> {
    let fit = model.covariance();
    let description = model.description();
    let mut rows = Vec::new();
    let choice = |summary: &sphericov::Summary| match summary.penalty > 0.0 {
        true => format!("{}, penalty {}", crate::in_km(&summary.operator), short(summary.penalty, 3)),
        false => "a spline, with a penalty chosen by evidence".to_owned(),
    };
    if description.sample_count() > 0 {
        let step = description.period().map_or(String::new(), |period| format!(", one each {period}"));
        rows.push((
            "Data",
            match description.field_count() {
                1 => format!("{} samples in one field", description.sample_count()),
                fields => format!("{} samples in {fields} fields{step}", description.sample_count()),
            },
        ));
    }
    rows.push(("Mean", fit.mean().summary().map_or("taken as zero".to_owned(), choice)));
    let estimator =
        if fit.is_shrunk() { "automatic, shrunk towards an isotropic fit" } else { "the paper's estimator" };
    rows.push(match fit.process() {
        Some(_) => ("Covariance", "automatic: modes and local fields, fitted by likelihood".to_owned()),
        None => ("Covariance", format!("{estimator}: {}", choice(fit.summary(0)?))),
    });
    let preparation = model.preparation();
    rows.extend(
        preparation.transform().map(|transform| {
            ("Transform", format!("{transform:?}; the mean and covariance are on that scale"))
        }),
    );
    rows.extend(preparation.covariates().map(|(name, slope)| {
        let effect = match preparation.levels(name).len() {
            0 => format!("{} for each unit", short(slope, 3)),
            others => format!("with a level for each of {} classes", others + 1),
        };
        ("Covariate", format!("{name}, {effect}; the mean is shown at its average"))
    }));
    rows.extend(preparation.period().map(|_| {
        (
            "Direction",
            "the mean and covariance are of the sine of the turn from the mean direction".to_owned(),
        )
    }));
    rows.extend(
        preparation.is_latent().then(|| {
            ("Bounds", "the mean and covariance are of a field that goes on beyond them".to_owned())
        }),
    );
    rows.extend(preparation.trend().map(|trend| ("Trend", format!("{} for each step", short(trend, 3)))));
    rows.push((
        "Noise",
        format!("standard deviation {} {}", short(fit.noise_variance().sqrt(), 3), description.units()),
    ));
    for other in model.variables().skip(1) {
        let correlation = fit.usual_correlation(other.covariance())?;
        rows.push((
            "Fitted with",
            format!(
                "{}, whose correlation at one place is {correlation:.2}",
                other.description().value_name()
            ),
        ));
    }
    rows.extend(model.predictor().map(|predictor| ("Predictor", predictor.summary().to_string())));
    Ok(format!(
        "<table>{}</table>",
        rows.iter()
            .map(|(name, fact)| format!("<tr><th>{name}</th><td>{}</td></tr>", escape(fact)))
            .collect::<String>()
    ))
}
