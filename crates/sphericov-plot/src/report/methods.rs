//! A paragraph on the methods, written from the fitted model, with its references.

use sphericov::sphere_core::EARTH_KM;
use sphericov::sphere_gp::{Persistence, Process};
use sphericov_io::Model;

use crate::Result;
use crate::figure::escape;
use crate::ticks::short;

/// Each reference, after the words by which the paragraph cites it.
const REFERENCES: [(&str, &str); 3] = [
    (
        "Caponera",
        "Caponera, A., Fageot, J., Simeoni, M. and Panaretos, V. M. Functional estimation of anisotropic covariance and \
         autocovariance operators on the sphere. arXiv:2112.12694.",
    ),
    (
        "Paciorek",
        "Paciorek, C. J. and Schervish, M. J. (2006). Spatial modelling using a new class of nonstationary covariance \
         functions. Environmetrics 17, 483–506.",
    ),
    (
        "Vecchia",
        "Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes. Journal of the Royal \
         Statistical Society B 50, 297–312.",
    ),
];

fn listed(mut items: Vec<String>) -> String {
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

fn of_data(model: &Model) -> String {
    let (data, preparation) = (model.description(), model.preparation());
    let fields = match (data.period(), data.is_series()) {
        (Some(period), _) => format!("time steps (period: {period})"),
        (None, true) => "time steps".to_owned(),
        (None, false) => "independent fields".to_owned(),
    };
    let mut words = format!(
        "We analysed {} samples of {} in {} {fields} with sphericov {}.",
        data.sample_count(),
        data.value_name(),
        data.field_count(),
        model.version().unwrap_or(env!("CARGO_PKG_VERSION")),
    );
    words.extend(preparation.transform().map(|own| match own {
        sphericov_io::sphericov_predict::Transform::Sqrt => " Their square roots were modelled.",
        _ => " Their logarithms were modelled.",
    }));
    words.extend(preparation.period().map(|_| " The two components of each direction were modelled."));
    words.extend(preparation.is_latent().then_some(" Samples at a bound were taken as censored."));
    let parts = [
        model.covariance().mean().is_seasonal().then(|| "annual harmonics".to_owned()),
        preparation.is_daily().then(|| "a daily cycle".to_owned()),
        preparation.trend().map(|_| "a linear trend".to_owned()),
    ];
    let covariates = preparation.covariates().map(|own| format!("a regression on {}", own.0));
    let parts = Vec::from_iter(parts.into_iter().flatten().chain(covariates));
    words
        + &match model.covariance().mean().summary() {
            None => " The mean was taken as zero.".to_owned(),
            Some(_) if parts.is_empty() => " The mean was a spline on the sphere.".to_owned(),
            Some(_) => format!(" The mean was a spline on the sphere, with {}.", listed(parts)),
        }
}

fn of_process(process: &Process) -> String {
    let parameters = process.parameters();
    let largest = parameters.fields.iter().map(|field| field.sd).fold(0.0, f64::max);
    let notable = parameters
        .fields
        .iter()
        .filter(|field| field.kind == Persistence::Moving && field.sd >= 0.1 * largest);
    let ranges = Vec::from_iter(notable.map(|field| short(EARTH_KM * field.range, 2)));
    let modes = match process.mode_count() {
        0 => String::new(),
        count => format!(
            "{count} smooth {} under the penalty of Caponera et al., ",
            if count == 1 { "mode" } else { "modes" }
        ),
    };
    let ranges =
        if ranges.is_empty() { String::new() } else { format!(" with ranges of {} km", listed(ranges)) };
    let mut words = format!(
        " The anomalies were modelled as a Gaussian process: {modes}Matérn fields{ranges}, whose size and shape may vary with \
         place (Paciorek and Schervish 2006), and independent noise with a standard deviation of {}.",
        short(process.noise_variance().sqrt(), 2)
    );
    if process.has_lags() {
        words += " The Matérn fields decay exponentially in time";
        words += &match parameters.score_lags.len() {
            0 => ".".to_owned(),
            order => format!(", and the modes' scores follow an autoregression of order {order}."),
        };
    }
    words.extend(process.anomalies().barrier().map(|_| " Distances were measured around the masked area."));
    words
        + " The model was fitted by penalised likelihood, with the approximation of Vecchia (1988) for large fields."
}

pub(super) fn section(model: &Model) -> Result<String> {
    let fit = model.covariance();
    let mut words = of_data(model);
    words += &match fit.process() {
        Some(process) => of_process(process),
        None => format!(
            " The covariance was estimated by smoothing products of samples (Caponera et al.), with the operator {} and the \
             penalty {}{}.",
            crate::in_km(&fit.summary(0)?.operator),
            short(fit.summary(0)?.penalty, 3),
            if fit.is_shrunk() { ", and shrunk towards an isotropic fit" } else { "" },
        ),
    };
    if model.predictor().is_some() {
        words += " Predictions were made by kriging, and their 95% intervals were calibrated on samples that were hidden for that.";
    }
    let suspects = model.preview().map_or(0, |preview| preview.suspect_count);
    words.extend(
        (suspects > 0)
            .then(|| format!(" Of the samples, {suspects} were taken for gross errors and hardly used.")),
    );
    let cited = REFERENCES.iter().filter(|own| words.contains(own.0));
    let references: String = cited.map(|own| format!("<li>{}</li>", own.1)).collect();
    Ok(format!(
        r#"<h2>Methods</h2><p class="methods">{}</p><ul class="references">{references}</ul>"#,
        escape(&words)
    ))
}
