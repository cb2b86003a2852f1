use std::sync::Arc;

use anyhow::{Result, ensure};
use sph_operators::OperatorExt;
use sphericov::{Mat, Operator, Points};
use sphericov_io::{FieldKeys, Output};
use sphericov_sim::{Design, Dynamics, RandomField};

use crate::describe::short;
use crate::options::Destination;
use crate::{console, values};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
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
pub struct Args {
    /// The kind of field
    #[arg(long, default_value = "five-sources")]
    kind: Kind,
    /// The number of fields
    #[arg(short = 'n', long, value_name = "N", default_value_t = 64)]
    fields: usize,
    /// The samples in each field, or a range such as 5..20
    #[arg(short = 'r', long, value_name = "R", default_value = "12", value_parser = values::counts)]
    samples: (usize, usize),
    /// The operator behind noise or splines, whose order is beta [default: sobolev:p=3,scale=0.2]
    #[arg(long, value_parser = values::operator)]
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
    #[arg(long, value_name = "PHI", allow_negative_numbers = true, group = "dynamics")]
    ar: Option<f64>,
    /// Make a time series by a moving average with these coefficients
    #[arg(
        long,
        value_name = "THETAS",
        value_delimiter = ',',
        allow_hyphen_values = true,
        group = "dynamics"
    )]
    ma: Vec<f64>,
    /// Turn the past by this angle each step, so that lag 1 is not symmetric
    #[arg(
        long,
        value_name = "DEGREES",
        default_value_t = 0.0,
        allow_negative_numbers = true,
        requires = "dynamics"
    )]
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

impl Args {
    fn field(&self) -> Result<RandomField> {
        ensure!(
            self.operator.is_none() || self.kind != Kind::FiveSources,
            "--operator needs --kind noise or --kind splines"
        );
        let operator = self.operator.clone().map_or_else(|| values::operator("sobolev:p=3,scale=0.2"), Ok)?;
        let sources = self.sources.into();
        let field = match self.kind {
            Kind::FiveSources => RandomField::five_sources(self.seed)?,
            Kind::Noise => RandomField::filtered_noise(&operator, self.truncation)?,
            Kind::Splines => {
                let kernel = operator.green_kernel()?;
                let weights = Mat::<f64>::identity(sources, sources) / kernel.at(0.0).powi(2);
                RandomField::splines(kernel, Points::fibonacci(sources), weights.as_ref())?
            }
        };
        let dynamics =
            self.ar.map_or_else(|| Dynamics::moving_average(&self.ma), Dynamics::autoregressive)?;
        let mean = self.mean;
        let gradient = self.gradient;
        Ok(field
            .with_mean(move |u| mean + gradient * u[2])
            .with_dynamics(dynamics.drift(self.drift.to_radians())?))
    }

    pub fn run(self, memory: usize) -> Result<()> {
        self.destination.check(
            &Output::for_rows(self.fields.saturating_mul(self.samples.1)),
            4,
            memory,
            &[],
        )?;
        let field = self.field()?;
        if let Some((degree, share)) = field.truncation() {
            console::note(format_args!(
                "the series stops at degree {degree}, leaving out {} of the variance",
                short(share)
            ));
        }
        let mut design =
            Design::new(self.fields, 1).counts(self.samples.0..=self.samples.1).noise(self.noise);
        design = self.heavy_tails.into_iter().fold(design, Design::heavy_tails);
        if let Some(k) = self.concentration {
            design = design.density(move |u| (k * u[2] - k.abs()).exp().min(1.0));
        }
        let samples = design.sample(&field, self.seed)?;
        let keys = if samples.is_series() { FieldKeys::steps() } else { FieldKeys::default() };
        self.destination.write(&super::convert::table(&samples, &keys, "")?)
    }
}
