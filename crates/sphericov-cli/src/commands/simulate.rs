use std::sync::Arc;

use anyhow::Result;
use sphericov::Operator;
use sphericov_io::Output;
use sphericov_workflow::{FieldKind, Session, Simulation};

use crate::options::Destination;
use sphericov_workflow::words;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum KindArg {
    /// The paper's example: five Matérn bumps with correlated weights
    FiveSources,
    /// Filtered white noise with variance 1 (C_beta)
    Noise,
    /// Green kernels at evenly spread sources, with independent weights (B_beta)
    Splines,
}

/// Draw samples of random fields whose moments are known
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sphericov simulate --kind noise --fields 200 --samples 20..40 --ar 0.7 -o simulated.csv"
)]
pub struct SimulateArgs {
    /// The kind of field
    #[arg(long, default_value = "five-sources")]
    kind: KindArg,
    /// The number of fields
    #[arg(short = 'n', long, value_name = "N", default_value_t = 64)]
    fields: usize,
    /// The samples in each field, or a range such as 5..20
    #[arg(short = 'r', long, value_name = "R", default_value = "12", value_parser = words::counts)]
    samples: (usize, usize),
    /// The operator behind noise or splines, whose order is beta [default: sobolev:p=3,scale=0.2]
    #[arg(long, value_parser = words::operator)]
    operator: Option<Arc<dyn Operator>>,
    /// The share of the variance that the series for noise may leave out
    #[arg(long, value_name = "SHARE", default_value_t = 1e-3)]
    truncation: f64,
    /// The number of sources of splines
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=2000))]
    sources: u16,
    /// The mean on the equator
    #[arg(long, default_value_t = 0.0, allow_negative_numbers = true)]
    mean: f64,
    /// How far the mean rises from the equator to the north pole
    #[arg(long, value_name = "RISE", default_value_t = 0.0, allow_negative_numbers = true)]
    gradient: f64,
    /// Make a time series by autoregression with this coefficient
    #[arg(long, value_name = "PHI", allow_negative_numbers = true)]
    ar: Option<f64>,
    /// Make a time series by a moving average with these coefficients
    #[arg(long, value_name = "THETAS", value_delimiter = ',', allow_hyphen_values = true)]
    ma: Vec<f64>,
    /// Turn the past by this angle each step, so that lag 1 is not symmetric
    #[arg(long, value_name = "DEGREES", default_value_t = 0.0, allow_negative_numbers = true)]
    drift: f64,
    /// The standard deviation of the noise
    #[arg(long, value_name = "SD", default_value_t = 0.1)]
    noise: f64,
    /// Make the noise Student's t with this many degrees of freedom
    #[arg(long, value_name = "DOF")]
    heavy_tails: Option<f64>,
    /// Sample with a density proportional to exp(K sin(latitude))
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    concentration: Option<f64>,
    /// The seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    destination: Destination,
}

impl SimulateArgs {
    fn options(&self) -> Simulation {
        let mut options = Simulation::default();
        options.kind = [FieldKind::FiveSources, FieldKind::Noise, FieldKind::Splines][self.kind as usize];
        options.samples = self.samples.0..=self.samples.1;
        options.operator.clone_from(&self.operator);
        options.sources = self.sources.into();
        options.ma.clone_from(&self.ma);
        options.fields = self.fields;
        options.truncation = self.truncation;
        options.mean = self.mean;
        options.gradient = self.gradient;
        options.ar = self.ar;
        options.drift = self.drift;
        options.noise = self.noise;
        options.heavy_tails = self.heavy_tails;
        options.concentration = self.concentration;
        options.seed = self.seed;
        options
    }

    pub fn run(self, session: &Session) -> Result<()> {
        self.destination.check(&Output::for_rows(0), [])?;
        let options = self.options();
        options.check()?;
        self.destination.write(&session.simulate(&options)?)
    }
}
