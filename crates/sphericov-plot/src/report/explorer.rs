//! The map that answers a click.

use sphere_core::{Point, Points, chord};
use sphericov::Mat;
use sphericov::sphere_gp::{LocalField, Persistence, Process};
use sphericov_io::Model;

use super::basis::ReportBasis;
use super::others;
use crate::figure::base64;
use crate::{Atlas, Canvas, ColourScale, Result, ticks};

/// The intervals in the table of the isotropic part.
const CHORDS: usize = 512;
const MOST_LAGS: usize = 36;

pub(super) fn floats(values: impl Iterator<Item = f64>) -> String {
    base64(&values.flat_map(|x| (x as f32).to_le_bytes()).collect::<Vec<u8>>())
}

/// What the page needs to evaluate a process's local fields, with variances as shares of `unit`.
fn local_fields(process: &Process, points: &Points, unit: f64) -> Result<serde_json::Value> {
    let parameters = process.parameters();
    let changing = parameters.fields.iter().filter(|field| field.kind != Persistence::Lasting);
    let field = |field: &LocalField| {
        serde_json::json!({
            "variance": field.sd * field.sd / unit, "range": field.range, "rate": field.rate, "power": field.power,
            "moves": field.kind == Persistence::Moving,
        })
    };
    Ok(serde_json::json!({
        "fields": changing.map(field).collect::<Vec<_>>(),
        "polynomial": process.polynomial(),
        "bend": parameters.bend,
        "drift": parameters.drift,
        "shapes": floats(process.shapes(points).map_err(sphericov::Error::from)?.into_iter().flatten()),
    }))
}

pub(super) fn section(atlas: &Atlas, model: &Model) -> Result<String> {
    let fit = atlas.fit();
    let canvas = Canvas::with_cells(atlas.frame, 900, 180).with_coastlines().faded_outside(&atlas.region);
    let points = canvas.points();
    let variances = fit.variance(points)?;
    // Covariances are stored as shares of this, which keeps them within single precision.
    let unit = variances.iter().copied().fold(0.0, f64::max);
    if unit == 0.0 {
        return Ok("<h2>Covariance with a place</h2><p>The estimated covariance is zero.</p>".into());
    }
    let lags = fit.max_lag().min(MOST_LAGS) as i64;
    let ReportBasis { values, middles, error } = ReportBasis::new(fit, lags, atlas.region.points(), points)?;
    let steps: Vec<f64> = values.row_iter().map(|row| row.norm_max().max(1e-300) / 32_000.0).collect();
    let packed: Vec<u8> = values
        .row_iter()
        .zip(&steps)
        .flat_map(|(row, step)| row.iter().flat_map(move |x| ((x / step).round() as i16).to_le_bytes()))
        .collect();
    let middle = |middle: &Mat<f64>| floats(middle.row_iter().flat_map(|row| row.iter().copied()));

    // The chords lie closer together near zero, where the isotropic part bends most.
    let reach = (2.0 * points.iter().map(|u| chord(u, &points[0])).fold(0.0, f64::max)).min(2.0);
    let chords: Vec<f64> = (0..=CHORDS).map(|i| reach * (i as f64 / CHORDS as f64).powi(2)).collect();
    let isotropic = |lag: usize| Ok(floats(fit.isotropic_part(lag, &chords)?.into_iter().map(|x| x / unit)));
    let data = serde_json::json!({
        "columns": canvas.columns,
        "rectangle": canvas.rectangle(),
        "round": canvas.is_round(),
        "count": values.ncols(),
        "unit": unit,
        "reach": reach,
        "functions": base64(&packed),
        "steps": floats(steps.iter().map(|step| step / unit.sqrt())),
        "lags": middles.iter().map(middle).collect::<Vec<String>>(),
        "isotropic": (0..middles.len()).map(isotropic).collect::<Result<Vec<String>>>()?,
        "local": fit.process().map(|process| local_fields(process, points, unit)).transpose()?,
        "others": others::tables(model, atlas, &canvas)?,
        "amplitude": floats(fit.amplitude(points)?.into_iter()),
        "variance": floats(variances.iter().map(|variance| variance / unit)),
        "places": floats(canvas.points().iter().flat_map(Point::from_vector).flat_map(|place| [place.lat(), place.lon()])),
        "presence": floats(canvas.presence.iter().copied()),
        "colours": ColourScale::diverging([1.0]).ramp(255),
    });

    let [left, _, width, height] = canvas.rectangle();
    let mut figure = canvas.framed(
        "",
        &format!(r#"<image id="field" width="{width}" height="{height}" preserveAspectRatio="none"/>"#),
    );
    figure.body += &crate::figure::image(
        &ColourScale::diverging([1.0]).ramp(128),
        128,
        [left + 0.2 * width, figure.height - 30.0, 0.6 * width, 10.0],
    )?;
    for (i, share) in [0.2, 0.35, 0.5, 0.65, 0.8].into_iter().enumerate() {
        figure.body += &format!(
            r#"<text id="tick{i}" x="{}" y="{}" font-size="12" text-anchor="middle"></text>"#,
            left + share * width,
            figure.height - 6.0
        );
    }
    figure.body += &format!(
        r##"<text id="heading" x="{}" y="18" font-size="14" text-anchor="middle"></text><circle id="mark" r="5" fill="#fff" stroke="#000" stroke-width="2"/>"##,
        left + width / 2.0
    );
    let options: String = (-lags..=lags)
        .map(|lag| format!("<option{}>{lag}</option>", if lag == 0 { " selected" } else { "" }))
        .collect();
    Ok(format!(
        r#"<h2>Covariance with a place</h2>
<p>Click the map. Where there are samples, its correlations are the model's to within about {}.{}{}</p>
{}
<label>Show <select id="kind"><option>correlation</option><option>covariance</option></select></label>
<label{}>Lag <select id="lag">{options}</select></label>
<div id="explorer">{}</div><p id="reading"></p>
<script type="application/json" id="data">{data}</script><script>{}{}</script>"#,
        ticks::short(error.max(0.001), 1),
        if lags > 0 { " At a positive lag, the map is that many steps after the marked place." } else { "" },
        if model.is_joint() {
            " For another variable, the mark moves to the nearest of a few places, at lag 0."
        } else {
            ""
        },
        others::choice(model),
        if lags > 0 { "" } else { " hidden" },
        figure.to_svg(),
        include_str!("local_fields.js"),
        include_str!("explorer.js"),
    ))
}
