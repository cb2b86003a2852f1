//! Numbers that stand for missing data.

const SENTINELS: [f64; 14] = [
    99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99_999.0, 999_999.0, 32_767.0, 32_768.0, 888.0,
    8888.0,
];

/// Whether a number is one that files commonly use for a missing one.
pub(crate) fn is_usual(x: f64) -> bool {
    x.abs() >= 99.0
        && (x.abs() >= 1e19 || SENTINELS.iter().any(|sentinel| (x.abs() - sentinel).abs() < 1e-6 * sentinel))
}

/// Whether a coordinate is such a number, and beyond the degrees that it could have.
pub(crate) fn is_coordinate(degrees: f64, is_latitude: bool) -> bool {
    degrees.abs() > if is_latitude { 90.0 } else { 720.0 } && is_usual(degrees)
}

/// A warning if a usual sentinel lies well outside the range of the other values.
pub(crate) fn warning(values: impl Iterator<Item = f64> + Clone) -> Option<String> {
    let suspect = is_usual;
    let (low, high) = values
        .clone()
        .filter(|&x| !suspect(x))
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
    let mut outside =
        values.filter(|&x| suspect(x) && (x < low - 0.25 * (high - low) || x > high + 0.25 * (high - low)));
    let first = outside.next()?;
    let shown = if first.abs() < 1e7 { (first as f32).to_string() } else { format!("{:e}", first as f32) };
    let count = 1 + outside.filter(|&x| x == first).count();
    Some(format!(
        "{shown} occurs in {count} of the values and looks like a mark for missing data, but was used; --missing={shown} skips it"
    ))
}
