//! The parts that columns and variables play, and the names that they go by.

use crate::{Angles, Reader};

/// Fewer places than this near (0, 0) are no sign of radians.
pub(crate) const TELLING_PLACES: usize = 8;
pub(crate) const RADIANS_DOUBT: &str = "all latitudes are within ±π/2 and all longitudes from -π to 2π, which looks like radians; give --angles radians or --angles degrees";

pub(crate) fn could_be_radians(lat: f64, lon: f64) -> bool {
    lat.abs() <= 1.5709 && (-3.1417..=6.2833).contains(&lon)
}

pub(crate) fn words(text: &str) -> Vec<String> {
    text.to_lowercase()
        .split(|c: char| !c.is_alphabetic() || c == 'º')
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

/// The unit of angle that a name or its units state, in any of several languages.
pub(crate) fn angle_unit(text: &str) -> Option<Angles> {
    let starts =
        |stems: &[&str]| words(text).iter().any(|word| stems.iter().any(|stem| word.starts_with(stem)));
    if text.contains(['°', 'º'])
        || text.to_lowercase().contains("deg")
        || starts(&["grad", "grau", "graad", "stop", "град", "度"])
    {
        return Some(Angles::Degrees);
    }
    (starts(&["rad", "рад"])
        || words(text).iter().any(|word| word.ends_with("rad") || word.ends_with("radians")))
    .then_some(Angles::Radians)
}

/// The direction that a name or its units say is positive: N, S, E or W.
pub(crate) fn hemisphere(text: &str) -> Option<char> {
    let last = words(text).pop()?;
    let word = ["degrees", "degree", "deg"].iter().find_map(|unit| last.strip_prefix(unit)).unwrap_or(&last);
    let directions = [
        ('N', "n north nord norte"),
        ('S', "s south sud süd sur sul"),
        ('E', "e east est ost este"),
        ('W', "w west ouest oeste"),
    ];
    directions
        .iter()
        .find(|direction| direction.1.split(' ').any(|own| own == word))
        .map(|direction| direction.0)
}

/// Whether a name is that of one of our own results, going by the others beside it. A prediction with no filled values
/// beside it stands for them.
pub(crate) fn is_result(name: &str, has: impl Fn(&str) -> bool) -> bool {
    const RESULTS: &str = "prediction sd_observed sd lower upper median filled suspect residual draws draw";
    let bare = name.trim_end_matches(|c: char| c.is_ascii_digit());
    RESULTS.split(' ').filter_map(|own| Some((own, bare.strip_suffix(own)?))).any(|(own, prefix)| {
        let has = |result: &str| has(&format!("{prefix}{result}"));
        has("prediction") && has("sd_observed") && (own != "prediction" || has("filled"))
    })
}

/// Whether a column only numbers the rows, as R and pandas write one.
pub(crate) fn is_index(name: &str, column: usize) -> bool {
    let name = plain_name(name);
    name.is_empty()
        || name.starts_with("unnamed")
        || ["index", "rownames"].contains(&&*name)
        || column <= 1 && ["x", "x1", "1"].contains(&&*name)
}

/// Whether a column names the station or instrument that a row is from.
pub(crate) fn is_identifier(name: &str) -> bool {
    let name = plain_name(name);
    let stems = [
        "station", "stn", "site", "platform", "wmo", "buoy", "float", "ship", "sensor", "cycle", "profile",
        "cast", "cruise", "monitor",
    ];
    let endings = ["", "id", "no", "nr", "num", "number", "name", "code"];
    ["id", "name", "poc", "usaf", "wban"].contains(&&*name)
        || stems.iter().any(|stem| name.strip_prefix(stem).is_some_and(|rest| endings.contains(&rest)))
}

/// Whether a column gives a depth, a pressure or a level.
pub(crate) fn is_vertical_name(name: &str) -> bool {
    let stems = [
        "depth",
        "deph",
        "pres",
        "press",
        "pressure",
        "prs",
        "ctdprs",
        "level",
        "lev",
        "plev",
        "pressurelevel",
        "isobaric",
        "isobaricinhpa",
        "tiefe",
        "profondeur",
        "profundidad",
    ];
    let name = plain_name(name);
    stems.iter().any(|stem| {
        name.strip_prefix(stem).is_some_and(|rest| {
            ["", "m", "cm", "db", "dbar", "hpa", "mb", "pa", "meters", "metres"].contains(&rest)
        })
    })
}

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
    let units = [
        "degreesnorth",
        "degreeseast",
        "degreessouth",
        "degreeswest",
        "degs",
        "degw",
        "south",
        "west",
        "north",
        "east",
        "degrees",
        "degn",
        "dege",
        "deg",
        "dd",
        "radians",
        "rad",
        "utc",
    ];
    units
        .iter()
        .find_map(|unit| plain.strip_suffix(unit).filter(|rest| rest.len() >= 3))
        .unwrap_or(&plain)
        .to_owned()
}

pub(crate) fn bracketed(name: &str) -> &str {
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
                "latitudes",
                "latitudine",
                "breitengrad",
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
                "lonw",
                "longw",
                "longitudew",
                "longitudine",
                "längengrad",
                "laenge",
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
                "fecha",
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

    /// Whether a name has a coordinate's among other words, as `site_latitude` and `GPSLongitude` do.
    pub(crate) fn is_within(self, name: &str, reader: &Reader) -> bool {
        let is_coordinate = matches!(self, Self::Lat | Self::Lon) && self.given(reader).is_none();
        let (short, long) = (&self.aliases()[..if self == Self::Lon { 4 } else { 2 }], self.aliases()[1]);
        is_coordinate
            && (plain_name(name).ends_with(long)
                || words(name).iter().any(|word| {
                    short.contains(&&**word) && (word != "long" || words(name).last() == Some(word))
                }))
    }

    pub(crate) fn could_be(self, name: &str, reader: &Reader) -> bool {
        match self.given(reader) {
            Some(given) => given == name || plain_name(given) == plain_name(name),
            None => self.remembered(reader) == Some(name) || self.aliases().contains(&&*plain_name(name)),
        }
    }
}

/// What the rows of a table so far say for their angles being in radians.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct AngleDoubt {
    /// Whether the unit was stated, or some row would make no sense in radians.
    pub is_settled: bool,
    /// The rows that have decimals.
    pub fractional: usize,
}

impl AngleDoubt {
    pub fn merge(&mut self, other: Self) {
        self.is_settled |= other.is_settled;
        self.fractional += other.fractional;
    }

    pub fn check(self, table: &str) -> crate::Result<()> {
        if !self.is_settled && self.fractional >= TELLING_PLACES {
            return Err(crate::error::content(table, RADIANS_DOUBT));
        }
        Ok(())
    }
}
