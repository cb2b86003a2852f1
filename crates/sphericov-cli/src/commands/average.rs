use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Polygons;
use sphericov_workflow::{AverageOptions, Every, Over, Session};

use crate::options::{self, Destination, Fitting, PlaceFlags, ReadingFlags};

#[derive(Clone, Copy, clap::ValueEnum)]
enum OverArg {
    /// A row for each step and region
    Area,
    /// A map of the mean over the record
    Time,
    /// One row for each region
    Both,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum EveryArg {
    Month,
    /// December to February, March to May, and so on
    Season,
    Year,
}

/// Average the field over regions or over time, with standard deviations and 95% intervals
///
/// On a grid, a region is the cells whose centres lie in it, weighted by area. Observed values count as they are, and gaps
/// are predicted. Among scattered samples it is the whole area. With --at, --grid or --like the average is over those places.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(mut_arg("region", |arg| arg.help("A box: S,N,W,E in degrees [default: the grid, or the region of the samples]")))]
#[command(
    after_help = "Examples:\n  sphericov average cloudy.nc --region=-5,5,-170,-120 --anomaly -o nino34.csv\n  sphericov average stations.csv --polygons basins.geojson --every year"
)]
pub struct AverageArgs {
    /// Tables, NetCDF, GeoTIFF or HEALPix FITS, perhaps compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Use this saved model instead of fitting one
    #[arg(long)]
    model: Option<PathBuf>,
    /// The places to average over
    #[arg(long, value_name = "VARIABLE|FILE|ocean|land")]
    mask: Option<PathBuf>,
    /// GeoJSON, with a region for each feature
    #[arg(long, value_name = "FILE")]
    polygons: Option<PathBuf>,
    /// What to average over
    #[arg(long, default_value = "area")]
    over: OverArg,
    /// Average the steps of each such period together
    #[arg(long, value_name = "PERIOD")]
    every: Option<EveryArg>,
    /// Subtract the model's mean for each place and time of year
    #[arg(long)]
    anomaly: bool,
    /// Count the time steps that the data lack too
    #[arg(long)]
    all_steps: bool,
    #[command(flatten)]
    places: PlaceFlags,
    /// The seed of the fit
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl AverageArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let named = [&self.model, &self.mask, &self.polygons].into_iter().flatten();
        let inputs = self.data.iter().chain(named).chain(self.places.files()).chain(self.reading.files());
        self.destination.check_name(inputs)?;
        let mut options = AverageOptions::default();
        options.fill =
            self.fitting.of_fill(self.seed, self.model.as_deref(), self.mask.as_deref(), &self.reading)?;
        options.fill.all_steps = self.all_steps;
        (options.fill.places, options.region) = self.places.of_average()?;
        options.polygons = self.polygons.as_ref().map(Polygons::open).transpose()?;
        options.over = match self.over {
            OverArg::Area => Over::Area,
            OverArg::Time => Over::Time,
            OverArg::Both => Over::Both,
        };
        options.every = self.every.map(|every| match every {
            EveryArg::Month => Every::Month,
            EveryArg::Season => Every::Season,
            EveryArg::Year => Every::Year,
        });
        options.anomaly = self.anomaly;
        options.fill.check()?;
        let reader = self.reading.reader(session)?;
        self.destination.write(&session.average(&reader, &options::inputs(&self.data), &options)?.compute()?)
    }
}
