//! The values of options that are written as words, in the command and in Python. Not part of the stable interface.
#![allow(missing_docs, reason = "each function reads the option of its name")]

use std::collections::BTreeMap;
use std::sync::Arc;

use sphericov::{Matern, Operator, Penalty, Point, Sobolev, Wendland};

use crate::error::require;
use crate::{Error, Result};

fn wrong(words: impl Into<String>) -> Error {
    Error::Setting(words.into())
}

/// The units of times that are numbers.
pub fn time_units(given: Option<&str>, are_serial_dates: bool) -> Result<Option<&str>> {
    require(given.is_none() || !are_serial_dates, "--serial-dates cannot be used with --time-units")?;
    Ok(given.or(are_serial_dates.then_some("days since 1899-12-30")))
}

pub fn condition(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').ok_or_else(|| wrong("use NAME=VALUE"))?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

pub fn between(text: &str) -> Result<[String; 2]> {
    let names = Vec::from_iter(text.split(',').map(|name| name.trim().to_owned()));
    names.try_into().map_err(|_| wrong("use A,B, the names of two variables"))
}

fn number(text: &str) -> Result<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
        .ok_or_else(|| wrong(format!("{text:?} is not a number")))
}

/// A chord of the unit sphere, or the chord of an arc in `km` or `deg`.
fn length(text: &str) -> Result<f64> {
    let angle = match (text.strip_suffix("km"), text.strip_suffix("deg")) {
        (Some(km), _) => number(km)? / sphericov::sphere_core::EARTH_KM,
        (_, Some(degrees)) => number(degrees)?.to_radians(),
        _ => return number(text).map_err(|error| wrong(format!("{error}; the units are km and deg"))),
    };
    require(
        (0.0..=std::f64::consts::PI + 1e-4).contains(&angle),
        &format!("{text} is not a distance within half the globe"),
    )?;
    Ok(2.0 * (angle / 2.0).sin())
}

pub fn operator(text: &str) -> Result<Arc<dyn Operator>> {
    let text = text.to_lowercase();
    let (family, settings) = text.split_once(':').unwrap_or((&text, ""));
    let mut given = BTreeMap::new();
    for setting in settings.split(',').filter(|setting| !setting.trim().is_empty()) {
        let (name, value) =
            setting.split_once('=').ok_or_else(|| wrong(format!("{setting:?} should be name=value")))?;
        require(given.insert(name.trim(), value.trim()).is_none(), &format!("{name} is given twice"))?;
    }
    let mut take = |name: &str| given.remove(name).ok_or_else(|| wrong(format!("{family} needs {name}=")));
    let operator: Arc<dyn Operator> = match family.trim() {
        "matern" | "matérn" => Arc::new(Matern::new(number(take("nu")?)?, length(take("scale")?)?)?),
        "sobolev" => {
            Arc::new(Sobolev::new(number(take("p")?)?)?.with_scale(take("scale").map_or(Ok(1.0), length)?)?)
        }
        "wendland" => Arc::new(Wendland::new(
            take("k")?.parse().map_err(|_| wrong("k must be 0, 1, 2 or 3"))?,
            length(take("radius")?)?,
        )?),
        _ => return Err(wrong("use matern:nu=2.5,scale=0.4, sobolev:p=3 or wendland:k=1,radius=0.5")),
    };
    given.keys().next().map_or(Ok(operator), |extra| Err(wrong(format!("{family} has no setting {extra:?}"))))
}

pub fn penalty(text: &str) -> Result<Penalty> {
    let positive = |text: &str| {
        number(text)
            .ok()
            .filter(|&x| x > 0.0)
            .ok_or_else(|| wrong("use a positive number, cv, or rate:CONSTANT"))
    };
    Ok(match text.strip_prefix("rate") {
        _ if text == "cv" => Penalty::CrossValidated,
        Some("") => Penalty::Rate(1.0),
        Some(constant) => Penalty::Rate(positive(constant.trim_start_matches(':'))?),
        None => Penalty::Fixed(positive(text)?),
    })
}

