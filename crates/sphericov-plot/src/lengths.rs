//! Lengths as people read them.

use sphere_core::EARTH_KM;

use crate::ticks::short;

/// An operator's name with its length in kilometres on the Earth beside it, if it has one.
///
/// ```
/// assert_eq!(sphericov_plot::in_km("matern:nu=2.5,scale=0.4"), "matern:nu=2.5,scale=0.4 (2550 km)");
/// ```
pub fn in_km(operator: &str) -> String {
    let length = operator
        .split([':', ','])
        .find_map(|part| part.strip_prefix("scale=").or(part.strip_prefix("radius="))?.parse::<f64>().ok());
    length.map_or(operator.to_owned(), |chord| format!("{operator} ({} km)", short(EARTH_KM * chord, 3)))
}
