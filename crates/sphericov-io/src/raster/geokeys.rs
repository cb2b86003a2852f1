//! A GeoTIFF's coordinate system, as the attributes of a CF grid mapping.

use netcdf_reader::NcAttrValue;

use super::{doubles, words};

/// The attributes that keep the three tags of the keys, so that an output can repeat them.
pub(crate) const KEPT: [&str; 3] = ["geotiff_keys", "geotiff_doubles", "geotiff_ascii"];
/// The numbers of keys: the kind of model, what a pixel's position is, and the geographic and projected systems.
pub(crate) const MODEL: u16 = 1024;
pub(crate) const RASTER: u16 = 1025;
pub(crate) const GEOGRAPHIC: u16 = 2048;
pub(crate) const PROJECTED: u16 = 3072;
/// The code of a system that other keys spell out.
const SPELLED_OUT: f64 = 32767.0;

/// GeoTIFF's codes for projections, and its keys for their parameters.
const KINDS: [(f64, &str); 11] = [
    (1.0, "transverse_mercator"),
    (7.0, "mercator"),
    (8.0, "lambert_conformal_conic"),
    (9.0, "lambert_conformal_conic"),
    (10.0, "lambert_azimuthal_equal_area"),
    (11.0, "albers_conical_equal_area"),
    (12.0, "azimuthal_equidistant"),
    (14.0, "stereographic"),
    (15.0, "polar_stereographic"),
    (24.0, "sinusoidal"),
    (28.0, "lambert_cylindrical_equal_area"),
];
const PARAMETERS: [(&str, &[u16]); 8] = [
    ("longitude_of_projection_origin", &[3095, 3080, 3084, 3088]),
    ("latitude_of_projection_origin", &[3081, 3085, 3089]),
    ("false_easting", &[3082, 3086, 3090]),
    ("false_northing", &[3083, 3087, 3091]),
    ("scale_factor_at_projection_origin", &[3092, 3093]),
    ("semi_major_axis", &[2057]),
    ("semi_minor_axis", &[2058]),
    ("inverse_flattening", &[2059]),
];

pub(super) struct Keys {
    pub directory: Vec<u16>,
    pub doubles: Vec<f64>,
    pub ascii: String,
}

impl Keys {
    pub fn number(&self, key: u16) -> Option<f64> {
        match *self.directory.as_chunks::<4>().0.iter().skip(1).find(|entry| entry[0] == key)? {
            [_, 0, _, value] => Some(value.into()),
            [_, 34736, _, offset] => self.doubles.get(usize::from(offset)).copied(),
            _ => None,
        }
    }

    pub fn is_geographic(&self) -> bool {
        self.number(MODEL) == Some(2.0)
    }

    /// Those of projected coordinates, if the keys spell them out.
    pub fn units(&self) -> &'static str {
        match self.number(3076) {
            Some(9001.0) => "m",
            Some(9002.0 | 9003.0) => "ft",
            _ => "",
        }
    }

    fn parameters(&self) -> Option<Vec<(String, NcAttrValue)>> {
        let kind = KINDS.iter().find(|own| Some(own.0) == self.number(3075))?.1;
        let mut all = Vec::from_iter(
            PARAMETERS
                .iter()
                .filter_map(|(name, keys)| Some((*name, keys.iter().find_map(|&key| self.number(key))?))),
        );
        let mut parallels = Vec::from_iter([3078, 3079].into_iter().filter_map(|key| self.number(key)));
        if let Some(origin) = all.iter_mut().find(|own| own.0 == PARAMETERS[1].0) {
            // These two give as their origin the parallel at which the scale is true.
            let is_polar = kind == "polar_stereographic" && origin.1.abs() < 90.0;
            parallels.extend(
                (is_polar || kind == "lambert_conformal_conic" && parallels.is_empty()).then_some(origin.1),
            );
            origin.1 = if is_polar { 90f64.copysign(origin.1) } else { origin.1 };
        }
        let parallels = (!parallels.is_empty()).then(|| doubles("standard_parallel", &parallels));
        Some(
            all.into_iter()
                .map(|(name, value)| doubles(name, &[value]))
                .chain(parallels)
                .chain([words("grid_mapping_name", kind)])
                .collect(),
        )
    }

    /// Nothing if there are no keys.
    pub fn mapping(&self) -> Option<Vec<(String, NcAttrValue)>> {
        let code = self
            .number(if self.is_geographic() { GEOGRAPHIC } else { PROJECTED })
            .filter(|&code| code != SPELLED_OUT);
        let mut all = match code {
            Some(code) => vec![words("epsg_code", &format!("EPSG:{code}"))],
            None => self.parameters().unwrap_or_default(),
        };
        all.extend(self.is_geographic().then(|| words("grid_mapping_name", "latitude_longitude")));
        all.push((
            KEPT[0].to_owned(),
            NcAttrValue::Ints(self.directory.iter().map(|&own| own.into()).collect()),
        ));
        all.extend((!self.doubles.is_empty()).then(|| doubles(KEPT[1], &self.doubles)));
        all.push(words(KEPT[2], &self.ascii));
        (self.directory.len() > 4).then_some(all)
    }
}
