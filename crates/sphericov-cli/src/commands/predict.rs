use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov_workflow::{Error, PredictOptions, Session};

use crate::console;
use crate::options::{self, Destination, PlaceFlags, ReadingFlags};

/// Fill in or forecast fields, with standard deviations
///
/// The table for --at may name each point's field; if not, each point gets them all. A field with no given samples gets the prior or, if the model has
/// lags, a forecast.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places").required(true))]
#[command(
    after_help = "Examples:\n  sphericov predict floats.model --given new.csv --at targets.csv\n  sphericov predict floats.model --given new.csv --grid latlon:1 --field 2024-03 -o march.nc"
)]
pub struct PredictArgs {
    /// The model file
    model: PathBuf,
    /// The samples to condition on, seen in the fit or new
    #[arg(long, value_name = "DATA", num_args = 1..)]
    given: Vec<PathBuf>,
    #[command(flatten)]
    places: PlaceFlags,
    /// A label, step or date to predict: may be repeated [default: those that --at names, or else all that are given]
    #[arg(long, value_name = "FIELD", allow_negative_numbers = true)]
    field: Vec<String>,
    /// Add this many conditional simulations, as draw1, draw2, ...
    #[arg(long, value_name = "N", default_value_t = 0)]
    draws: u16,
    /// The seed of the simulations
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl PredictArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let model = self.reading.model(&self.model)?;
        let reader = self.reading.reader(session)?.like(model.description());
        let sites = self.places.load(&reader, &model)?.context("give --at, --grid or --like")?;
        self.destination.check(
            &sites.output(),
            self.given.iter().chain([&self.model]).chain(self.places.files()).chain(self.reading.files()),
        )?;
        let given = match session.read_given(&reader, &options::inputs(&self.given), &model) {
            Err(Error::File(empty @ sphericov_io::Error::NoSamples { .. })) => {
                console::warn(format_args!("{empty}, so every field gets the prior"));
                Vec::new()
            }
            given => given?,
        };
        let mut options = PredictOptions::default();
        options.fields = self.field;
        options.draws = self.draws.into();
        options.seed = self.seed;
        self.destination.write(&session.predict_jointly(&model, &given, &sites, &options)?)
    }
}
