use std::path::PathBuf;

use anyhow::Result;
use sphericov::{Point, Samples};
use sphericov_io::{FieldKeys, Output};

use crate::options::{self, Destination, Reading};
use crate::{console, describe};

/// Write the samples as `fit` would read them, as a clean table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov convert 5900865_prof.nc --level 100 --period month")]
pub struct Args {
    /// Tables or NetCDF files, perhaps gzipped; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: Reading,
}

/// Samples as the columns of a table, with angles to 1e-10 degrees.
pub fn table<'a>(samples: &Samples, keys: &'a FieldKeys, units: &str) -> Result<Output<'a>> {
    let mut output = Output::for_fields(
        keys,
        samples.fields().flat_map(|field| field.rows().map(move |_| field.key())).collect(),
    );
    let places: Vec<Point> = samples
        .fields()
        .flat_map(|field| field.points().iter().flat_map(Point::from_vector).collect::<Vec<_>>())
        .collect();
    let angles = |angle: fn(Point) -> f64| {
        places.iter().map(|&place| (angle(place) * 1e10).round() / 1e10 + 0.0).collect()
    };
    output.push("lat", "degrees_north", angles(Point::lat))?;
    output.push("lon", "degrees_east", angles(Point::lon))?;
    output.push("value", units, samples.fields().flat_map(|field| field.values()).copied().collect())?;
    Ok(output)
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let data = options::read(&self.reading.reader(memory), &self.data)?;
        console::note(format_args!("read {}", describe::data(data.description())));
        let output = table(data.samples(), data.keys(), data.description().units())?;
        self.destination.check(&output, 3, memory, &self.data)?;
        self.destination.write(&output)
    }
}
