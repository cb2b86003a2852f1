use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov_io::{Model, Output};
use sphericov_workflow::{EvalOptions, Session, words};

use crate::options::{CoordinateFlags, Destination, PlaceFlags};

/// Evaluate the mean and variance at points, or the covariance at pairs
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places").required(true))]
#[command(
    after_help = "Examples:\n  sphericov eval floats.model --grid latlon:1 -o maps.nc\n  sphericov eval floats.model --pairs pairs.csv --lag 1"
)]
pub struct EvalArgs {
    /// The model file
    model: PathBuf,
    #[command(flatten)]
    places: PlaceFlags,
    /// A table of pairs, with lat1, lon1, lat2 and lon2
    #[arg(long, group = "places")]
    pairs: Option<PathBuf>,
    /// The number of time steps by which the first point is later; may be negative
    #[arg(long, value_name = "H", default_value_t = 0, allow_negative_numbers = true)]
    lag: i64,
    /// The variables of a joint model at the first point and at the second, for their cross-covariance
    #[arg(long, value_name = "A,B", value_parser = words::between)]
    between: Option<[String; 2]>,
    /// Skip the projection that makes lag 0 positive semi-definite
    #[arg(long)]
    unprojected: bool,
    /// Give a seasonal mean at this date or step [default: the annual mean]
    #[arg(long, value_name = "DATE", conflicts_with = "pairs")]
    date: Option<String>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    coordinates: CoordinateFlags,
}

impl EvalArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let model = Model::open(&self.model)?;
        let reader = self.coordinates.reader(session).like(model.description());
        let inputs = self.places.files().chain(&self.pairs).chain([&self.model]);
        let mut options = EvalOptions::default();
        options.lag = self.lag;
        options.unprojected = self.unprojected;
        options.date = self.date;
        options.between = self.between;
        if let Some(sites) = self.places.load(&reader, &model)? {
            self.destination.check(&sites.output(), inputs)?;
            return self.destination.write(&session.evaluate(&model, &sites, &options)?);
        }
        let pairs =
            reader.read_pairs(self.pairs.as_ref().context("give --at, --grid, --like or --pairs")?)?;
        self.destination.check(&Output::for_query(&pairs), inputs)?;
        self.destination.write(&session.covariance(&model, &pairs, &options)?)
    }
}
