//! Which variable is which, by the CF conventions first and by name second.

use netcdf_reader::{NcType, NcVariable};

use super::{File, text};
use crate::Result;
use crate::error::{content, listed, quoted};
use crate::table::{Role, plain_name};

/// How surely a variable plays a role; zero if it does not.
fn evidence(variable: &NcVariable, role: Role) -> u8 {
    let units = plain_name(&text(variable, "units"));
    let standard = text(variable, "standard_name");
    let angular = |direction: &str| {
        let units =
            text(variable, "units").to_lowercase().replace(['_', ' '], "").replace("degrees", "degree");
        units.strip_prefix("degree").is_some_and(|rest| !rest.is_empty() && direction.starts_with(rest))
    };
    let marked = match role {
        Role::Lat => angular("north"),
        Role::Lon => angular("east"),
        _ => units.contains("since"),
    };
    // Rotated-pole axes and forecast reference times have standard names of their own.
    if !standard.is_empty() && standard != role.words().0 {
        return 0;
    }
    let named = role.aliases().contains(&&*plain_name(&variable.name));
    2 * u8::from(marked || !standard.is_empty())
        + u8::from(named && (marked || role != Role::Time || variable.dimensions.len() <= 1))
}

pub(super) fn is_vertical(variable: &NcVariable) -> bool {
    const NAMES: [&str; 10] =
        ["depth", "level", "lev", "plev", "zlev", "height", "altitude", "z", "pressurelevel", "isobaric"];
    text(variable, "axis") == "Z"
        || variable.attribute("positive").is_some()
        || is_axis(variable) && NAMES.contains(&&*plain_name(&variable.name))
}

pub(super) fn is_axis(variable: &NcVariable) -> bool {
    matches!(&variable.dimensions[..], [dimension] if dimension.name == variable.name)
}

impl<'a> File<'a> {
    fn is_referenced(&self, variable: &NcVariable, attributes: &[&str]) -> bool {
        self.variables.iter().any(|other| {
            attributes
                .iter()
                .any(|attribute| text(other, attribute).split_whitespace().any(|name| name == variable.name))
        })
    }

    fn named(&self, name: &str, role: Role) -> Result<&'a NcVariable> {
        let found = self
            .find(name)
            .or_else(|| self.variables.iter().find(|variable| variable.name.eq_ignore_ascii_case(name)));
        let all = || listed(self.variables.iter().map(|variable| &*variable.name));
        found.ok_or_else(|| {
            content(
                self.name,
                format!(
                    "there is no variable {} for {}; the variables are {}",
                    quoted(name),
                    role.words().1,
                    all()
                ),
            )
        })
    }

    /// The variable that links a ragged array's samples to a dimension of stations.
    pub(super) fn link(&self, samples: &str, stations: &str) -> Option<&'a NcVariable> {
        self.variables.iter().find(|variable| match &variable.dimensions[..] {
            [own] => {
                own.name == stations && text(variable, "sample_dimension") == samples
                    || own.name == samples && text(variable, "instance_dimension") == stations
            }
            _ => false,
        })
    }

    /// Whether every element of `data` has one value of `coordinate`.
    pub(super) fn describes(&self, coordinate: &NcVariable, data: &NcVariable) -> bool {
        let reached = |name: &str| {
            data.dimensions.iter().any(|own| own.name == name || self.link(&own.name, name).is_some())
        };
        coordinate.name != data.name
            && coordinate.dimensions.iter().all(|dimension| dimension.size == 1 || reached(&dimension.name))
    }

    pub(super) fn coordinate(&self, data: &NcVariable, role: Role) -> Result<Option<&'a NcVariable>> {
        if let Some(name) = role.given(self.reader) {
            return Ok(Some(self.named(name, role)?).filter(|found| self.describes(found, data)));
        }
        let listed = text(data, "coordinates");
        let rank = |variable: &&NcVariable| {
            (
                is_axis(variable) || listed.split_whitespace().any(|name| name == variable.name),
                evidence(variable, role),
            )
        };
        let candidates = self
            .variables
            .iter()
            .filter(|variable| evidence(variable, role) > 0 && self.describes(variable, data));
        Ok(candidates.rev().max_by_key(rank))
    }

    /// The variable named by `--value`, or else the only one that lies on latitudes and longitudes.
    pub(super) fn data(&self) -> Result<&'a NcVariable> {
        if let Some(name) = &self.reader.value {
            return self.named(name, Role::Value);
        } else if let Some(found) = Role::Value.remembered(self.reader).and_then(|name| self.find(name)) {
            return Ok(found);
        }
        let mut candidates = Vec::new();
        for variable in self
            .variables
            .iter()
            .filter(|variable| !matches!(variable.dtype, NcType::Char | NcType::String) && !is_axis(variable))
        {
            let auxiliary = self.is_referenced(
                variable,
                &["bounds", "coordinates", "climatology", "ancillary_variables", "cell_measures"],
            ) || ["sample_dimension", "instance_dimension", "cf_role"]
                .iter()
                .any(|name| variable.attribute(name).is_some())
                || [Role::Lat, Role::Lon, Role::Time].iter().any(|&role| {
                    evidence(variable, role) > 0 || role.given(self.reader) == Some(&variable.name)
                })
                || is_vertical(variable)
                || self.reader.replicate.as_ref() == Some(&variable.name);
            if !auxiliary
                && self.coordinate(variable, Role::Lat)?.is_some()
                && self.coordinate(variable, Role::Lon)?.is_some()
            {
                candidates.push((
                    self.coordinate(variable, Role::Time)?.is_some_and(|time| !time.dimensions.is_empty()),
                    variable,
                ));
            }
        }
        // Masks and cell areas do not vary in time.
        let any_in_time = candidates.iter().any(|candidate| candidate.0);
        candidates.retain(|candidate| candidate.0 || !any_in_time);
        match &candidates[..] {
            [(_, variable)] => Ok(variable),
            [] => Err(content(
                self.name,
                "no variable has latitudes and longitudes; projected or rotated axes will not do, and --lat, --lon and --value name variables",
            )),
            several => Err(content(
                self.name,
                format!(
                    "{} could each be the value; choose one with --value",
                    listed(several.iter().map(|found| &*found.1.name))
                ),
            )),
        }
    }
}