pub fn point(text: &str) -> Result<Point> {
    let (lat, lon) = text.split_once(',').ok_or_else(|| wrong("use LAT,LON in degrees"))?;
    Ok(Point::from_lat_lon(number(lat)?, number(lon)?).map_err(sphericov::Error::from)?)
}

/// A lower and an upper bound, of which one that is left out is infinite.
pub fn bounds(text: &str) -> Result<[f64; 2]> {
    let ends = if text.eq_ignore_ascii_case("none") { Some(("", "")) } else { text.split_once(',') };
    let (lower, upper) = ends.ok_or_else(|| wrong("use LOW,HIGH, such as 0,100 or 0,inf, or none"))?;
    let end = |text: &str, absent: f64| match text.trim() {
        "" | "None" => Ok(absent),
        text => text
            .parse()
            .ok()
            .filter(|x: &f64| !x.is_nan())
            .ok_or_else(|| wrong(format!("{text:?} is not a number"))),
    };
    Ok([end(lower, f64::NEG_INFINITY)?, end(upper, f64::INFINITY)?])
}

/// A count, or the ends of a range written `5..20`.
pub fn counts(text: &str) -> Result<(usize, usize)> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    least
        .parse()
        .ok()
        .zip(most.parse().ok())
        .ok_or_else(|| wrong("use a count such as 12, or a range such as 5..20"))
}

/// A size such as `500MB`.
pub fn bytes(text: &str) -> Result<usize> {
    let text = text.trim().to_lowercase();
    let (size, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let power = ["k", "m", "g", "t"]
        .iter()
        .position(|prefix| ["", "b", "i", "ib"].iter().any(|rest| unit == format!("{prefix}{rest}")));
    let factor = match power {
        Some(power) => if unit.contains('i') { 1024f64 } else { 1000f64 }.powi(power as i32 + 1),
        None if unit == "b" || unit.is_empty() && number(size)? >= 1e6 => 1.0,
        None => return Err(wrong("give a unit, as in 500MB or 8GB")),
    };
    require(number(size)? > 0.0, "the size must be positive")?;
    Ok((number(size)? * factor).min(1e18) as usize)
}

/// A grid as it was written, with its step if it is one of latitudes and longitudes.
#[derive(Debug, Clone)]
pub struct GridWords {
    pub text: String,
    pub step: Option<f64>,
}

/// Any positive step passes here, since a region may follow.
pub fn grid(text: &str) -> Result<GridWords> {
    let step = text
        .trim()
        .to_lowercase()
        .strip_prefix("latlon:")
        .and_then(|step| number(step).ok())
        .filter(|&step| step > 0.0 && step <= 180.0);
    if step.is_none() {
        text.parse::<sphericov_io::Grid>()?;
    }
    Ok(GridWords { text: text.to_owned(), step })
}

#[derive(Debug, Clone, Copy)]
pub enum RegionText {
    Data,
    Edges([f64; 4]),
}

pub fn region(text: &str) -> Result<RegionText> {
    if text.eq_ignore_ascii_case("data") {
        return Ok(RegionText::Data);
    }
    edges(text).map(RegionText::Edges).map_err(|error| wrong(format!("{error}, or data")))
}

pub fn edges(text: &str) -> Result<[f64; 4]> {
    let edges = text.split(',').map(number).collect::<Result<Vec<f64>>>().ok();
    edges.and_then(|edges| edges.try_into().ok()).ok_or_else(|| wrong("use SOUTH,NORTH,WEST,EAST in degrees"))
}

impl RegionText {
    /// For an average: the region as the extent of a grid of latitudes and longitudes, or else as a box.
    pub fn of_average(region: Option<Self>, grid: Option<&GridWords>) -> (Option<Self>, Option<[f64; 4]>) {
        match region {
            _ if grid.is_some_and(|grid| grid.step.is_some()) => (region, None),
            Some(Self::Edges(edges)) => (None, Some(edges)),
            _ => (None, None),
        }
    }
}
