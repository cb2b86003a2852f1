//! Line charts.

use crate::figure::{text, title};
use crate::{Figure, ticks};

/// Okabe and Ito's colours, which stay distinct under colour blindness.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555"];
const WIDTH: f64 = 420.0;
const HEIGHT: f64 = 290.0;

/// A chart of lines through points, on linear or logarithmic axes. Points that an axis cannot show are left out.
///
/// ```
/// # use sphericov_plot::*;
/// let figure = Chart::new("Squares", "x", "x²").log_y().line("", [(1.0, 1.0), (2.0, 4.0)]).figure();
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Chart {
    heading: String,
    labels: [String; 2],
    logarithmic: [bool; 2],
    series: Vec<ChartSeries>,
    /// Positions on the x axis with their words, in place of round numbers.
    marks: Vec<(f64, String)>,
    width: f64,
}

#[derive(Debug, Clone)]
struct ChartSeries {
    name: String,
    points: Vec<(f64, f64)>,
    style: Style,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Style {
    Line,
    Guide,
    Curve,
    Dots,
    Band,
}

impl Chart {
    /// An empty chart with these titles.
    pub fn new(heading: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            heading: heading.to_owned(),
            labels: [x_label, y_label].map(str::to_owned),
            logarithmic: [false; 2],
            series: Vec::new(),
            marks: Vec::new(),
            width: WIDTH,
        }
    }

    /// Makes the x axis logarithmic.
    pub fn log_x(self) -> Self {
        Self { logarithmic: [true, self.logarithmic[1]], ..self }
    }

    /// Makes the y axis logarithmic.
    pub fn log_y(self) -> Self {
        Self { logarithmic: [self.logarithmic[0], true], ..self }
    }

    /// Adds points joined by a line. One with an empty name stays out of the legend.
    pub fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Style::Line, name, points)
    }

    /// Adds a dashed line, for reference.
    pub fn guide(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Style::Guide, name, points)
    }

    /// Sets the width in pixels, and the marks on the x axis.
    pub(crate) fn over_time(self, width: f64, marks: Vec<(f64, String)>) -> Self {
        Self { width, marks, ..self }
    }

    pub(crate) fn curve(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Style::Curve, name, points)
    }

    pub(crate) fn dots(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(Style::Dots, name, points)
    }

    pub(crate) fn band(
        self,
        name: &str,
        lower: impl Iterator<Item = (f64, f64)>,
        upper: impl DoubleEndedIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(Style::Band, name, lower.chain(upper.rev()))
    }

    fn with(mut self, style: Style, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series.push(ChartSeries { name: name.to_owned(), points: points.into_iter().collect(), style });
        self
    }

    /// Draws the chart.
    pub fn figure(&self) -> Figure {
        // The left, top, right and bottom of the plotting area.
        let area = [66.0f64, 30.0, self.width - 18.0, 246.0];
        let scaled = |series: &ChartSeries| -> Vec<[f64; 2]> {
            let point = |&(x, y): &(f64, f64)| {
                [0, 1].map(|axis| if self.logarithmic[axis] { [x, y][axis].log10() } else { [x, y][axis] })
            };
            series.points.iter().map(point).filter(|point| (point[0] + point[1]).is_finite()).collect()
        };
        let all: Vec<[f64; 2]> = self.series.iter().flat_map(scaled).collect();
        let ranges = [0, 1].map(|axis| {
            let range = crate::ColourScale::sequential(all.iter().map(|point| point[axis]));
            [range.low - 0.05 * (range.high - range.low), range.high + 0.05 * (range.high - range.low)]
        });
        let pixel = |axis: usize, x: f64| {
            let (from, to) = if axis == 0 { (area[0], area[2]) } else { (area[3], area[1]) };
            from + (to - from) * (x - ranges[axis][0]) / (ranges[axis][1] - ranges[axis][0])
        };
        let mut body = title(self.width, &self.heading)
            + &text(area[0].midpoint(area[2]), HEIGHT - 10.0, 11.0, "middle", &self.labels[0]);
        body += &format!(
            r#"<g transform="rotate(-90)">{}</g>"#,
            text(-area[1].midpoint(area[3]), 15.0, 11.0, "middle", &self.labels[1])
        );
        for (axis, [low, high]) in ranges.into_iter().enumerate() {
            let whole = all.iter().all(|point| point[axis].fract() == 0.0) && !self.logarithmic[axis];
            let ticks = if self.logarithmic[axis] {
                ticks::logarithmic(low, high)
            } else {
                ticks::linear(low, high, 6)
            };
            let words =
                |tick: f64| ticks::short(if self.logarithmic[axis] { 10f64.powf(tick) } else { tick }, 6);
            let round = ticks
                .into_iter()
                .filter(|tick| !whole || tick.fract() == 0.0)
                .map(|tick| (tick, words(tick)));
            for (tick, words) in
                if axis == 0 && !self.marks.is_empty() { self.marks.clone() } else { round.collect() }
            {
                let at = pixel(axis, tick);
                let (line, label) = match axis {
                    0 => (
                        format!("M{at:.1} {}V{}", area[1], area[3]),
                        text(at, area[3] + 15.0, 10.0, "middle", &words),
                    ),
                    _ => (
                        format!("M{} {at:.1}H{}", area[0], area[2]),
                        text(area[0] - 5.0, at + 3.5, 10.0, "end", &words),
                    ),
                };
                body += &format!(r##"<path d="{line}" stroke="#e4e4e4"/>{label}"##);
            }
        }
        body += &format!(
            r##"<path d="M{} {}V{}H{}" fill="none" stroke="#555"/>"##,
            area[0], area[1], area[3], area[2]
        );

        let mut colours = COLOURS.iter().cycle();
        let mut legend = [area[0] - 30.0, HEIGHT + 6.0];
        for series in &self.series {
            let colour = match series.style {
                Style::Guide => "#555",
                Style::Band => "#c6dcee",
                _ => colours.next().unwrap_or(&COLOURS[0]),
            };
            let style = match series.style {
                Style::Guide => {
                    format!(r#"fill="none" stroke="{colour}" stroke-width="1.5" stroke-dasharray="5 4""#)
                }
                Style::Band => format!(r#"fill="{colour}" stroke="{colour}" stroke-width="1.5""#),
                _ => format!(r#"fill="none" stroke="{colour}" stroke-width="1.5""#),
            };
            let radius = if series.style == Style::Dots { 1.6 } else { 2.4 };
            let points: Vec<[f64; 2]> =
                scaled(series).iter().map(|point| [pixel(0, point[0]), pixel(1, point[1])]).collect();
            body += &format!(
                r#"<polyline points="{}" {style}/>"#,
                points
                    .iter()
                    .filter(|_| series.style != Style::Dots)
                    .map(|[x, y]| format!("{x:.1},{y:.1} "))
                    .collect::<String>()
            );
            body.extend(
                points.iter().filter(|_| matches!(series.style, Style::Line | Style::Dots)).map(|[x, y]| {
                    format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}"/>"#)
                }),
            );
            if !series.name.is_empty() {
                let length = 36.0 + 5.8 * series.name.chars().count() as f64;
                if legend[0] + length > self.width {
                    legend = [area[0] - 30.0, legend[1] + 15.0];
                }
                body += &format!(
                    r#"<path d="M{} {}h18" {style}/>{}"#,
                    legend[0],
                    legend[1] - 3.5,
                    text(legend[0] + 23.0, legend[1], 10.0, "start", &series.name)
                );
                legend[0] += length;
            }
        }
        Figure { width: self.width, height: legend[1] + 10.0, body }
    }
}
