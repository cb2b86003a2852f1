//! The paper's example, fitted and compared with its truth.

use std::path::Path;
use std::sync::Arc;

use sphericov::{Matern, Point, Points};
use sphericov_io::{FieldKeys, Model};
use sphericov_plot::{Canvas, ColourScale, Figure, Frame};
use sphericov_sim::{Design, RandomField};

use crate::table::table;
use crate::{FitOptions, Result, Session};

/// What the demonstration found.
pub struct Demo {
    /// The fit.
    pub model: Model,
    /// The relative L² error of the covariance, after and before projection.
    pub errors: [f64; 2],
    /// The report, with the truth beside the estimate.
    pub page: String,
}

/// The truth and the estimate in pairs, each pair on one scale.
fn comparison(field: &RandomField, model: &Model) -> Result<Vec<Figure>> {
    let canvas = Canvas::new(Frame::globe(), 480);
    let points = canvas.points();
    let fit = model.covariance();
    let variances = [field.variance(points)?, fit.variance(points)?];
    let peak = (0..points.len()).max_by(|&a, &b| variances[0][a].total_cmp(&variances[0][b])).unwrap_or(0);
    let place = Point::from_vector(&points[peak]).map_err(sphericov::Error::from)?;
    let one = Points::from_iter([place]);
    let slices = [field.covariance(0, points, &one)?, fit.lag(0)?.matrix(points, &one)?]
        .map(|slice| slice.col_as_slice(0).to_vec());
    let deviations = variances.map(|variances| variances.into_iter().map(f64::sqrt).collect::<Vec<f64>>());
    let mut figures = Vec::new();
    for (name, values) in ["True", "Estimated"].iter().zip(&deviations) {
        let scale = ColourScale::sequential(deviations[0].iter().copied().chain([0.0]));
        figures.push(canvas.map(&format!("{name} standard deviation"), values, scale)?);
    }
    for (name, values) in ["True", "Estimated"].iter().zip(&slices) {
        let scale = ColourScale::diverging(slices[0].iter().copied());
        figures.push(canvas.clone().with_cross(place).map(
            &format!("{name} covariance with the cross"),
            values,
            scale,
        )?);
    }
    Ok(figures)
}

/// Simulates `fields` fields of `samples` each, writes them to a table, and fits that with the paper's operator.
///
/// # Errors
/// If there are too few samples, or the table cannot be written.
pub fn demo(session: &Session, path: &Path, fields: usize, samples: usize, seed: u64) -> Result<Demo> {
    let field = RandomField::five_sources(seed)?;
    let samples = Design::new(fields, samples).noise(0.1).sample(&field, seed)?;
    table(session, &samples, &FieldKeys::default(), "")?.save(path)?;
    let data = session.hushed().read(&session.reader(), &[path.into()])?;
    let model = session.fit(
        &data,
        &FitOptions { operator: Some(Arc::new(Matern::new(2.5, 0.4)?)), ..FitOptions::default() },
    )?;
    let truth = field.truth(50, 0)?;
    let error = |surface| -> Result<f64> { Ok((truth.lag_error(surface, 0)? / truth.lag_norm(0)?).sqrt()) };
    let errors = [error(model.covariance().lag(0)?)?, error(model.covariance().unprojected(0)?)?];
    session.progress("drawing the report", 0.0)?;
    let words = format!("The relative L² error of the covariance is {:.3}.", errors[0]);
    let page = sphericov_plot::report_with(
        &model,
        "The truth and the estimate",
        &words,
        &comparison(&field, &model)?,
    )?;
    Ok(Demo { model, errors, page })
}
