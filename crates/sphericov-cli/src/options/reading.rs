//! How files are read.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};
use sphericov_io::{Angles, Dataset, DateOrder, DecimalMark, Input, Model, Period, Reader};
use sphericov_workflow::Session;
use sphericov_workflow::internal::check_values;

use sphericov_workflow::words;

#[derive(Clone, Copy, ValueEnum)]
enum AnglesArg {
    Degrees,
    Radians,
}

#[derive(Clone, Copy, ValueEnum)]
enum DateOrderArg {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecimalArg {
    Point,
    Comma,
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct CoordinateFlags {
    /// The latitude column or variable [default: found by name]
    #[arg(long, value_name = "NAME")]
    lat: Option<String>,
    /// The longitude column or variable [default: found by name]
    #[arg(long, value_name = "NAME")]
    lon: Option<String>,
    /// The unit of the coordinates, where they could be either
    #[arg(long, value_name = "UNIT")]
    angles: Option<AnglesArg>,
    /// The code page of tables that are not Unicode [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The system of projected coordinates, as EPSG:32633 or a PROJ string; --lat then names the northing, and --lon the easting
    #[arg(long, value_name = "CODE", allow_hyphen_values = true)]
    crs: Option<String>,
}

impl CoordinateFlags {
    pub fn reader(&self, session: &Session) -> Reader {
        let angles = self.angles.map(|angles| [Angles::Degrees, Angles::Radians][angles as usize]);
        session
            .reader()
            .lat(self.lat.as_deref())
            .lon(self.lon.as_deref())
            .angles(angles)
            .encoding(self.encoding.as_deref())
            .crs(self.crs.as_deref())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct ReadingFlags {
    #[command(flatten)]
    coordinates: CoordinateFlags,
    /// A table of the stations' places and covariates, joined to the data by their ids
    #[arg(long, value_name = "FILE")]
    stations: Option<PathBuf>,
    /// The value column or variable; repeat it for several [default: found by name, or the only one]
    #[arg(long, value_name = "NAME")]
    pub value: Vec<String>,
    /// The column that labels independent fields
    #[arg(long, value_name = "NAME")]
    replicate: Option<String>,
    /// The column of whole time steps, dates or time stamps, or DATE,CLOCK for two
    #[arg(long, value_name = "NAME")]
    time: Option<String>,
    /// Group time stamps by day, week, month, year, dekad, a multiple such as 10d, or so many whole steps [default: theirs if regular, or else chosen]
    #[arg(long)]
    period: Option<Period>,
    /// How many whole time steps make a year, for --deseasonalize without dates
    #[arg(long, value_name = "N")]
    steps_per_year: Option<f64>,
    /// The depth or pressure to take, in the file's units
    #[arg(long, allow_negative_numbers = true)]
    level: Option<f64>,
    /// Values that mark missing data, such as -999,1e20
    #[arg(long, value_name = "VALUES", value_delimiter = ',', allow_hyphen_values = true)]
    missing: Vec<String>,
    /// The order of day, month and year, where dates could be read either way
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrderArg>,
    /// The decimal mark, where numbers could be read either way
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalArg>,
    /// Columns or variables, such as elevation, that the mean depends on
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    covariates: Vec<String>,
    /// The column or variable of each sample's own standard error
    #[arg(long, value_name = "NAME")]
    error: Option<String>,
    /// Take only the rows, or the part of a dimension, with this value or one of A,B; may be repeated
    #[arg(long = "where", value_name = "NAME=VALUE", value_parser = words::condition)]
    conditions: Vec<(String, String)>,
    /// Treat the values of this column or dimension as replicates; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pool: Vec<String>,
    /// Count rows that repeat exactly as often as they come
    #[arg(long)]
    keep_duplicates: bool,
    /// Keep samples whatever their quality flags say
    #[arg(long)]
    keep_flagged: bool,
    /// The units of the values, whatever the files say
    #[arg(long)]
    units: Option<String>,
    /// The units of times that are numbers, such as "hours since 2000-01-01"
    #[arg(long, value_name = "UNITS")]
    time_units: Option<String>,
    /// Read times that are numbers as a spreadsheet's serial dates
    #[arg(long)]
    serial_dates: bool,
}

impl ReadingFlags {
    /// The files that are read beside the data.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.stations.iter()
    }

    /// A model file, or of a joint one the variables that are named.
    pub fn model(&self, path: &Path) -> Result<Model> {
        let model = Model::open(path)?;
        if model.is_joint() {
            return Ok(model.select(&self.value)?);
        }
        anyhow::ensure!(self.value.len() <= 1, "the model is of one variable, so it takes one --value");
        Ok(model)
    }

    /// The samples of each variable that is named. Several must be `joint`.
    pub fn variables(&self, session: &Session, data: &[PathBuf], joint: bool) -> Result<Vec<Dataset>> {
        check_values(self.value.len(), joint)?;
        Ok(session.read_variables(&self.reader(session)?, &inputs(data), &self.value)?)
    }

    /// The reader of the first variable.
    pub fn reader(&self, session: &Session) -> Result<Reader> {
        let reader = self
            .missing
            .iter()
            .fold(self.coordinates.reader(session), |reader, sentinel| reader.missing(sentinel));
        let reader = self.covariates.iter().fold(reader, |reader, name| reader.covariate(name));
        let reader = self.conditions.iter().fold(reader, |reader, (name, value)| reader.only(name, value));
        let reader = self.pool.iter().fold(reader, |reader, name| reader.pool(name));
        let reader = reader
            .stations(self.stations.as_ref().map(Input::from))
            .error(self.error.as_deref())
            .units(self.units.as_deref())
            .time_units(words::time_units(self.time_units.as_deref(), self.serial_dates)?)
            .keep_duplicates(self.keep_duplicates)
            .keep_flagged(self.keep_flagged);
        let reader = reader
            .value(self.value.first().map(String::as_str))
            .replicate(self.replicate.as_deref())
            .time(self.time.as_deref());
        let reader = reader.period(self.period).steps_per_year(self.steps_per_year).level(self.level);
        let order = self
            .date_order
            .map(|order| [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst][order as usize]);
        reader.check()?;
        Ok(reader
            .date_order(order)
            .decimal(self.decimal.map(|mark| [DecimalMark::Point, DecimalMark::Comma][mark as usize])))
    }
}

pub fn inputs(paths: &[PathBuf]) -> Vec<Input> {
    paths.iter().map(Input::from).collect()
}
