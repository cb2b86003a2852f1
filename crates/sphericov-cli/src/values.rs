//! The values that options take.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sphericov::{Matern, Operator, Penalty, Point, Sobolev, Wendland};

fn number(text: &str) -> Result<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
        .with_context(|| format!("{text:?} is not a number"))
}

/// A chord of the unit sphere, or the chord of an arc in `km` or `deg`.
fn length(text: &str) -> Result<f64> {
    let angle = match (text.strip_suffix("km"), text.strip_suffix("deg")) {
        (Some(km), _) => number(km)? / sphericov::sphere_core::EARTH_KM,
        (_, Some(degrees)) => number(degrees)?.to_radians(),
        _ => return number(text).map_err(|error| anyhow!("{error}; the units are km and deg")),
    };
    ensure!(
        (0.0..=std::f64::consts::PI + 1e-4).contains(&angle),
        "{text} is not a distance within half the globe"
    );
    Ok(2.0 * (angle / 2.0).sin())
}

pub fn operator(text: &str) -> Result<Arc<dyn Operator>> {
    let text = text.to_lowercase();
    let (family, settings) = text.split_once(':').unwrap_or((&text, ""));
    let mut given = BTreeMap::new();
    for setting in settings.split(',').filter(|setting| !setting.trim().is_empty()) {
        let (name, value) =
            setting.split_once('=').with_context(|| format!("{setting:?} should be name=value"))?;
        ensure!(given.insert(name.trim(), value.trim()).is_none(), "{name} is given twice");
    }
    let mut take = |name: &str| given.remove(name).with_context(|| format!("{family} needs {name}="));
    let operator: Arc<dyn Operator> = match family.trim() {
        "matern" | "matérn" => Arc::new(Matern::new(number(take("nu")?)?, length(take("scale")?)?)?),
        "sobolev" => {
            Arc::new(Sobolev::new(number(take("p")?)?)?.with_scale(take("scale").map_or(Ok(1.0), length)?)?)
        }
        "wendland" => Arc::new(Wendland::new(
            take("k")?.parse().context("k must be 0, 1, 2 or 3")?,
            length(take("radius")?)?,
        )?),
        _ => bail!("use matern:nu=2.5,scale=0.4, sobolev:p=3 or wendland:k=1,radius=0.5"),
    };
    given.keys().next().map_or(Ok(operator), |extra| Err(anyhow!("{family} has no setting {extra:?}")))
}

pub fn penalty(text: &str) -> Result<Penalty> {
    let positive = |text: &str| {
        number(text).ok().filter(|&x| x > 0.0).context("use a positive number, cv, or rate:CONSTANT")
    };
    Ok(match text.strip_prefix("rate") {
        _ if text == "cv" => Penalty::CrossValidated,
        Some("") => Penalty::Rate(1.0),
        Some(constant) => Penalty::Rate(positive(constant.trim_start_matches(':'))?),
        None => Penalty::Fixed(positive(text)?),
    })
}

pub fn point(text: &str) -> Result<Point> {
    let (lat, lon) = text.split_once(',').context("use LAT,LON in degrees")?;
    Ok(Point::from_lat_lon(number(lat)?, number(lon)?)?)
}

/// A lower and an upper bound, of which one that is left out is infinite.
pub fn bounds(text: &str) -> Result<[f64; 2]> {
    let ends = if text.eq_ignore_ascii_case("none") { Some(("", "")) } else { text.split_once(',') };
    let (lower, upper) = ends.context("use LOW,HIGH, such as 0,100 or 0,inf, or none")?;
    let end = |text: &str, absent: f64| match text.trim() {
        "" | "None" => Ok(absent),
        text => text
            .parse()
            .ok()
            .filter(|x: &f64| !x.is_nan())
            .with_context(|| format!("{text:?} is not a number")),
    };
    Ok([end(lower, f64::NEG_INFINITY)?, end(upper, f64::INFINITY)?])
}

/// A count, or the ends of a range written `5..20`.
pub fn counts(text: &str) -> Result<(usize, usize)> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    least.parse().ok().zip(most.parse().ok()).context("use a count such as 12, or a range such as 5..20")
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
        None => bail!("give a unit, as in 500MB or 8GB"),
    };
    ensure!(number(size)? > 0.0, "the size must be positive");
    Ok((number(size)? * factor).min(1e18) as usize)
}

/// A grid as it was written, with its step if it is one of latitudes and longitudes.
#[derive(Clone)]
pub struct GridArg {
    pub text: String,
    pub step: Option<f64>,
}

/// Any positive step passes here, since a region may follow.
pub fn grid(text: &str) -> Result<GridArg> {
    let step = text
        .trim()
        .to_lowercase()
        .strip_prefix("latlon:")
        .and_then(|step| number(step).ok())
        .filter(|&step| step > 0.0 && step <= 180.0);
    if step.is_none() {
        text.parse::<sphericov_io::Grid>()?;
    }
    Ok(GridArg { text: text.to_owned(), step })
}

#[derive(Clone, Copy)]
pub enum Region {
    Data,
    Edges([f64; 4]),
}

pub fn region(text: &str) -> Result<Region> {
    if text.eq_ignore_ascii_case("data") {
        return Ok(Region::Data);
    }
    let edges = text
        .split(',')
        .map(number)
        .collect::<Result<Vec<f64>>>()
        .ok()
        .and_then(|edges| edges.try_into().ok());
    edges.map(Region::Edges).context("use SOUTH,NORTH,WEST,EAST in degrees, or data")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_sizes_and_operators_parse() {
        assert!(
            (length("60deg").unwrap() - 1.0).abs() < 1e-15
                && (length("6671.7km").unwrap() - 1.0).abs() < 1e-5
        );
        assert_eq!(
            ["2GB", "1.5g", "3MiB"].map(|text| bytes(text).unwrap()),
            [2_000_000_000, 1_500_000_000, 3 << 20]
        );
        assert_eq!(operator("Matern:scale=0.4, nu=2.5").unwrap().name(), "matern:nu=2.5,scale=0.4");
        for wrong in ["matern:nu=2.5", "sobolev:p=3,nu=1", "wendland:k=1,radius=3mi", "gauss"] {
            assert!(operator(wrong).is_err(), "{wrong}");
        }
        assert!(bytes("8").is_err() && penalty("-1").is_err());
    }
}
