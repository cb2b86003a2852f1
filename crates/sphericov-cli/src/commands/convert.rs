use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Output;
use sphericov_workflow::Session;
use sphericov_workflow::internal::table;

use crate::options::{self, Destination, ReadingFlags};

/// Write the samples as `fit` would read them, as a clean table
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov convert 5900865_prof.nc --level 100 --period month")]
pub struct ConvertArgs {
    /// Tables, NetCDF, GeoTIFF or HEALPix FITS, perhaps compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl ConvertArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        anyhow::ensure!(self.reading.value.len() <= 1, "convert takes one --value");
        self.destination.check(&Output::for_rows(0), self.data.iter().chain(self.reading.files()))?;
        let data = session.read(&self.reading.reader(session)?, &options::inputs(&self.data))?;
        self.destination.write(&table(session, data.samples(), data.keys(), data.description().units())?)
    }
}
