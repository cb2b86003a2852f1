//! Maps of values.

use sphere_core::{Point, Points};
use sphericov::Region;

use crate::error::drawing;
use crate::figure::{image, text, title};
use crate::{ColourScale, Figure, Frame, Result, coast, ticks};

const TOP: f64 = 28.0;

/// A frame at a size, with what is drawn over each of its maps.
///
/// ```
/// # use sphericov_plot::*;
/// let canvas = Canvas::new(Frame::globe(), 200).with_coastlines();
/// let heights: Vec<f64> = canvas.points().iter().map(|u| u[2]).collect();
/// let figure = canvas.map("z", &heights, ColourScale::diverging([1.0]))?;
/// assert!(figure.to_svg().starts_with("<svg"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Canvas {
    frame: Frame,
    size: [f64; 2],
    pub(crate) columns: usize,
    points: Points,
    /// For each cell, from 1 where there are data down to 0.
    pub(crate) presence: Vec<f64>,
    overlay: String,
}

impl Canvas {
    /// A canvas whose maps are `width` pixels across, from 100 to 2000, or narrower if the frame is tall.
    pub fn new(frame: Frame, width: usize) -> Self {
        Self::with_cells(frame, width, width.clamp(100, 2000) / 2)
    }

    pub(crate) fn with_cells(frame: Frame, width: usize, columns: usize) -> Self {
        let shrink = (0.7 / frame.aspect()).min(1.0);
        let width = (shrink * width.clamp(100, 2000) as f64).round();
        let columns = (shrink * columns as f64) as usize;
        let size = [width, (width * frame.aspect()).round()];
        let rows = (columns as f64 * frame.aspect()).ceil() as usize;
        let cell = |i: usize| {
            frame.place([
                ((i % columns) as f64 + 0.5) / columns as f64,
                ((i / columns) as f64 + 0.5) / rows as f64,
            ])
        };
        Self {
            frame,
            size,
            columns,
            points: (0..rows * columns).map(cell).collect(),
            presence: vec![1.0; rows * columns],
            overlay: String::new(),
        }
    }

