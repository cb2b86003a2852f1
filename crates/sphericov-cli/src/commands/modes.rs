use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Output;
use sphericov_workflow::{Session, Sites, words};

use crate::options::{self, Destination, Leading, PlaceFlags, ReadingFlags};

/// Give the covariance's modes at points, their eigenvalues, or the scores of fields
///
/// With no --at, --grid or --scores, this lists the eigenvalues and the variance explained with 95% intervals, and
/// which modes are real: distinct from their neighbours, and above the noise. A joint model gives the joint modes of its
/// variables, and with one --value that variable's own.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(
    after_help = "Examples:\n  sphericov modes floats.model --count 4 --grid latlon:2 -o modes.nc\n  sphericov modes floats.model --scores floats.csv"
)]
pub struct ModesArgs {
    /// The model file
    model: PathBuf,
    #[command(flatten)]
    leading: Leading,
    /// Also give each mode in the data's units, for one standard deviation of its score, with a 95% interval
    #[arg(long, conflicts_with = "scores")]
    patterns: bool,
    /// Give the pairs of patterns of greatest covariance between two variables of a joint model
    #[arg(long, value_name = "A,B", value_parser = words::between, conflicts_with = "scores")]
    between: Option<[String; 2]>,
    #[command(flatten)]
    places: PlaceFlags,
    /// Give each field of these samples its scores, with standard errors
    #[arg(long, value_name = "DATA", num_args = 1.., group = "places")]
    scores: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl ModesArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let model = self.reading.model(&self.model)?;
        let reader = self.reading.reader(session)?.like(model.description());
        let sites = self.places.load(&reader, &model)?;
        let inputs =
            self.scores.iter().chain([&self.model]).chain(self.places.files()).chain(self.reading.files());
        self.destination.check(&sites.as_ref().map_or(Output::for_rows(0), Sites::output), inputs)?;
        let mut options = self.leading.options();
        options.patterns = self.patterns;
        self.destination.write(&if let Some(between) = &self.between {
            session.paired_modes(&model, between, sites.as_ref(), &options)?
        } else if self.scores.is_empty() {
            session.modes(&model, sites.as_ref(), &options)?
        } else {
            session.scores(&model, &session.read(&reader, &options::inputs(&self.scores))?, &options)?
        })
    }
}
