use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::{Model, Output};
use sphericov_workflow::{ModeOptions, Session, Sites};

use crate::options::{self, Destination, DomainArg, Places, Reading};

/// Give the covariance's modes at points, their eigenvalues, or the scores of fields
///
/// With no --at, --grid or --scores, this lists the eigenvalues and the variance explained.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(
    after_help = "Examples:\n  sphericov modes floats.model --count 4 --grid latlon:2 -o modes.nc\n  sphericov modes floats.model --scores floats.csv"
)]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The number of modes
    #[arg(long, value_name = "K", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    count: u16,
    /// The area over which the modes are orthonormal
    #[arg(long, default_value = "sampled")]
    domain: DomainArg,
    #[command(flatten)]
    places: Places,
    /// Give each field of these samples its scores, with standard errors
    #[arg(long, value_name = "DATA", num_args = 1.., group = "places")]
    scores: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub fn run(self, session: &Session) -> Result<()> {
        let model = Model::open(&self.model)?;
        let reader = self.reading.reader(session)?.like(model.description());
        let sites = self.places.load(&reader, &model)?;
        let inputs =
            self.scores.iter().chain([&self.model]).chain(self.places.files()).chain(self.reading.files());
        self.destination.check(&sites.as_ref().map_or(Output::for_rows(0), Sites::output), inputs)?;
        let mut options = ModeOptions::default();
        options.count = self.count.into();
        options.domain = self.domain.into();
        self.destination.write(&if self.scores.is_empty() {
            session.modes(&model, sites.as_ref(), &options)?
        } else {
            session.scores(&model, &session.read(&reader, &options::inputs(&self.scores))?, &options)?
        })
    }
}
