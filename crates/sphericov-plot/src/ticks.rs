//! Round numbers for axes and colour bars.

/// About `count` round values within a range.
pub(crate) fn linear(low: f64, high: f64, count: usize) -> Vec<f64> {
    let rough = (high - low) / count as f64;
    let decade = 10f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|x| x * decade)
        .into_iter()
        .find(|&step| step >= 0.8 * rough)
        .unwrap_or(rough);
    let first = (low / step - 1e-9).ceil();
    (0..3 * count).map(|i| (first + i as f64) * step).take_while(|&tick| tick <= high + 1e-9 * step).collect()
}

/// Round values within a range of base-10 logarithms, as logarithms.
pub(crate) fn logarithmic(low: f64, high: f64) -> Vec<f64> {
    if high - low < 0.7 {
        return linear(10f64.powf(low), 10f64.powf(high), 4).into_iter().map(f64::log10).collect();
    }
    let within: &[f64] = if high - low < 2.2 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let decades = (low.floor() as i32..=high.ceil() as i32).step_by(((high - low) / 6.0).ceil() as usize);
    decades
        .flat_map(|decade| within.iter().map(move |x| f64::from(decade) + x.log10()))
        .filter(|x| (low..=high).contains(x))
        .collect()
}

/// A number to at most this many significant digits.
pub(crate) fn short(x: f64, digits: usize) -> String {
    let rounded: f64 = format!("{x:.*e}", digits - 1).parse().unwrap_or(x);
    let text = if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    };
    text.replace('-', "−")
}
