use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::{Model, Output};
use sphericov_workflow::Session;

use crate::options::{Destination, Leading};

/// Give the spectrum of the field and of its modes by frequency, or the angular power spectrum by degree
///
/// Frequencies are in cycles for each time step, and the integral of a density from 0 to 0.5 is its variance.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sphericov spectrum floats.model --count 3\n  sphericov spectrum floats.model --degrees 40"
)]
pub struct SpectrumArgs {
    /// The model file
    model: PathBuf,
    /// The variable of a joint model
    #[arg(long, value_name = "NAME")]
    value: Option<String>,
    /// Give the angular power spectrum instead, up to this degree [default: 64]
    #[arg(long, value_name = "L", num_args = 0..=1, default_missing_value = "64", conflicts_with_all = ["within", "rotate"])]
    degrees: Option<usize>,
    #[command(flatten)]
    leading: Leading,
    #[command(flatten)]
    destination: Destination,
}

impl SpectrumArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        self.destination.check(&Output::for_rows(0), [&self.model])?;
        let model = Model::open(&self.model)?.select(self.value.as_slice())?;
        self.destination.write(&match self.degrees {
            Some(degree) => session.angular_spectrum(&model, degree)?,
            None => session.spectrum(&model, &self.leading.options())?,
        })
    }
}
