//! Samples as a clean table.

use sphericov::{Detail, Point, Samples};
use sphericov_io::{FieldKeys, Output};

use crate::{Result, Session};

/// Samples as the columns of a table, with angles to 1e-10 degrees, then their errors and covariates.
///
/// # Errors
/// If the table would not fit in memory.
pub fn table(session: &Session, samples: &Samples, keys: &FieldKeys, units: &str) -> Result<Output<'static>> {
    let mut output = Output::for_keys(
        keys,
        samples.fields().flat_map(|field| field.rows().map(move |_| field.key())).collect(),
    );
    session.check_room(&output, 3)?;
    let places = || {
        samples
            .fields()
            .flat_map(|field| field.place_indices())
            .flat_map(|&place| Point::from_vector(&samples.places()[place as usize]))
    };
    let angles =
        |angle: fn(Point) -> f64| places().map(|place| (angle(place) * 1e10).round() / 1e10 + 0.0).collect();
    output.push("lat", "degrees_north", angles(Point::lat))?;
    output.push("lon", "degrees_east", angles(Point::lon))?;
    output.push("value", units, samples.values().to_vec())?;
    for detail in samples.details() {
        let numbers = samples.detail(detail).unwrap_or_default();
        match detail {
            Detail::Error => output.push("error", units, numbers.to_vec())?,
            Detail::Covariate(name) => output.push(name, "", numbers.to_vec())?,
            _ => {}
        }
    }
    Ok(output)
}