    /// The places at which a map needs values.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// Draws the Earth's coastlines and large lakes, and on a regional map its borders.
    pub fn with_coastlines(mut self) -> Self {
        let [[south, north], [west, east]] = self.frame.bounds();
        let is_regional = (north - south).max(east - west) < 100.0;
        let dashed = r##"stroke="#555" stroke-width=".5" stroke-dasharray="2 1.5""##;
        let borders = is_regional.then(|| (coast::path(self.frame, self.size, coast::borders()), dashed));
        let shores = coast::path(self.frame, self.size, coast::shores(is_regional));
        for (path, style) in borders.into_iter().chain([(shores, r##"stroke="#222" stroke-width=".55""##)]) {
            self.overlay += &format!(r#"<path d="{path}" fill="none" {style} stroke-linejoin="round"/>"#);
        }
        self
    }

    /// Names what is drawn over the map, or if another figure of the page has done so, refers to that.
    pub(crate) fn sharing_overlay(self, name: &str, is_first: bool) -> Self {
        let overlay = if is_first {
            format!(r#"<g id="{name}">{}</g>"#, self.overlay)
        } else {
            format!(r##"<use href="#{name}"/>"##)
        };
        Self { overlay, ..self }
    }

    /// Fades the maps outside a region.
    pub fn faded_outside(self, region: &Region) -> Self {
        // Gaps too small to see as shapes would only speckle the map.
        let radius = (1.4 * region.radius()).max(0.035 * sphericov::internal::extent(region.points()));
        Self {
            presence: self
                .points
                .iter()
                .map(|u| (3.0 - 2.0 * region.distance(u) / radius).clamp(0.0, 1.0))
                .collect(),
            ..self
        }
    }

    /// Marks places with small rings.
    pub fn with_marks(mut self, places: &Points) -> Self {
        for [x, y] in self.positions(places) {
            self.overlay += &format!(
                r##"<circle cx="{x:.1}" cy="{y:.1}" r="2.6" fill="#fff" stroke="#000" stroke-width="1.1"/>"##
            );
        }
        self
    }

    /// Marks a place with a cross.
    pub fn with_cross(mut self, place: Point) -> Self {
        for [x, y] in self.positions(&[place].into_iter().collect()) {
            for (colour, width) in [("#fff", 3.6), ("#000", 1.6)] {
                self.overlay += &format!(
                    r#"<path d="M{x:.1} {y:.1}m-4 -4l8 8m0 -8l-8 8" stroke="{colour}" stroke-width="{width}" stroke-linecap="round"/>"#
                );
            }
        }
        self
    }

    /// The map of one value for each of [`Canvas::points`], with its colour bar.
    ///
    /// # Errors
    /// If the number of values is wrong.
    pub fn map(&self, heading: &str, values: &[f64], scale: ColourScale) -> Result<Figure> {
        if values.len() != self.points.len() {
            return Err(drawing(format!("the map needs {} values, not {}", self.points.len(), values.len())));
        }
        let pixel = |(&value, presence): (&f64, &f64)| {
            scale
                .colour(value)
                .map(|channel| (232.0 + (0.15 + 0.85 * presence) * (f64::from(channel) - 232.0)) as u8)
        };
        let pixels: Vec<[u8; 3]> = values.iter().zip(&self.presence).map(pixel).collect();
        let mut figure =
            self.framed(heading, &image(&pixels, self.columns, [0.0, 0.0, self.size[0], self.size[1]])?);
        let left = self.left() + 0.15 * self.size[0];
        let width = 0.7 * self.size[0];
        let top = figure.height - 30.0;
        figure.body += &image(&scale.ramp(128), 128, [left, top, width, 8.0])?;
        for tick in ticks::linear(scale.low, scale.high, (width as usize / 60).clamp(3, 6)) {
            let x = left + width * (tick - scale.low) / (scale.high - scale.low);
            figure.body += &format!(
                r##"<path d="M{x:.1} {top}v11" stroke="#222" stroke-width=".6"/>{}"##,
                text(x, top + 22.0, 10.0, "middle", &ticks::short(tick, 10))
            );
        }
        Ok(figure)
    }

    /// The map of some places as dots.
    pub fn dots(&self, heading: &str, places: &Points) -> Figure {
        let dots: String =
            self.positions(places).iter().map(|[x, y]| format!("M{x:.1} {y:.1}h.01")).collect();
        let size = (0.45 * (self.size[0] * self.size[1] / places.len().max(1) as f64).sqrt()).clamp(1.0, 4.0);
        self.framed(
            heading,
            &format!(
                r##"<path d="{dots}" stroke="#1f6fb5" stroke-width="{size:.1}" stroke-linecap="round"/>"##
            ),
        )
    }

    /// The values where there are data, to set a scale by.
    pub(crate) fn present<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let any = self.presence.contains(&1.0);
        values
            .iter()
            .zip(&self.presence)
            .filter(move |(_, presence)| **presence == 1.0 || !any)
            .map(|(value, _)| *value)
    }

    /// The map's left, top, width and height within its figure.
    pub(crate) fn rectangle(&self) -> [f64; 4] {
        [self.left(), TOP, self.size[0], self.size[1]]
    }

    pub(crate) fn is_round(&self) -> bool {
        self.frame.is_round()
    }

    fn left(&self) -> f64 {
        if self.frame.is_round() { 10.0 } else { 48.0 }
    }

    fn positions(&self, places: &Points) -> Vec<[f64; 2]> {
        let places = places.iter().flat_map(Point::from_vector);
        places
            .filter_map(|place| self.frame.project(place.lat(), place.lon()))
            .map(|[x, y]| [x * self.size[0], y * self.size[1]])
            .collect()
    }

    /// Puts the graticule, the outline and the overlay on some content, with room below for a colour bar.
    pub(crate) fn framed(&self, heading: &str, content: &str) -> Figure {
        let [width, height] = self.size;
        let bounds = self.frame.bounds();
        let mut lines = String::new();
        let mut labels = String::new();
        for axis in 0..2 {
            let [low, high] = bounds[axis];
            let [from, to] = bounds[1 - axis];
            let step = [60.0, 30.0, 20.0].into_iter().find(|step| high - low >= 3.5 * step);
            let steps = |step: f64| {
                ((low / step).ceil() as i32..=(high / step).floor() as i32)
                    .map(|i| f64::from(i) * step)
                    .collect()
            };
            for tick in step.map_or_else(|| ticks::linear(low, high, 4), steps) {
                let place = |i: i32| {
                    let along = from + (to - from) * (f64::from(i) / 90.0).clamp(1e-6, 1.0 - 1e-6);
                    if axis == 0 { [tick, along] } else { [along, tick] }
                };
                lines += &coast::path(self.frame, self.size, (0..=90).map(|i| Some(place(i))));
                let signed = if axis == 0 { tick } else { 180.0 - (180.0 - tick).rem_euclid(360.0) };
                let letter = if signed.abs() % 180.0 < 1e-9 {
                    ""
                } else {
                    [["S", "N"], ["W", "E"]][axis][usize::from(signed > 0.0)]
                };
                let words = format!("{}°{letter}", ticks::short(signed.abs(), 6));
                if let Some([x, y]) =
                    self.frame.project(place(0)[0], place(0)[1]).filter(|_| !self.frame.is_round())
                {
                    labels += &if axis == 0 {
                        text(-4.0, y * height + 3.5, 10.0, "end", &words)
                    } else {
                        text(x * width, height + 13.0, 10.0, "middle", &words)
                    };
                }
            }
        }
        let a = width / 2.0;
        let b = height / 2.0;
        let outline = if self.frame.is_round() {
            format!("M0 {b}a{a} {b} 0 0 0 {width} 0a{a} {b} 0 0 0 -{width} 0z")
        } else {
            format!("M0 0h{width}v{height}H0z")
        };
        let left = self.left();
        let total = self.left() + width + if self.frame.is_round() { 10.0 } else { 18.0 };
        let body = format!(
            r##"{}<g transform="translate({left} {TOP})">{content}<path d="{lines}" fill="none" stroke="#000" stroke-opacity=".13" stroke-width=".6"/><path d="M-1 -1h{}v{}H-1z{outline}" fill="#fff" fill-rule="evenodd"/><path d="{outline}" fill="none" stroke="#555" stroke-width=".8"/>{}{labels}</g>"##,
            title(total, heading),
            width + 2.0,
            height + 2.0,
            self.overlay
        );
        Figure { width: total, height: TOP + height + if self.frame.is_round() { 38.0 } else { 52.0 }, body }
    }
}
