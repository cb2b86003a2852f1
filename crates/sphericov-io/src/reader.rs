//! The settings for reading, and the ways in.

use std::path::Path;

use crate::error::content;
use crate::observations::Observations;
use crate::source::{self, Source};
use crate::table::{self, Role, Table};
use crate::time::Axis;
use crate::{Dataset, Description, FieldKeys, Period, Query, Result, netcdf};

/// The unit of latitudes and longitudes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Angles {
    /// Degrees.
    Degrees,
    /// Radians.
    Radians,
}

/// The order of the numbers in a date.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// 31/01/2016.
    DayFirst,
    /// 01/31/2016.
    MonthFirst,
    /// 16/01/31.
    YearFirst,
}

/// The decimal mark. The other one may then group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// 1,234.5.
    Point,
    /// 1.234,5.
    Comma,
}

/// Reads tables and NetCDF files. Whatever is not set is found from the file, or asked for by an error.
///
/// The path `-` is standard input, and gzip is undone.
#[derive(Debug, Clone, Default)]
pub struct Reader {
    pub(crate) lat: Option<String>,
    pub(crate) lon: Option<String>,
    pub(crate) value: Option<String>,
    pub(crate) replicate: Option<String>,
    pub(crate) time: Option<String>,
    pub(crate) period: Option<Period>,
    pub(crate) steps_per_year: Option<f64>,
    pub(crate) level: Option<f64>,
    pub(crate) angles: Option<Angles>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<DecimalMark>,
    pub(crate) encoding: Option<String>,
    pub(crate) missing: Vec<String>,
    pub(crate) like: Description,
    memory: Option<usize>,
}

macro_rules! optional {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {$(
        $(#[$doc])*
        pub fn $name(self, $name: impl Into<Option<$type>>) -> Self {
            Self { $name: $name.into().map(Into::into), ..self }
        }
    )*};
}

impl<'a> Reader {
    optional! {
        /// Names the latitude column or variable.
        lat: &'a str,
        /// Names the longitude column or variable.
        lon: &'a str,
        /// Names the value column or variable.
        value: &'a str,
        /// Names the column, variable or dimension that labels independent fields.
        replicate: &'a str,
        /// Names the column or variable of time steps or dates.
        time: &'a str,
        /// Groups time stamps into steps of this length.
        period: Period,
        /// Says how many whole-number steps make a year, which gives them seasons.
        steps_per_year: f64,
        /// Chooses the depth or pressure in NetCDF, in the file's units.
        level: f64,
        /// Settles the unit of angles.
        angles: Angles,
        /// Settles the order of dates.
        date_order: DateOrder,
        /// Settles the decimal mark.
        decimal: DecimalMark,
        /// Names the encoding of tables that are not Unicode; Windows-1252 by default.
        encoding: &'a str,
        /// Sets the bytes that reading may use; 4 GB by default.
        memory: usize,
    }

    /// Adds a number or word that marks a missing value.
    pub fn missing(mut self, sentinel: &str) -> Self {
        self.missing.push(sentinel.trim().to_owned());
        self
    }

    /// Reads as a model's data were read: on the same time steps and level, and preferring the same columns.
    pub fn like(self, description: &Description) -> Self {
        Self { like: description.clone(), ..self }
    }

    /// Reads samples from one file or several. Equal labels or steps in different files are one field.
    pub fn read(&self, paths: &[impl AsRef<Path>]) -> Result<Dataset> {
        let mut seen = Observations::new(self);
        for path in paths {
            let (path, name) = (path.as_ref(), source::name(path.as_ref()));
            seen.begin(&name);
            match source::open(path, self.room())? {
                Source::Text(bytes) => table::read_samples(
                    &Table::new(name, bytes, self, [Role::Lat, Role::Lon])?,
                    self,
                    &mut seen,
                )?,
                Source::NetCdf(bytes) => netcdf::read(path, bytes, self, &mut seen)?,
            }
        }
        seen.finish()
    }

    /// Reads a table of points, with `lat` and `lon`.
    pub fn read_points(&self, path: impl AsRef<Path>) -> Result<Query> {
        Query::new(self.table(path.as_ref(), [Role::Lat, Role::Lon])?, self, &[[Role::Lat, Role::Lon]])
    }

    /// Reads a table of pairs of points, with `lat1`, `lon1`, `lat2` and `lon2`.
    pub fn read_pairs(&self, path: impl AsRef<Path>) -> Result<Query> {
        Query::new(
            self.table(path.as_ref(), [Role::Lat1, Role::Lon1])?,
            self,
            &[[Role::Lat1, Role::Lon1], [Role::Lat2, Role::Lon2]],
        )
    }

    /// Reads a table of points that also names each one's field, and gives each row's key.
    pub fn read_targets(&self, path: impl AsRef<Path>, keys: &mut FieldKeys) -> Result<(Query, Vec<i64>)> {
        let query = self.read_points(path)?;
        let fields = query.keys(self, keys)?;
        Ok((query, fields))
    }

    pub(crate) fn room(&self) -> usize {
        self.memory.unwrap_or(4_000_000_000)
    }

    pub(crate) fn model_axis(&self) -> Axis {
        self.like.axis
    }

    fn table(&self, path: &Path, needed: [Role; 2]) -> Result<Table> {
        match source::open(path, self.room())? {
            Source::Text(bytes) => Table::new(source::name(path), bytes, self, needed),
            Source::NetCdf(_) => {
                Err(content(source::name(path), "points must come from a table, not from NetCDF"))
            }
        }
    }
}
