//! Groups of options that several commands share.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use sphericov::{Domain, Points};
use sphericov_io::{Angles, Dataset, DateOrder, DecimalMark, Grid, Output, Period, Query, Reader};

use crate::console;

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

#[derive(Clone, Copy, ValueEnum)]
pub enum DomainArg {
    /// The area near the samples
    Sampled,
    /// The whole sphere
    Sphere,
}

impl From<DomainArg> for Domain {
    fn from(domain: DomainArg) -> Self {
        [Self::Sampled, Self::Sphere][domain as usize]
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct Coordinates {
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
}

impl Coordinates {
    pub fn reader(&self, memory: usize) -> Reader {
        let angles = self.angles.map(|angles| [Angles::Degrees, Angles::Radians][angles as usize]);
        Reader::default()
            .lat(self.lat.as_deref())
            .lon(self.lon.as_deref())
            .angles(angles)
            .encoding(self.encoding.as_deref())
            .memory(memory)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    #[command(flatten)]
    coordinates: Coordinates,
    /// The value column or variable [default: found by name, or the only one]
    #[arg(long, value_name = "NAME")]
    value: Option<String>,
    /// The column that labels independent fields
    #[arg(long, value_name = "NAME", conflicts_with_all = ["time", "period"])]
    replicate: Option<String>,
    /// The column of whole time steps, dates or time stamps
    #[arg(long, value_name = "NAME")]
    time: Option<String>,
    /// Group time stamps by day, week, month, year, or a multiple such as 10d [default: theirs, if regular]
    #[arg(long)]
    period: Option<Period>,
    /// How many whole time steps make a year, for --deseasonalize without dates
    #[arg(long, value_name = "N")]
    steps_per_year: Option<f64>,
    /// The depth or pressure to take from NetCDF, in the file's units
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
}

impl Reading {
    pub fn reader(&self, memory: usize) -> Reader {
        let reader = self
            .missing
            .iter()
            .fold(self.coordinates.reader(memory), |reader, sentinel| reader.missing(sentinel));
        let reader = reader
            .value(self.value.as_deref())
            .replicate(self.replicate.as_deref())
            .time(self.time.as_deref());
        let reader = reader.period(self.period).steps_per_year(self.steps_per_year).level(self.level);
        let order = self
            .date_order
            .map(|order| [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst][order as usize]);
        reader
            .date_order(order)
            .decimal(self.decimal.map(|mark| [DecimalMark::Point, DecimalMark::Comma][mark as usize]))
    }
}

/// Reads samples and passes on the reader's warnings.
pub fn read(reader: &Reader, paths: &[PathBuf]) -> sphericov_io::Result<Dataset> {
    reader.read(paths).inspect(|data| data.description().warnings().iter().for_each(console::warn))
}

#[derive(Args)]
#[group(skip)]
pub struct Places {
    /// A table of points, with lat and lon
    #[arg(long, value_name = "POINTS", group = "where")]
    pub at: Option<PathBuf>,
    /// A global grid: healpix:NSIDE or latlon:DEGREES
    #[arg(long, group = "where")]
    pub grid: Option<Grid>,
}

/// Where results are wanted.
pub enum Sites {
    Table(Box<Query>),
    Grid(Grid),
}

impl Places {
    pub fn load(&self, reader: &Reader) -> Result<Option<Sites>> {
        Ok(self
            .at
            .as_ref()
            .map(|path| reader.read_points(path))
            .transpose()?
            .map(|query| Sites::Table(query.into()))
            .or(self.grid.map(Sites::Grid)))
    }
}

impl Sites {
    pub fn points(&self) -> Points {
        match self {
            Self::Table(query) => query.points().clone(),
            Self::Grid(grid) => grid.points(),
        }
    }

    pub fn output(&self) -> Output<'_> {
        match self {
            Self::Table(query) => Output::for_query(query),
            Self::Grid(grid) => Output::for_grid(*grid),
        }
    }
}

#[derive(Args)]
pub struct Destination {
    /// Write .csv, .csv.gz, .nc or .fits [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// Fails now if `columns` results could not be held or written, or would replace one of the inputs.
    pub fn check(&self, output: &Output, columns: usize, memory: usize, inputs: &[PathBuf]) -> Result<()> {
        let needed = 8.0 * output.row_count() as f64 * (3.0 * columns as f64 + 8.0);
        ensure!(
            needed <= memory as f64,
            "the results need about {:.0} MB of memory, but the limit is {} MB; ask for fewer, or raise --memory",
            needed / 1e6,
            memory / 1_000_000
        );
        self.path().map_or(Ok(()), |path| check_target(path, inputs).and(Ok(output.check_path(path)?)))
    }

    pub fn write(&self, output: &Output) -> Result<()> {
        match self.path() {
            Some(path) => Ok(console::writing(|| output.save(path))?),
            None => console::print(|out| output.write_csv(out)),
        }
    }
}

/// Fails before the work is done if a file could not be written there, or would replace an input.
pub fn check_target(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    ensure!(folder.is_none_or(Path::is_dir), "{}: its folder does not exist", path.display());
    ensure!(!path.is_dir(), "{}: this is a folder", path.display());
    let same = |input: &PathBuf| {
        input.canonicalize().is_ok_and(|input| path.canonicalize().is_ok_and(|path| path == input))
    };
    ensure!(!inputs.iter().any(same), "{}: writing here would replace an input", path.display());
    Ok(())
}

/// The units of a variance.
pub fn squared(units: &str) -> String {
    match units {
        "" | "1" => units.to_owned(),
        _ if units.chars().all(|c| c.is_alphabetic() || c == '_') => format!("{units}^2"),
        _ => format!("({units})^2"),
    }
}
