//! The report's section on a fill: steps under a slider, and a few places through time.

use sphere_core::{Neighbours, Point, chord};
use sphericov_io::Description;
use sphericov_io::internal::{Preview, Series};

use crate::figure::escape;
use crate::{Canvas, Chart, ColourScale, Figure, Frame, Result, ticks};

/// With fewer places than this, each is drawn as a disc.
const STATIONS: usize = 1500;

/// For each cell of a canvas, the place that it shows, if one is near enough.
fn nearest(canvas: &Canvas, preview: &Preview) -> Vec<Option<usize>> {
    let places = &preview.points;
    let tree = Neighbours::new(places);
    let mut gaps: Vec<f64> = places
        .iter()
        .step_by(places.len().div_ceil(500))
        .map(|u| {
            tree.nearest(u, if places.len() < STATIONS { 2 } else { 5 }, |_| true)
                .last()
                .map_or(0.0, |&other| chord(u, &places[other]))
        })
        .collect();
    gaps.sort_by(f64::total_cmp);
    let middle = canvas.points().len() / 2 + canvas.columns / 4;
    let pixel = chord(&canvas.points()[middle], &canvas.points()[middle + 1]);
    let reach = (0.75 * gaps[gaps.len() / 2]).max(if places.len() < STATIONS { 5.0 * pixel } else { pixel });
    canvas
        .points()
        .iter()
        .map(|u| tree.nearest(u, 1, |_| true).into_iter().find(|&place| chord(u, &places[place]) <= reach))
        .collect()
}

/// A chart of a series with its interval, so many pixels wide.
fn chart(series: &Series, heading: &str, data: &Description, width: f64) -> Option<Figure> {
    let column =
        |index: usize| series.steps.iter().map(move |step| (f64::from(step[0]), f64::from(step[index])));
    let (mut keys, last) = (data.keys(), series.steps.last().filter(|_| series.steps.len() > 1)?[0] as i64);
    let first = keys.key(&series.span[0]).ok().filter(|_| data.is_series());
    let count = (width / 110.0) as usize;
    let marks = match first {
        Some(first) if keys.calendar().is_some() => {
            ticks::dates(last, count, |step| keys.label(first + step))
        }
        Some(first) => {
            let round = ticks::linear(first as f64, (first + last) as f64, count)
                .into_iter()
                .filter(|own| own.fract() == 0.0);
            round.map(|key| (key - first as f64, keys.label(key as i64))).collect()
        }
        None => vec![(0.0, series.span[0].clone()), (last as f64, series.span[1].clone())],
    };
    let chart = Chart::new(heading, keys.column_name(), data.units()).over_time(width, marks);
    let chart = chart.band("95% interval", column(3), column(4)).curve("prediction", column(2));
    Some(
        if column(1).any(|own| own.1.is_finite()) { chart.dots("samples", column(1)) } else { chart }
            .figure(),
    )
}

/// The mean through time, and a few places.
pub(super) fn through_time(preview: &Preview, data: &Description) -> String {
    let of_place = |series: &Series| {
        let place = Point::from_vector(preview.points.iter().nth(series.point)?).ok()?;
        let heading = format!(
            "At latitude {}, longitude {}",
            ticks::short(place.lat(), 4),
            ticks::short(place.lon(), 5)
        );
        chart(series, &heading, data, 545.0)
    };
    let overall = preview.overall.iter().filter_map(|(words, series)| chart(series, words, data, 1100.0));
    let charts: String =
        overall.chain(preview.series.iter().filter_map(of_place)).map(|own| own.to_svg()).collect();
    if charts.is_empty() {
        charts
    } else {
        format!(r#"<h2>Through time</h2><div class="figures">{charts}</div>"#)
    }
}

/// The table of the worst suspects.
pub(super) fn suspects(preview: &Preview) -> String {
    if preview.suspects.is_empty() {
        return String::new();
    }
    let row = |own: &sphericov_io::internal::Suspect| {
        let cells: String = own
            .numbers
            .iter()
            .zip([5, 6, 4, 4, 2])
            .map(|(&x, digits)| format!("<td>{}</td>", ticks::short(x, digits)))
            .collect();
        format!("<tr><td>{}</td>{cells}</tr>", escape(&own.label))
    };
    format!(
        "<h2>Suspects</h2><p>Samples that were taken for gross errors or stuck sensors: {}. They keep their values in the \
output, but hardly bear on the fills. These are furthest from what the others imply.</p><table><tr><th>Step</th>\
<th>Latitude</th><th>Longitude</th><th>Value</th><th>Prediction</th><th>Residual, in sd</th></tr>{}</table>",
        preview.suspect_count,
        preview.suspects.iter().map(row).collect::<String>()
    )
}

pub(super) fn section(preview: &Preview, units: &str) -> Result<String> {
    let is_whole =
        preview.frames.iter().flat_map(|frame| &frame.maps).all(|map| map.len() == preview.points.len());
    if preview.points.is_empty() || preview.frames.is_empty() || !is_whole {
        return Ok(String::new());
    }
    // The filled map is as wide as the page, with the two others below it.
    let canvases = [1030, 480].map(|width| {
        Canvas::with_cells(Frame::around(&preview.points), width, width.min(640)).with_coastlines()
    });
    let shown = canvases.each_ref().map(|canvas| nearest(canvas, preview));
    // The outlines are the same in every frame, so they are drawn once and referred to.
    let mut page = String::new();
    for (index, frame) in preview.frames.iter().enumerate() {
        let scales = [
            ColourScale::sequential(frame.maps[1].iter().map(|&x| f64::from(x))),
            ColourScale::sequential(frame.maps[2].iter().map(|&x| f64::from(x)).chain([0.0])),
        ];
        let mut figures = String::new();
        for (kind, name) in [(1, "Filled"), (0, "Observed"), (2, "Standard deviation")] {
            let size = usize::from(kind != 1);
            let values: Vec<f64> = shown[size]
                .iter()
                .map(|place| place.map_or(f64::NAN, |place| f64::from(frame.maps[kind][place])))
                .collect();
            let heading = if units.is_empty() {
                format!("{name}, {}", frame.label)
            } else {
                format!("{name} ({units}), {}", frame.label)
            };
            let canvas =
                canvases[size].clone().sharing_overlay(&format!("outlines{size}"), index == 0 && kind < 2);
            figures += &canvas.map(&heading, &values, scales[kind / 2])?.to_svg();
        }
        page += &format!(
            r#"<div class="frame{}" data-label="{}">{figures}</div>"#,
            if index == 0 { " shown" } else { "" },
            escape(&frame.label)
        );
    }
    Ok(format!(
        r#"<h2>The fill</h2><p>Some steps as they were filled, as they came, and the standard deviation of each prediction.</p>
<label>Step <input id="step" type="range" min="0" max="{}" value="0"> <output id="when">{}</output></label>
{page}<script>{}</script>"#,
        preview.frames.len() - 1,
        escape(&preview.frames[0].label),
        include_str!("filled.js"),
    ))
}
