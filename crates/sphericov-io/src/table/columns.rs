//! Which column is which.

use super::Table;
use crate::error::{listed, quoted};
use crate::{Reader, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Lat,
    Lon,
    Lat1,
    Lon1,
    Lat2,
    Lon2,
    Value,
    Replicate,
    Time,
}

/// A name without case, brackets, punctuation or a trailing unit of angle.
pub(crate) fn plain_name(name: &str) -> String {
    let bare = name.split(['(', '[']).next().unwrap_or(name);
    let plain: String = bare.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    let units =
        ["degreesnorth", "degreeseast", "degrees", "degn", "dege", "deg", "dd", "radians", "rad", "utc"];
    units
        .iter()
        .find_map(|unit| plain.strip_suffix(unit).filter(|rest| rest.len() >= 3))
        .unwrap_or(&plain)
        .to_owned()
}

pub(super) fn bracketed(name: &str) -> &str {
    name.split(['(', '[']).nth(1).map_or("", |unit| unit.trim_end_matches([')', ']']).trim())
}

impl Role {
    /// The usual names, of which the first is preferred to the others.
    pub fn aliases(self) -> &'static [&'static str] {
        match self {
            Self::Lat => &[
                "lat",
                "latitude",
                "lats",
                "latn",
                "latituden",
                "decimallatitude",
                "navlat",
                "xlat",
                "ylat",
                "latitud",
                "breite",
            ],
            Self::Lon => &[
                "lon",
                "longitude",
                "long",
                "lng",
                "lons",
                "lone",
                "longitudee",
                "decimallongitude",
                "navlon",
                "xlong",
                "xlon",
                "longitud",
                "länge",
            ],
            Self::Lat1 => &["lat1", "latitude1"],
            Self::Lon1 => &["lon1", "longitude1", "long1", "lng1"],
            Self::Lat2 => &["lat2", "latitude2"],
            Self::Lon2 => &["lon2", "longitude2", "long2", "lng2"],
            Self::Value => &["value", "values", "val", "observation", "measurement"],
            Self::Replicate => &[
                "replicate",
                "rep",
                "field",
                "realization",
                "realisation",
                "member",
                "ensemble",
                "run",
                "replicateid",
                "fieldid",
            ],
            Self::Time => &[
                "time",
                "date",
                "datetime",
                "timestamp",
                "timestep",
                "step",
                "t",
                "validtime",
                "eventdate",
                "juld",
                "datum",
            ],
        }
    }

    /// What it is called in messages, and the option that names it.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Lat => ("latitude", "--lat"),
            Self::Lon => ("longitude", "--lon"),
            Self::Value => ("value", "--value"),
            Self::Replicate => ("replicate", "--replicate"),
            Self::Time => ("time", "--time"),
            _ => (self.aliases()[0], ""),
        }
    }

    pub fn given(self, reader: &Reader) -> Option<&str> {
        match self {
            Self::Lat => reader.lat.as_deref(),
            Self::Lon => reader.lon.as_deref(),
            Self::Value => reader.value.as_deref(),
            Self::Replicate => reader.replicate.as_deref(),
            Self::Time => reader.time.as_deref(),
            _ => None,
        }
    }

    /// The name that it had in the model's data.
    pub fn remembered(self, reader: &Reader) -> Option<&str> {
        let names = &reader.like.names;
        let series = reader.like.is_series();
        let name = match self {
            Self::Lat => &names.lat,
            Self::Lon => &names.lon,
            Self::Value => &names.value,
            Self::Replicate if !series => &names.field,
            Self::Time if series => &names.field,
            _ => return None,
        };
        // A file with swapped names says nothing about the next one.
        let crossed = [Self::Lat, Self::Lon]
            .iter()
            .any(|other| *other != self && other.aliases().contains(&&*plain_name(name)));
        Some(name.as_str()).filter(|name| !name.is_empty() && !crossed)
    }

    pub(super) fn could_be(self, name: &str, reader: &Reader) -> bool {
        match self.given(reader) {
            Some(given) => given == name || plain_name(given) == plain_name(name),
            None => self.remembered(reader) == Some(name) || self.aliases().contains(&&*plain_name(name)),
        }
    }
}

impl Table {
    pub(super) fn named(&self, plain: &str) -> Option<usize> {
        self.header.iter().position(|name| plain_name(name) == plain)
    }

    /// The columns that best match a role.
    pub(super) fn candidates(&self, role: Role, reader: &Reader) -> Vec<usize> {
        let matching = |test: &dyn Fn(&str) -> bool| {
            (0..self.header.len()).filter(|&column| test(&self.header[column])).collect::<Vec<_>>()
        };
        let exact = matching(&|name| role.given(reader).or(role.remembered(reader)) == Some(name));
        let canonical = matching(&|name| {
            role != Role::Time && role.given(reader).is_none() && plain_name(name) == role.aliases()[0]
        });
        [exact, canonical]
            .into_iter()
            .find(|found| !found.is_empty())
            .unwrap_or_else(|| matching(&|name| role.could_be(name, reader)))
    }

    pub(super) fn find(&self, role: Role, reader: &Reader) -> Result<Option<usize>> {
        let (what, option) = role.words();
        match (&self.candidates(role, reader)[..], role.given(reader)) {
            ([], Some(given)) => Err(self.header_fault(format!(
                "there is no column {} for {option}; the columns are {}",
                quoted(given),
                self.names()
            ))),
            ([], None) => Ok(None),
            (&[column], _) => Ok(Some(column)),
            (several, _) => {
                let names = listed(several.iter().map(|&column| &*self.header[column]));
                let cure = if option.is_empty() {
                    "rename all but one".to_owned()
                } else {
                    format!("choose one with {option}")
                };
                Err(self.header_fault(format!("{names} could each be the {what} column; {cure}")))
            }
        }
    }

    pub(super) fn require(&self, role: Role, reader: &Reader) -> Result<usize> {
        self.find(role, reader)?.ok_or_else(|| {
            let (what, option) = role.words();
            let projected = ["easting", "northing", "x", "y", "utmx", "utmy"].iter().any(|name| self.named(name).is_some());
            let cure = match option {
                "" => String::new(),
                _ if projected => format!("; projected coordinates must be converted to degrees, and if these are degrees name one with {option}"),
                _ => format!("; name it with {option}"),
            };
            self.header_fault(format!("there is no {what} column among {}{cure}", self.names()))
        })
    }

    pub(super) fn names(&self) -> String {
        listed(self.header.iter().map(String::as_str))
    }
}
