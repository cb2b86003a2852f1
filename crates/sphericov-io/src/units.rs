//! Converting between the units that one quantity is commonly given in.

/// A quantity, the factor and offset to its first unit, and the spellings of one unit.
const UNITS: [(&str, f64, f64, &str); 22] = [
    ("temperature", 1.0, 0.0, "k kelvin kelvins degk degreek degreekelvin"),
    (
        "temperature",
        1.0,
        273.15,
        "c degc degreec celsius degreecelsius degcelsius centigrade degreecentigrade ℃",
    ),
    ("temperature", 5.0 / 9.0, 459.67 * 5.0 / 9.0, "f degf degreef fahrenheit degreefahrenheit"),
    ("pressure", 1.0, 0.0, "pa pascal pascals"),
    ("pressure", 100.0, 0.0, "hpa hectopascal hectopascals mb mbar millibar millibars"),
    ("pressure", 1000.0, 0.0, "kpa"),
    ("pressure", 1e4, 0.0, "dbar decibar decibars"),
    ("pressure", 1e5, 0.0, "bar"),
    ("length", 1.0, 0.0, "m meter meters metre metres"),
    ("length", 0.01, 0.0, "cm"),
    ("length", 0.001, 0.0, "mm millimeter millimeters millimetre millimetres"),
    ("length", 1000.0, 0.0, "km"),
    ("length", 0.0254, 0.0, "in inch inches"),
    ("length", 0.3048, 0.0, "ft foot feet"),
    ("speed", 1.0, 0.0, "m/s ms-1 meter/second meters/second meterspersecond"),
    ("speed", 0.01, 0.0, "cm/s cms-1"),
    ("speed", 1.0 / 3.6, 0.0, "km/h kmh-1"),
    ("speed", 1852.0 / 3600.0, 0.0, "kt kn knot knots"),
    ("speed", 0.001 / 86_400.0, 0.0, "mm/day mm/d mmd-1 mmday-1"),
    ("mixing ratio", 1.0, 0.0, "ppb ppbv"),
    ("mixing ratio", 1000.0, 0.0, "ppm ppmv"),
    ("salinity", 1.0, 0.0, "psu pss pss-78 1e-3 0.001"),
];

/// Below this, values in kelvin are differences, which convert without the offset.
const LEAST_KELVIN: f64 = 100.0;

fn spelling(units: &str) -> String {
    let text =
        units.to_lowercase().replace("degrees", "degree").replace(['°', 'º'], "deg").replace(['µ', 'μ'], "u");
    let text = text.replace(['²'], "2").replace(['³'], "3").replace([' ', '_', '^', '*', '·'], "");
    // W/m2 is W m-2.
    match text.rsplit_once('/').filter(|(_, below)| below.ends_with(|c: char| c.is_ascii_digit())) {
        Some((above, below)) => format!("{above}{}-{}", &below[..below.len() - 1], &below[below.len() - 1..]),
        None => text,
    }
}

fn find(units: &str) -> Option<(&'static str, f64, f64)> {
    let spelling = spelling(units);
    UNITS
        .iter()
        .find(|unit| unit.3.split(' ').any(|known| known == spelling))
        .map(|unit| (unit.0, unit.1, unit.2))
}

pub(crate) fn is_pressure(units: &str) -> bool {
    find(units).is_some_and(|unit| unit.0 == "pressure")
}

pub(crate) fn is_length(units: &str) -> bool {
    find(units).is_some_and(|unit| unit.0 == "length")
}

/// The factor and offset from one unit to another, given a typical value in each if one is known.
///
/// Nothing if they measure different things, or if the values may be temperature differences.
pub(crate) fn conversion(from: (&str, Option<f64>), to: (&str, Option<f64>)) -> Option<[f64; 2]> {
    if from.0.is_empty() || to.0.is_empty() || spelling(from.0) == spelling(to.0) {
        return Some([1.0, 0.0]);
    }
    let (a, b) = find(from.0).zip(find(to.0)).filter(|(a, b)| a.0 == b.0)?;
    let is_difference = |unit: (&str, f64, f64), typical: Option<f64>| {
        unit.2 == 0.0 && typical.is_some_and(|x| x < LEAST_KELVIN)
    };
    (a.2 == b.2 || !is_difference(a, from.1) && !is_difference(b, to.1))
        .then(|| [a.1 / b.1, (a.2 - b.2) / b.1])
}

/// The factor that takes a difference, such as a standard error, from one unit to another; 1 if none is known.
pub(crate) fn size_ratio(from: &str, to: &str) -> f64 {
    conversion((from, None), (to, None)).map_or(1.0, |[factor, _]| factor)
}

#[test]
fn units_convert_unless_in_doubt() {
    let convert = |from, to, x: f64| {
        conversion((from, Some(x)), (to, None))
            .map(|[factor, offset]| ((factor * x + offset) * 1e6).round() / 1e6)
    };
    assert_eq!(convert("K", "degrees_Celsius", 300.0), Some(26.85));
    assert_eq!(convert("°F", "degC", 212.0), Some(100.0));
    assert_eq!(convert("Pa", "hPa", 101_325.0), Some(1013.25));
    assert_eq!(convert("W/m^2", "W m-2", 3.0), Some(3.0));
    assert_eq!(
        [convert("K", "degC", 0.4), convert("ppb", "ug/m3", 40.0), convert("m", "Pa", 1.0)],
        [None; 3]
    );
}
