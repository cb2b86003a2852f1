//! What kind of quantity some values are, by what their file calls them.

use sphericov::Detail;
use sphericov_io::{Dataset, Description};

/// Words in the name of a share, of an amount that cannot be negative, of a direction and of classes.
const SHARES: &str =
    "fraction humidity rh hurs relhum ice sic siconc icec seaice cloud cloudiness clt tcc cover albedo";
const AMOUNTS: &str = "precipitation precip prcp pr ppt tp rr rain rainfall snow snowfall swe runoff discharge \
    thickness concentration speed windspeed wspd ws sfcwind gust swh aod chl chla chlor chlorophyll pm no2 so2 o3 ozone \
    sunshine visibility";
const AMOUNT_UNITS: &str = "mm/day mm/d mm/h mm/hr ppb ppbv ppm ppmv ug/m3 ugm-3 mg/m3 mgm-3";
const DIRECTIONS: &str = "direction dir winddir winddirection wdir wd drct mwd mdir heading bearing azimuth";
const CLASSES: &str = "class classes category type landcover landuse lulc lccs biome code";
/// A name alone makes classes of at most this many distinct whole numbers.
const MOST_CLASSES: usize = 30;

/// The words of a name in lower case, each also without the digits at its end.
fn words(name: &str) -> Vec<String> {
    let each = name
        .split(['(', '['])
        .next()
        .unwrap_or(name)
        .split(|c: char| !c.is_alphanumeric())
        .map(str::to_lowercase);
    each.flat_map(|word| [word.trim_end_matches(char::is_numeric).to_owned(), word]).collect()
}

fn is_among(words: &[String], list: &str) -> bool {
    list.split(' ').any(|known| words.iter().any(|word| word == known))
}

fn all_words(data: &Description) -> Vec<String> {
    [words(data.value_name()), words(&data.declared().standard_name)].concat()
}

pub(crate) fn range(values: &[f64]) -> [f64; 2] {
    values.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], &x| [least.min(x), most.max(x)])
}

/// The bounds that the quantity has if its values agree, and what says so.
pub(crate) fn bounds(data: &Description, values: &[f64]) -> Option<([Option<f64>; 2], &'static str)> {
    let (words, units) = (
        all_words(data),
        data.units().to_lowercase().replace([' ', '^'], "").replace(['µ', 'μ'], "u").replace('³', "3"),
    );
    let is_percent = ["%", "percent"].contains(&&*units);
    let is_share = is_among(&words, SHARES)
        && (is_percent || ["", "1", "(0-1)", "fraction"].contains(&&*units))
        && !is_among(&words, "thickness height temperature temp specific");
    let of_name = if is_among(&words, "anomaly anom tendency change difference diff trend log") {
        [None; 2]
    } else if is_share {
        // A few gross errors must not turn a fraction into a percentage.
        let is_large = 20 * values.iter().filter(|&&x| x > 1.0).count() > values.len();
        [Some(0.0), Some(if is_percent || is_large { 100.0 } else { 1.0 })]
    } else {
        [(is_among(&words, AMOUNTS) || is_among(&[units], AMOUNT_UNITS)).then_some(0.0), None]
    };
    let valid = data.declared().range;
    let tighter =
        |end: usize, pick: fn(f64, f64) -> f64| valid[end].into_iter().chain(of_name[end]).reduce(pick);
    let both = [tighter(0, f64::max), tighter(1, f64::min)];
    (both != [None; 2])
        .then_some((both, if both == valid { "its valid range" } else { "its name and units" }))
}

/// The period, if the values are directions.
pub(crate) fn period(data: &Description, values: &[f64]) -> Option<f64> {
    let (words, units) = (all_words(data), data.units().to_lowercase());
    let period = match &*units {
        _ if !is_among(&words, DIRECTIONS)
            || is_among(&words, "sd std stddev spread sigma radiation rad speed")
                && !units.starts_with("rad") =>
        {
            return None;
        }
        "rad" | "radian" | "radians" => std::f64::consts::TAU,
        _ if ["", "°", "º"].contains(&&*units) || units.starts_with("deg") => 360.0,
        _ => return None,
    };
    let [least, most] = range(values);
    // With no units, a span of a few could be radians or anything else.
    let agrees =
        least >= -0.5001 * period && most <= 1.0001 * period && (!units.is_empty() || most - least > 7.0);
    agrees.then_some(period)
}

fn is_named_for_classes(name: &str, values: &[f64]) -> bool {
    let words = words(name);
    if !(is_among(&words, CLASSES) || is_among(&words, "land") && is_among(&words, "cover use")) {
        return false;
    }
    let mut distinct = std::collections::BTreeSet::new();
    values.iter().all(|x| x.fract() == 0.0 && (!distinct.insert(*x as i64) || distinct.len() <= MOST_CLASSES))
}

pub(crate) fn is_of_classes(data: &Dataset) -> bool {
    let (description, values) = (data.description(), data.samples().values());
    description.declared().is_of_classes && values.iter().all(|x| x.fract() == 0.0)
        || is_named_for_classes(description.value_name(), values)
}

/// The covariates whose numbers name classes.
pub(crate) fn covariates_of_classes(data: &Dataset) -> impl Iterator<Item = &String> {
    data.description().covariates().iter().filter(|&name| {
        let numbers = data.samples().detail(&Detail::Covariate(name.clone())).unwrap_or_default();
        data.description().declared().covariates_of_classes.contains(name)
            || is_named_for_classes(name, numbers)
    })
}
