//! The settings for reading.

use crate::time::FieldAxis;
use crate::{Description, Period};

/// The unit of latitudes and longitudes.
///
/// ```
/// # use sphericov_io::*;
/// let reader = Reader::default().angles(Angles::Radians);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Angles {
    /// Degrees.
    Degrees,
    /// Radians.
    Radians,
}

/// The order of the numbers in a date.
///
/// ```
/// # use sphericov_io::*;
/// let reader = Reader::default().date_order(DateOrder::DayFirst);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
///
/// ```
/// # use sphericov_io::*;
/// let reader = Reader::default().decimal(DecimalMark::Comma);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
///
/// ```no_run
/// # use sphericov_io::*;
/// let reader = Reader::default().value("temp").level(100.0).period("month".parse::<Period>()?);
/// let data = reader.read(&["floats.csv"])?;
/// println!("{} samples in {}", data.samples().sample_count(), data.description().units());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
    /// The labels of fields whose keys are settled, in order of those.
    pub(crate) labels: Vec<String>,
    memory: Option<usize>,
    pub(crate) conditions: Vec<(String, String)>,
    pub(crate) pooled: Vec<String>,
    covariates: Vec<String>,
    pub(crate) error: Option<String>,
    pub(crate) units: Option<String>,
    pub(crate) time_units: Option<String>,
    pub(crate) keep_duplicates: bool,
    pub(crate) keep_flagged: bool,
    pub(crate) choose_period: bool,
    pub(crate) stations: Option<crate::Input>,
    pub(crate) crs: Option<String>,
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
        /// Chooses the depth or pressure, in the file's units. Profiles are interpolated to it.
        level: f64,
        /// Settles the unit of angles.
        angles: Angles,
        /// Settles the order of dates.
        date_order: DateOrder,
        /// Settles the decimal mark.
        decimal: DecimalMark,
        /// Names the encoding of tables that are not Unicode; Windows-1252 by default.
        encoding: &'a str,
        /// Names the column or variable of each sample's standard error.
        error: &'a str,
        /// Says what units the values are in, whatever the files say.
        units: &'a str,
        /// Says what units times that are numbers are in, such as `days since 1899-12-30`.
        time_units: &'a str,
        /// A table with a row for each station, whose places and other columns are joined to the data by their ids.
        stations: crate::Input,
        /// The system of projected coordinates: an EPSG code, a PROJ string or WKT. It overrides a file's own.
        crs: &'a str,
        /// Sets the bytes that reading may use; 4 GB by default.
        memory: usize,
    }

    /// Adds a number or word that marks a missing value.
    pub fn missing(mut self, sentinel: &str) -> Self {
        self.missing.push(sentinel.trim().to_owned());
        self
    }

    /// Keeps only the rows, or the entry of a dimension, where a column or coordinate has this value, or one of several
    /// between commas.
    pub fn only(mut self, name: &str, value: &str) -> Self {
        match self.conditions.iter_mut().find(|own| own.0 == name.trim()) {
            Some((_, others)) => *others += &format!(",{}", value.trim()),
            None => self.conditions.push((name.trim().to_owned(), value.trim().to_owned())),
        }
        self
    }

    /// Treats the entries of a column or dimension as repeated measurements of one quantity.
    pub fn pool(mut self, name: &str) -> Self {
        self.pooled.push(name.trim().to_owned());
        self
    }

    /// Adds a column or variable to read with each sample, as a covariate.
    pub fn covariate(mut self, name: &str) -> Self {
        self.covariates.push(name.trim().to_owned());
        self
    }

    /// Keeps rows that repeat others exactly, which otherwise count once.
    pub fn keep_duplicates(self, keep_duplicates: bool) -> Self {
        Self { keep_duplicates, ..self }
    }

    /// Keeps values whose quality flags are bad.
    pub fn keep_flagged(self, keep_flagged: bool) -> Self {
        Self { keep_flagged, ..self }
    }

    /// Chooses a period for irregular time stamps and notes it, where otherwise that is an error.
    pub fn choose_period(self, choose_period: bool) -> Self {
        Self { choose_period, ..self }
    }

    /// Reads as a model's data were read: on the same time steps and level, in the same units, with the same
    /// covariates, and preferring the same columns.
    pub fn like(self, description: &Description) -> Self {
        Self { like: description.clone(), ..self }
    }

    /// Fails if the settings contradict each other.
    #[doc(hidden)]
    pub fn check(&self) -> crate::Result<()> {
        self.crs
            .as_deref()
            .map(crate::projection::MapProjection::new)
            .transpose()
            .map_err(crate::Error::Setting)?;
        match self.replicate.is_some() && (self.time.is_some() || self.period.is_some()) {
            true => Err(crate::Error::Setting("--replicate cannot be used with --time or --period".into())),
            false => Ok(()),
        }
    }

    /// Whether covariates were named.
    #[doc(hidden)]
    pub fn has_covariates(&self) -> bool {
        !self.covariates.is_empty()
    }

    /// The same, on time steps or labels that are settled.
    #[doc(hidden)]
    pub fn on_steps(mut self, keys: &crate::FieldKeys) -> Self {
        self.like.axis = keys.axis;
        self.labels.clone_from(&keys.labels);
        self
    }

    /// Readers for a mask of the data that this one reads: with their level and conditions, with their level, and plain.
    #[doc(hidden)]
    pub fn for_mask(&self, name: &str) -> [Self; 3] {
        let plain = Self {
            like: Description::default(),
            period: None,
            choose_period: true,
            value: Some(name.into()),
            level: None,
            error: None,
            units: None,
            ..self.clone()
        };
        let plain = Self {
            covariates: Vec::new(),
            missing: Vec::new(),
            conditions: Vec::new(),
            pooled: Vec::new(),
            ..plain
        };
        let level = self.chosen_level();
        [
            Self { level, conditions: self.conditions().to_vec(), ..plain.clone() },
            Self { level, ..plain.clone() },
            plain,
        ]
    }

    pub(crate) fn chosen_level(&self) -> Option<f64> {
        self.level.or(self.like.level)
    }

    pub(crate) fn conditions(&self) -> &[(String, String)] {
        if self.conditions.is_empty() { &self.like.conditions } else { &self.conditions }
    }

    pub(crate) fn pooled(&self) -> &[String] {
        if self.pooled.is_empty() { &self.like.pooled } else { &self.pooled }
    }

    /// The name of the standard errors, if any are read.
    pub(crate) fn error_name(&self) -> Option<&str> {
        self.error.as_deref().or(self.like.error.as_deref())
    }

    /// The factor that brings standard errors to the units of their values, given the units that each declares.
    pub(crate) fn error_factor(&self, errors: &str, values: &str) -> f64 {
        let assumed = self.units.as_deref().unwrap_or(self.like.units());
        crate::units::size_ratio(errors, if values.is_empty() { assumed } else { values })
    }

    pub(crate) fn covariate_names(&self) -> &[String] {
        if self.covariates.is_empty() { &self.like.covariates } else { &self.covariates }
    }

    /// Whether an option has said what a column or variable is.
    pub(crate) fn explains(&self, name: &str) -> bool {
        let named = self
            .conditions()
            .iter()
            .map(|condition| &condition.0)
            .chain(self.pooled())
            .chain(self.covariate_names());
        named.chain(&self.error).any(|own| own.eq_ignore_ascii_case(name))
    }

    pub(crate) fn room(&self) -> usize {
        self.memory.unwrap_or(4_000_000_000)
    }

    pub(crate) fn model_axis(&self) -> FieldAxis {
        self.like.axis
    }
}
