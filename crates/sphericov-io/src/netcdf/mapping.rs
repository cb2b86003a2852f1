//! The projection that a variable's CF grid mapping describes.

use netcdf_reader::NcVariable;

use super::arrays::{numbers, text};
use super::file::{File, is_text};
use crate::Result;
use crate::projection::{MapProjection, epsg_code};
use crate::roles::plain_name;

/// CF's names for projections and for their parameters, with PROJ's.
const KINDS: [(&str, &str); 13] = [
    ("albers_conical_equal_area", "aea"),
    ("azimuthal_equidistant", "aeqd"),
    ("geostationary", "geos"),
    ("lambert_azimuthal_equal_area", "laea"),
    ("lambert_conformal_conic", "lcc"),
    ("lambert_cylindrical_equal_area", "cea"),
    ("latitude_longitude", "longlat"),
    ("mercator", "merc"),
    ("orthographic", "ortho"),
    ("polar_stereographic", "stere"),
    ("sinusoidal", "sinu"),
    ("stereographic", "stere"),
    ("transverse_mercator", "tmerc"),
];
const PARAMETERS: [(&str, &str); 4] = [
    ("lat_0", "latitude_of_projection_origin"),
    (
        "lon_0",
        "straight_vertical_longitude_from_pole longitude_of_central_meridian longitude_of_projection_origin",
    ),
    ("k_0", "scale_factor_at_projection_origin scale_factor_at_central_meridian"),
    ("h", "perspective_point_height"),
];
/// The attributes in which a system is written out.
const WRITTEN: [&str; 7] =
    ["crs_wkt", "spatial_ref", "epsg_code", "proj4", "proj4text", "proj4_string", "proj4_params"];

fn number(mapping: &NcVariable, names: &str) -> Option<f64> {
    names
        .split(' ')
        .find_map(|name| numbers(mapping, name).first().copied().or(text(mapping, name).parse().ok()))
}

/// The PROJ string of CF's parameters, for coordinates of which one is so many metres.
fn definition(mapping: &NcVariable, metres: f64) -> Option<String> {
    let kind = KINDS.iter().find(|own| own.0 == text(mapping, "grid_mapping_name"))?.1;
    let mut all =
        Vec::from_iter(PARAMETERS.iter().filter_map(|&(own, names)| Some((own, number(mapping, names)?))));
    all.extend(
        [("x_0", "false_easting"), ("y_0", "false_northing")]
            .into_iter()
            .filter_map(|(own, name)| Some((own, metres * number(mapping, name)?))),
    );
    let parallels = if matches!(kind, "lcc" | "aea") { &["lat_1", "lat_2"][..] } else { &["lat_ts"] };
    all.extend(parallels.iter().copied().zip(numbers(mapping, "standard_parallel").into_iter().cycle()));
    // The origin may be left to be the pole, or the one parallel.
    let parallel =
        number(mapping, "standard_parallel").filter(|_| number(mapping, PARAMETERS[0].1).is_none());
    all.extend(parallel.and_then(|own| {
        Some((
            "lat_0",
            [("stere", 90f64.copysign(own)), ("lcc", own)].into_iter().find(|found| found.0 == kind)?.1,
        ))
    }));
    let figure = match ["earth_radius", "semi_major_axis", "inverse_flattening", "semi_minor_axis"]
        .map(|name| number(mapping, name))
    {
        [Some(radius), ..] => format!("+R={}", if radius < 1e4 { 1e3 * radius } else { radius }),
        [_, Some(major), Some(inverse), _] if inverse > 0.0 => format!("+a={major} +rf={inverse}"),
        [_, Some(major), _, minor] => format!("+a={major} +b={}", minor.unwrap_or(major)),
        _ => "+ellps=WGS84".to_owned(),
    };
    let is_x = text(mapping, "sweep_angle_axis") == "x" || text(mapping, "fixed_angle_axis") == "y";
    let all: String = all.into_iter().map(|(name, value)| format!(" +{name}={value}")).collect();
    Some(format!("+proj={kind} {figure}{all}{}", if is_x { " +sweep=x" } else { "" }))
}

impl File {
    pub(crate) fn mapping(&self, data: &NcVariable) -> Option<&NcVariable> {
        let describes = |own: &&NcVariable| {
            ["grid_mapping_name", "crs_wkt"].iter().any(|name| own.attribute(name).is_some())
        };
        self.find(text(data, "grid_mapping").split([':', ' ']).next()?)
            .or_else(|| self.variables().iter().find(describes))
    }

    /// The system's EPSG code, if the options or the mapping give one.
    pub(crate) fn epsg_code(&self, data: &NcVariable) -> Option<u16> {
        let written = || WRITTEN.iter().find_map(|name| epsg_code(&text(self.mapping(data)?, name)));
        self.reader.crs.as_deref().map_or_else(written, epsg_code)
    }

    /// The northings and eastings of a variable, if it has a projection.
    pub(super) fn projected_axes(&self, data: &NcVariable) -> Option<[&NcVariable; 2]> {
        let find = |(letter, word): (&str, &str), given: &Option<String>| {
            let is_it = |own: &&NcVariable| match given.as_ref().filter(|_| self.reader.crs.is_some()) {
                Some(name) => own.name == *name,
                None => {
                    text(own, "standard_name").starts_with(&format!("projection_{letter}_"))
                        || text(own, "axis").eq_ignore_ascii_case(letter)
                        || [letter, word, &format!("{letter}c")].contains(&&*plain_name(&own.name))
                }
            };
            self.variables()
                .iter()
                .filter(|own| !is_text(own) && !own.dimensions.is_empty() && self.describes(own, data))
                .find(is_it)
        };
        let axes = find(("y", "northing"), &self.reader.lat).zip(find(("x", "easting"), &self.reader.lon));
        axes.filter(|_| {
            self.reader.crs.is_some() || self.mapping(data).is_some() && self.pole(data).is_none()
        })
        .map(Into::into)
    }

    /// The projection, and what brings the numbers of an axis to its coordinates.
    pub(crate) fn projection(&self, data: &NcVariable, axis: &NcVariable) -> Result<(MapProjection, f64)> {
        let (mapping, units) =
            (self.mapping(data).filter(|_| self.reader.crs.is_none()), text(axis, "units"));
        // A geostationary image is measured in angles from the satellite.
        let height = mapping
            .and_then(|own| number(own, "perspective_point_height"))
            .filter(|_| units.to_lowercase().contains("rad"));
        let height = height.map(|own| if units.starts_with("micro") { 1e-6 * own } else { own });
        let written = mapping
            .into_iter()
            .flat_map(|own| WRITTEN.map(|name| text(own, name)))
            .filter(|own| !own.is_empty());
        let (coded, rest): (Vec<String>, _) = written.partition(|own| epsg_code(own).is_some());
        let described =
            mapping.and_then(|own| definition(own, height.unwrap_or(crate::units::size_ratio(&units, "m"))));
        let mut outcomes = self
            .reader
            .crs
            .iter()
            .cloned()
            .chain(coded)
            .chain(described)
            .chain(rest)
            .map(|own| MapProjection::new(&own));
        let first = outcomes
            .next()
            .unwrap_or(Err("its grid mapping is of no known kind; give its system with --crs".to_owned()));
        let projection = first
            .or_else(|cause| outcomes.find(|own| own.is_ok()).unwrap_or(Err(cause)))
            .map_err(|cause| self.fault(data, cause))?;
        let scale = height.unwrap_or(projection.scale(&units));
        Ok((projection, scale))
    }
}
