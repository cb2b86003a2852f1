//! Which variable is which, by the CF conventions first and by name second.

use netcdf_reader::{NcDimension, NcVariable};

use super::arrays::text;
use super::file::{File, Hyperslab, is_text, shape};
use crate::error::{content, listed};
use crate::roles::{Role, hemisphere, is_result, plain_name};
use crate::time::TimeUnits;
use crate::{Result, units};

pub(super) const NO_PLACES: &str = "projected coordinates need a grid mapping or --crs, and if there are latitudes and longitudes, --lat and --lon name them";

/// How surely a variable plays a role; zero if it does not.
fn evidence(variable: &NcVariable, role: Role) -> u8 {
    let units = text(variable, "units");
    let standard = text(variable, "standard_name");
    let name = plain_name(&variable.name);
    let marked = match role {
        Role::Lat => matches!(hemisphere(&units), Some('N' | 'S')) && units.to_lowercase().starts_with("deg"),
        Role::Lon => matches!(hemisphere(&units), Some('E' | 'W')) && units.to_lowercase().starts_with("deg"),
        _ => TimeUnits::is_dated(&units) || text(variable, "axis") == "T",
    };
    // Rotated-pole axes and forecast reference times have standard names of their own.
    if !standard.is_empty() && standard != role.words().0
        || role != Role::Time && (is_text(variable) || units::is_length(&units))
    {
        return 0;
    }
    // A T that lies on coordinates of its own is a temperature.
    let named = role.aliases().contains(&&*name) && (name != "t" || text(variable, "coordinates").is_empty())
        || role == Role::Time && ["times", "xtime", "dates"].contains(&&*name);
    // Meshes and ocean models add a word or a letter: latCell, lon_rho, TLAT, geolon.
    let stem = role.aliases()[0];
    let hinted = role != Role::Time
        && (name.ends_with(stem) && name.len() <= 6 && !name.starts_with(['r', 'f'])
            || ["cell", "rho", "t", "c"].iter().any(|end| name == format!("{stem}{end}")));
    4 * u8::from(marked || !standard.is_empty())
        + 2 * u8::from(named && (marked || role != Role::Time || shape(variable).len() <= 1))
        + u8::from(hinted)
}

pub(super) fn is_axis(variable: &NcVariable) -> bool {
    matches!(shape(variable), [dimension] if dimension.name == variable.name)
}

impl File {
    pub(super) fn is_vertical(&self, variable: &NcVariable) -> bool {
        const NAMES: &str = "depth level lev plev zlev height altitude z pressurelevel isobaric pres pressure deptht zl zt sigma";
        const STANDARD: &str = "depth air_pressure sea_water_pressure altitude height model_level_number";
        let units = text(variable, "units");
        let named = NAMES.split(' ').any(|name| name == plain_name(&variable.name));
        let standard = STANDARD.split(' ').any(|name| name == text(variable, "standard_name"));
        // Fluxes have a direction too, so `positive` marks only what is used as a coordinate.
        let is_coordinate =
            is_axis(variable) || named || standard || self.is_referenced(variable, &["coordinates"]);
        !is_text(variable)
            && (text(variable, "axis") == "Z"
                || variable.attribute("positive").is_some() && is_coordinate
                || is_axis(variable) && (named || standard || units::is_pressure(&units)))
    }

    pub(super) fn is_referenced(&self, variable: &NcVariable, attributes: &[&str]) -> bool {
        let names = |other: &NcVariable, attribute: &str| {
            text(other, attribute).split_whitespace().any(|name| name == variable.name)
        };
        self.variables().iter().any(|other| attributes.iter().any(|attribute| names(other, attribute)))
    }

    /// The variable that links a ragged or gathered dimension to another.
    pub(super) fn link(&self, samples: &str, stations: &str) -> Option<&NcVariable> {
        self.variables().iter().find(|variable| match &variable.dimensions[..] {
            [own] => {
                own.name == stations && text(variable, "sample_dimension") == samples
                    || own.name == samples
                        && (text(variable, "instance_dimension") == stations
                            || text(variable, "compress").split_whitespace().any(|name| name == stations))
            }
            _ => false,
        })
    }

    /// Whether every element of `data` has one value of `coordinate`.
    pub(super) fn describes(&self, coordinate: &NcVariable, data: &NcVariable) -> bool {
        let reached = |wanted: &NcDimension| {
            data.dimensions.iter().any(|own| {
                (&own.name, own.size) == (&wanted.name, wanted.size)
                    || self.link(&own.name, &wanted.name).is_some()
            })
        };
        coordinate.name != data.name
            && shape(coordinate).iter().all(|dimension| dimension.size == 1 || reached(dimension))
    }

    /// Whether an axis only counts its cells, from 0 or 1.
    pub(super) fn is_index(&self, variable: &NcVariable) -> bool {
        let counts = |values: Vec<f64>| {
            [0.0, 1.0].iter().any(|first| values.iter().enumerate().all(|(i, x)| *x == first + i as f64))
        };
        is_axis(variable) && !is_text(variable) && self.values(variable, &Hyperslab::new()).is_ok_and(counts)
    }

