//! The map that answers a click.

use sphere_core::Point;
use sphericov::{Mat, Modes};

use super::basis::Basis;
use crate::figure::base64;
use crate::{Atlas, Canvas, ColourScale, Result, ticks};

const MOST_MODES: usize = 96;
const MOST_LAGS: usize = 36;

fn floats(values: impl Iterator<Item = f64>) -> String {
    base64(&values.flat_map(|x| (x as f32).to_le_bytes()).collect::<Vec<u8>>())
}

pub(super) fn section(atlas: &Atlas, modes: &Modes) -> Result<String> {
    let fit = atlas.fit();
    let shares = modes.variance_explained();
    let count = (1..=shares.len().min(MOST_MODES))
        .find(|&count| shares[..count].iter().sum::<f64>() > 0.999)
        .unwrap_or(shares.len().min(MOST_MODES));
    if count == 0 {
        return Ok("<h2>Covariance with a place</h2><p>The estimated covariance is zero.</p>".into());
    }
    let canvas = Canvas::with_cells(atlas.frame, 900, 180).with_coastlines().faded_outside(&atlas.region);
    let lags = fit.max_lag().min(MOST_LAGS) as i64;
    let Basis { values, middles } =
        Basis::new(fit, modes, count, lags, atlas.region.points(), canvas.points())?;
    let steps: Vec<f64> = values.col_iter().map(|column| column.norm_max().max(1e-300) / 32_000.0).collect();
    let packed: Vec<u8> = values
        .row_iter()
        .flat_map(|row| {
            row.iter().zip(&steps).flat_map(|(x, step)| ((x / step).round() as i16).to_le_bytes())
        })
        .collect();

    let unit = modes.eigenvalues()[0] * steps[0] * steps[0];
    let size = steps.len();
    let middle = |middle: &Mat<f64>| {
        floats(
            (0..size * size).map(|i| middle[(i / size, i % size)] * steps[i / size] * steps[i % size] / unit),
        )
    };
    let data = serde_json::json!({
        "columns": canvas.columns,
        "rectangle": canvas.rectangle(),
        "round": canvas.is_round(),
        "count": size,
        "unit": unit,
        "modes": base64(&packed),
        "lags": middles.iter().map(middle).collect::<Vec<String>>(),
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
<p>Click the map. {} is drawn from the first {count} modes, which hold {}% of the variance.{}</p>
<label>Show <select id="kind"><option>correlation</option><option>covariance</option></select></label>
<label{}>Lag <select id="lag">{options}</select></label>
<div id="explorer">{}</div><p id="reading"></p>
<script type="application/json" id="data">{data}</script><script>{}</script>"#,
        if lags > 0 { "Lag 0" } else { "It" },
        ticks::short(100.0 * shares[..count].iter().sum::<f64>(), 3),
        if lags > 0 { " At a positive lag, the map is that many steps after the marked place." } else { "" },
        if lags > 0 { "" } else { " hidden" },
        figure.to_svg(),
        include_str!("explorer.js"),
    ))
}
