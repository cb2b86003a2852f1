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

/// About `count` of the steps from 0 to `last` at which a year starts, or else a month, a day or an hour, each with that
/// date. `label` gives a step's date and time.
pub(crate) fn dates(last: i64, count: usize, label: impl Fn(i64) -> String) -> Vec<(f64, String)> {
    let labels =
        Vec::from_iter((-1..=last).step_by(last as usize / 4000 + 1).map(|step| (step, label(step))));
    let starts = |length: usize| {
        let part = |label: &str| label.chars().take(length).collect::<String>().replace('T', " ");
        let changes = labels.windows(2).filter(|pair| part(&pair[0].1) != part(&pair[1].1));
        Vec::from_iter(changes.map(|pair| (pair[1].0 as f64, part(&pair[1].1))))
    };
    let all = [4, 7, 10].map(starts).into_iter().find(|own| own.len() >= 3).unwrap_or_else(|| starts(16));
    let stride = all.len().div_ceil(count).max(1);
    all.into_iter().step_by(stride).collect()
}

#[test]
fn thirty_months_are_marked_by_their_years() {
    let found = dates(30, 5, |step| format!("{}-{:02}-01", 2000 + (step + 10) / 12, 1 + (step + 10) % 12));
    assert_eq!(found, [(2.0, "2001".into()), (14.0, "2002".into()), (26.0, "2003".into())]);
}