    pub(super) fn coordinate(&self, data: &NcVariable, role: Role) -> Result<Option<&NcVariable>> {
        if let Some(name) = role.given(&self.reader) {
            return Ok(Some(self.named(name, role.words().1)?).filter(|found| self.describes(found, data)));
        }
        let listed = text(data, "coordinates");
        let candidates: Vec<&NcVariable> = self
            .variables()
            .iter()
            .filter(|variable| evidence(variable, role) > 0 && self.describes(variable, data))
            .collect();
        let rank = |variable: &&NcVariable| {
            let is_listed = listed.split_whitespace().any(|name| name == variable.name);
            // An axis of indices, or of a rotated grid, gives way to anything else.
            let is_bare_time = role == Role::Time && evidence(variable, role) < 4 && !is_text(variable);
            let is_true = candidates.len() == 1
                || !(is_bare_time
                    || role != Role::Time
                        && (self.is_index(variable) || is_axis(variable) && self.pole(data).is_some()));
            (is_true, is_axis(variable) || is_listed, evidence(variable, role))
        };
        Ok(candidates.iter().copied().rev().max_by_key(rank))
    }

    /// The grid mapping of a variable on a rotated pole.
    pub(super) fn pole(&self, data: &NcVariable) -> Option<&NcVariable> {
        let is_rotated =
            |variable: &&NcVariable| text(variable, "grid_mapping_name") == "rotated_latitude_longitude";
        self.find(text(data, "grid_mapping").split([':', ' ']).next()?).filter(is_rotated)
    }

    /// The latitude and longitude of a variable, and whether they are those of its rotated grid.
    pub(super) fn angles(&self, data: &NcVariable) -> Result<Option<([&NcVariable; 2], bool)>> {
        let found =
            self.coordinate(data, Role::Lat)?.zip(self.coordinate(data, Role::Lon)?).map(<[_; 2]>::from);
        let rotated = |standard: &str, name: &str| {
            self.variables().iter().find(|own| {
                (text(own, "standard_name") == standard || own.name == name) && self.describes(own, data)
            })
        };
        Ok(match found {
            Some(found) => Some((
                found,
                self.pole(data).is_some()
                    && self.reader.lat.is_none()
                    && found.iter().all(|own| is_axis(own)),
            )),
            None => self
                .pole(data)
                .and(rotated("grid_latitude", "rlat").zip(rotated("grid_longitude", "rlon")))
                .map(|found| (found.into(), true)),
        })
    }

    /// The variables that lie on latitudes and longitudes and describe no other; if any vary in time, only those.
    pub(super) fn candidates(&self) -> Result<Vec<&NcVariable>> {
        let reader = &self.reader;
        let mut candidates = Vec::new();
        for variable in self
            .variables()
            .iter()
            .filter(|variable| !is_text(variable) && !is_axis(variable) && !variable.dimensions.is_empty())
        {
            let auxiliary = self.is_referenced(
                variable,
                &["bounds", "coordinates", "climatology", "ancillary_variables", "cell_measures"],
            ) || ["sample_dimension", "instance_dimension", "cf_role", "compress"]
                .iter()
                .any(|name| variable.attribute(name).is_some())
                || [Role::Lat, Role::Lon, Role::Time]
                    .iter()
                    .any(|&role| evidence(variable, role) > 0 || role.given(reader) == Some(&variable.name))
                || self.is_vertical(variable)
                || reader.replicate.as_ref() == Some(&variable.name)
                || reader.explains(&variable.name)
                || is_result(&variable.name, |name| self.find(name).is_some());
            let has_places =
                || Result::Ok(self.projected_axes(variable).is_some() || self.angles(variable)?.is_some());
            if !auxiliary && has_places()? && !text(variable, "standard_name").starts_with("projection_") {
                let in_time =
                    self.coordinate(variable, Role::Time)?.is_some_and(|time| !shape(time).is_empty());
                candidates.push((
                    (
                        !is_mask(variable),
                        in_time,
                        variable.dimensions.iter().filter(|own| own.size > 1).count() > 2,
                    ),
                    variable,
                ));
            }
        }
        // Masks and cell areas do not vary in time.
        let best = candidates.iter().map(|candidate| (candidate.0.0, candidate.0.1 || candidate.0.2)).max();
        Ok(candidates
            .into_iter()
            .filter(|candidate| Some((candidate.0.0, candidate.0.1 || candidate.0.2)) == best)
            .map(|candidate| candidate.1)
            .collect())
    }

    /// The variable named by `--value`, or else the only one that lies on latitudes and longitudes.
    pub(super) fn data(&self) -> Result<&NcVariable> {
        if let Some(name) = &self.reader.value {
            return self.named(name, "--value");
        } else if let Some(found) = Role::Value.remembered(&self.reader).and_then(|name| self.find(name)) {
            return Ok(found);
        }
        match &self.candidates()?[..] {
            [variable] => Ok(variable),
            [] => Err(content(self.name(), format!("no variable has latitudes and longitudes; {NO_PLACES}"))),
            several => Err(content(
                self.name(),
                format!(
                    "{} could each be the value; choose one with --value",
                    listed(several.iter().map(|found| &*found.name))
                ),
            )),
        }
    }
}

pub(crate) fn is_mask(variable: &NcVariable) -> bool {
    let name = plain_name(&variable.name);
    name.contains("mask")
        || ["lsm", "land", "sea"].contains(&&*name)
        || text(variable, "standard_name").ends_with("binary_mask")
}
