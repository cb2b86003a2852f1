//! The value at one level of a profile.

/// A level is taken as the one asked for if it is within this share of it.
const NEAR: f64 = 0.01;

/// The value at a level, linear between the good levels on either side.
///
/// A float's levels must not be far apart, and its top one stands for the mixed water above it.
pub(crate) fn interpolate(
    levels: impl Iterator<Item = (f64, f64)> + Clone,
    wanted: f64,
    is_float: bool,
) -> f64 {
    let good = levels.filter(|(level, value)| !(level + value).is_nan());
    let above = good.clone().filter(|level| level.0 <= wanted).max_by(|a, b| a.0.total_cmp(&b.0));
    let below = good.filter(|level| level.0 > wanted).min_by(|a, b| a.0.total_cmp(&b.0));
    match (above, below) {
        (Some(above), _) if above.0 == wanted => above.1,
        (Some(above), Some(below)) if !is_float || below.0 - above.0 <= 50.0 + 0.1 * wanted => {
            above.1 + (below.1 - above.1) * (wanted - above.0) / (below.0 - above.0)
        }
        (None, Some(below)) if is_float && below.0 <= 10.0 => below.1,
        (Some(only), None) | (None, Some(only))
            if !is_float && (only.0 - wanted).abs() <= NEAR * wanted.abs() =>
        {
            only.1
        }
        _ => f64::NAN,
    }
}

/// Good, probably good, changed and estimated: the flags that the Argo manual counts as good data.
pub(crate) fn is_good_flag(flag: u8) -> bool {
    b"1258".contains(&flag)
}
