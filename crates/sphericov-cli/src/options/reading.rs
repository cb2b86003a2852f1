//! How files are read.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use sphericov_io::{Angles, Dataset, DateOrder, DecimalMark, Period, Reader};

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
