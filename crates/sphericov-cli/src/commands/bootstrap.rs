use std::path::PathBuf;

use anyhow::Result;
use sphericov::{Bootstrap, Interval, Points};
use sphericov_io::{Model, Output};

use crate::console;
use crate::describe::{short, squared};
use crate::options::{self, Destination, DomainArg, Places, Reading, Sites};

/// Give intervals for the mean, the variance and the eigenvalues by resampling fields
///
/// With --at or --grid the output has the mean and the variance; with neither, the eigenvalues.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("where"))]
#[command(
    after_help = "Example:\n  sphericov bootstrap floats.model floats.csv --grid latlon:5 -o intervals.nc"
)]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The samples that it was fitted to
    #[arg(required = true)]
    data: Vec<PathBuf>,
    #[command(flatten)]
    places: Places,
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
    reading: Reading,
}

fn push(output: &mut Output, name: &str, units: &str, intervals: &[Interval]) -> Result<()> {
    output.push(name, units, intervals.iter().map(|interval| interval.estimate).collect())?;
    output.push(
        &format!("{name}_lower"),
        units,
        intervals.iter().map(|interval| interval.lower).collect(),
    )?;
    Ok(output.push(
        &format!("{name}_upper"),
        units,
        intervals.iter().map(|interval| interval.upper).collect(),
    )?)
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let model = Model::open(&self.model)?;
        let units = model.description().units();
        let reader = self.reading.reader(memory).like(model.description());
        let data = options::read(&reader, &self.data)?;
        let sites = self.places.load(&reader)?;
        let found = data.samples().sample_count();
        let fitted = model.description().sample_count();
        if fitted > 0 && found != fitted {
            console::warn(format_args!("these are {found} samples, but the model was fitted to {fitted}"));
        }
        let mut output = sites.as_ref().map_or(Output::for_rows(0), Sites::output);
        self.destination.check(&output, 6, memory, self.data.iter().chain([&self.model]))?;
        let bootstrap = Bootstrap::default()
            .resamples(self.resamples)
            .confidence(self.confidence)
            .modes(self.count, self.domain.into());
        let bootstrap = self
            .block
            .into_iter()
            .fold(bootstrap, Bootstrap::block_length)
            .seed(self.seed)
            .memory(memory)
            .observer(console::observe);
        let found = bootstrap.run(
            model.covariance(),
            data.samples(),
            &sites.as_ref().map_or_else(Points::default, Sites::points),
        )?;
        if sites.is_some() {
            push(&mut output, "mean", units, &found.mean)?;
            push(&mut output, "variance", &squared(units), &found.variance)?;
            for (number, interval) in (1..).zip(&found.eigenvalues) {
                console::note(format_args!(
                    "eigenvalue {number}: {} ({} to {})",
                    short(interval.estimate),
                    short(interval.lower),
                    short(interval.upper)
                ));
            }
        } else {
            output = Output::for_rows(found.eigenvalues.len());
            output.push("mode", "", (1..=found.eigenvalues.len()).map(|number| number as f64).collect())?;
            push(&mut output, "eigenvalue", &squared(units), &found.eigenvalues)?;
        }
        self.destination.write(&output)
    }
}
