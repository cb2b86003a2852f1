//! The usual maps of a model.

use sphere_core::{Point, Points};
use sphericov::{Covariance, Domain, Modes, Region};
use sphericov_io::Model;

use crate::error::drawing;
use crate::{Canvas, ColourScale, Figure, Frame, Result, ticks};

/// Draws a model on S², zoomed to its samples, with coastlines, and faded where it has no data.
///
/// ```no_run
/// # use sphericov_plot::*;
/// let model = Model::open("floats.model")?;
/// Atlas::new(&model, 700)?.mode(1)?.save("mode.png")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Atlas<'a> {
    model: &'a Model,
    pub(crate) region: Region,
    pub(crate) frame: Frame,
    canvas: Canvas,
}

impl<'a> Atlas<'a> {
    /// An atlas of maps that are `width` pixels across.
    ///
    /// # Errors
    /// If the model is not on S².
    pub fn new(model: &'a Model, width: usize) -> Result<Self> {
        let places = model.covariance().places();
        let region = Region::around(places)?;
        let frame = Frame::around(places);
        Ok(Self {
            canvas: Canvas::new(frame, width).with_coastlines().faded_outside(&region),
            model,
            region,
            frame,
        })
    }

    /// Where the samples are.
    pub fn samples(&self) -> Figure {
        self.canvas.dots("Sampled places", self.fit().places())
    }

    /// The mean, on a diverging scale if it has both signs in comparable measure.
    ///
    /// # Errors
    /// If the model cannot be evaluated.
    pub fn mean(&self) -> Result<Figure> {
        let values = self.fit().mean().values(self.canvas.points())?;
        // A mean that barely varies beside the field's spread should look flat.
        let variances = self.fit().variance(&thinned(self.region.points(), 200))?;
        let least = 0.05
            * (self.fit().noise_variance() + variances.iter().sum::<f64>() / variances.len() as f64).sqrt();
        let middle = self.canvas.present(&values).next().unwrap_or(0.0);
        let range = ColourScale::sequential(self.canvas.present(&values));
        let range = if range.high - range.low > least {
            range
        } else {
            ColourScale::sequential([middle - least, middle + least])
        };
        let signed = range.high.min(-range.low) > 0.15 * range.high.max(-range.low);
        let heading = self.heading(if self.fit().mean().is_seasonal() { "Annual mean" } else { "Mean" }, "");
        self.canvas.map(
            &heading,
            &values,
            if signed { ColourScale::diverging([range.low, range.high]) } else { range },
        )
    }

    /// The variance.
    ///
    /// # Errors
    /// If the model cannot be evaluated.
    pub fn variance(&self) -> Result<Figure> {
        self.sizes(&self.heading("Variance", "²"), &self.fit().variance(self.canvas.points())?)
    }

    /// The standard deviation.
    ///
    /// # Errors
    /// If the model cannot be evaluated.
    pub fn standard_deviation(&self) -> Result<Figure> {
        let values: Vec<f64> =
            self.fit().variance(self.canvas.points())?.into_iter().map(f64::sqrt).collect();
        self.sizes(&self.heading("Standard deviation", ""), &values)
    }

    /// A mode over the sampled region, numbered from 1.
    ///
    /// # Errors
    /// If there is no such mode.
    pub fn mode(&self, number: usize) -> Result<Figure> {
        self.mode_of(&self.fit().modes(Domain::Sampled)?, number)
    }

    /// The covariance of the field everywhere with the field `lag` steps earlier at one place.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn covariance(&self, place: Point, lag: i64) -> Result<Figure> {
        let values = self.slice(place, lag)?;
        let scale = ColourScale::diverging(self.canvas.present(&values));
        self.canvas.clone().with_cross(place).map(
            &(self.heading("Covariance", "²") + &with_place(place, lag)),
            &values,
            scale,
        )
    }

    /// The same as a correlation.
    ///
    /// # Errors
    /// If the lag was not fitted.
    pub fn correlation(&self, place: Point, lag: i64) -> Result<Figure> {
        let own = self.fit().at(place, place)?;
        let variances = self.fit().variance(self.canvas.points())?;
        let values: Vec<f64> = self
            .slice(place, lag)?
            .iter()
            .zip(variances)
            .map(|(value, variance)| value / (own * variance).sqrt())
            .collect();
        self.canvas.clone().with_cross(place).map(
            &format!("Correlation{}", with_place(place, lag)),
            &values,
            ColourScale::diverging([1.0]),
        )
    }

    pub(crate) fn mode_of(&self, modes: &Modes, number: usize) -> Result<Figure> {
        let shares = modes.variance_explained();
        let share = shares
            .get(number.wrapping_sub(1))
            .ok_or_else(|| drawing(format!("there is no mode {number}; the model has {}", shares.len())))?;
        let values = modes.values(self.canvas.points(), number)?.col_as_slice(number - 1).to_vec();
        let heading = format!("Mode {number}: {}% of the variance", ticks::short(100.0 * share, 2));
        self.canvas.map(&heading, &values, ColourScale::diverging(self.canvas.present(&values)))
    }

    pub(crate) fn fit(&self) -> &'a Covariance {
        self.model.covariance()
    }

    fn sizes(&self, heading: &str, values: &[f64]) -> Result<Figure> {
        self.canvas.map(heading, values, ColourScale::sequential(self.canvas.present(values).chain([0.0])))
    }

    fn slice(&self, place: Point, lag: i64) -> Result<Vec<f64>> {
        Ok(self
            .fit()
            .lag(lag)?
            .matrix(self.canvas.points(), &Points::from_iter([place]))?
            .col_as_slice(0)
            .to_vec())
    }

    fn heading(&self, what: &str, power: &str) -> String {
        let name = self.model.description().value_name();
        let units = if self.model.preparation().transform().is_some() {
            "transformed"
        } else {
            self.model.description().units()
        };
        let of = if name == "value" { String::new() } else { format!(" of {name}") };
        if units.is_empty() { format!("{what}{of}") } else { format!("{what}{of} ({units}){power}") }
    }
}

pub(crate) fn thinned(points: &Points, most: usize) -> Points {
    points.select((0..points.len()).step_by(points.len().div_ceil(most).max(1)))
}

fn with_place(place: Point, lag: i64) -> String {
    let angle = |degrees: f64, letters: [char; 2]| {
        format!(
            "{}°{}",
            ticks::short((degrees.abs() * 1e3).round() / 1e3, 6),
            letters[usize::from(degrees > -1e-9)]
        )
    };
    let lag = if lag == 0 { String::new() } else { format!(" at lag {lag}") };
    format!(" with {} {}{lag}", angle(place.lat(), ['S', 'N']), angle(place.lon(), ['W', 'E']))
}
