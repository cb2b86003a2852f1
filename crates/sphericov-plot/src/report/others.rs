//! The correlations of a model's other variables with some places of its first, for the map that answers a click.

use serde_json::{Value, json};
use sphere_core::Neighbours;
use sphericov_io::Model;

use super::explorer::floats;
use crate::atlas::thinned;
use crate::figure::base64;
use crate::{Atlas, Canvas, Result};

/// The maps of all the other variables together, which take a byte for each cell.
const MAPS: usize = 64;

/// For each variable that is linked with the first: its variances, some cells, and its correlations with each of those.
pub(super) fn tables(model: &Model, atlas: &Atlas, canvas: &Canvas) -> Result<Vec<Value>> {
    let (fit, points) = (model.covariance(), canvas.points());
    let others = Vec::from_iter(model.variables().filter(|own| own.covariance().is_linked(fit)));
    let (tree, places) =
        (Neighbours::new(points), thinned(atlas.region.points(), MAPS / others.len().max(1)));
    let cells = Vec::from_iter(places.iter().flat_map(|place| tree.nearest(place, 1, |_| true)));
    let marks = points.select(cells.iter().copied());
    let table = |other: &&Model| {
        let (variances, of_marks) = (other.covariance().variance(points)?, fit.variance(&marks)?);
        let across = other.covariance().cross(fit, 0)?.matrix(points, &marks)?;
        let byte = |(i, j): (usize, usize)| {
            (127.0 * across[(i, j)] / (variances[i] * of_marks[j]).sqrt()).round() as i8 as u8
        };
        let bytes =
            Vec::from_iter((0..marks.len()).flat_map(|j| (0..points.len()).map(move |i| (i, j))).map(byte));
        let unit = variances.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let variance = floats(variances.iter().map(|own| own / unit));
        Ok(json!({"cells": cells, "correlations": base64(&bytes), "unit": unit, "variance": variance}))
    };
    others.iter().map(table).collect()
}

/// The choice of the variable to map, which is hidden if there is only one.
pub(super) fn choice(model: &Model) -> String {
    let linked = model.variables().filter(|own| own.covariance().is_linked(model.covariance()));
    let option =
        |own: &Model| format!("<option>{}</option>", crate::figure::escape(own.description().value_name()));
    let options = Vec::from_iter([model].into_iter().chain(linked).map(option));
    let hidden = if options.len() > 1 { "" } else { " hidden" };
    format!(r#"<label{hidden}>Map of <select id="variable">{}</select></label>"#, options.concat())
}
