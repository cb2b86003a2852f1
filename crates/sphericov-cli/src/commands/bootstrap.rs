use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Output;
use sphericov_workflow::{BootstrapOptions, Session, Sites};

use crate::options::{self, Destination, DomainArg, PlaceFlags, ReadingFlags};

/// Give intervals for the mean, the variance and the eigenvalues by resampling fields
///
/// With --at or --grid the output has the mean and the variance; with neither, the eigenvalues.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(
    after_help = "Example:\n  sphericov bootstrap floats.model floats.csv --grid latlon:5 -o intervals.nc"
)]
pub struct BootstrapArgs {
    /// The model file
    model: PathBuf,
    /// The samples that it was fitted to
    #[arg(required = true)]
    data: Vec<PathBuf>,
    #[command(flatten)]
    places: PlaceFlags,
    /// The number of refits
    #[arg(long, value_name = "N", default_value_t = 100)]
    resamples: usize,
    /// The share that an interval should cover
    #[arg(long, value_name = "SHARE", default_value_t = 0.95)]
    confidence: f64,
    /// Consecutive fields drawn together [default: 1 for replicates, 2·n^(1/3) for a time series]
    #[arg(long, value_name = "N")]
    block: Option<usize>,
    /// The number of eigenvalues
    #[arg(long, value_name = "K", default_value_t = 5)]
    count: usize,
    /// The area over which the modes are orthonormal
    #[arg(long, default_value = "sampled")]
    domain: DomainArg,
    /// The seed of the resampling
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl BootstrapArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let model = self.reading.model(&self.model)?;
        let reader = self.reading.reader(session)?.like(model.description());
        let sites = self.places.load(&reader, &model)?;
        let inputs =
            self.data.iter().chain([&self.model]).chain(self.places.files()).chain(self.reading.files());
        self.destination.check(&sites.as_ref().map_or(Output::for_rows(0), Sites::output), inputs)?;
        let data = session.read(&reader, &options::inputs(&self.data))?;
        let mut options = BootstrapOptions::default();
        options.resamples = self.resamples;
        options.confidence = self.confidence;
        options.block = self.block;
        options.modes.count = self.count;
        options.modes.domain = self.domain.into();
        options.seed = self.seed;
        self.destination.write(&session.bootstrap(&model, &data, sites.as_ref(), &options)?)
    }
}
