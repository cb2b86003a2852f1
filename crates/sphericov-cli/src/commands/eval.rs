use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use sphericov_io::{Model, Output};

use crate::console;
use crate::describe::squared;
use crate::options::{Coordinates, Destination, Places};

/// Evaluate the mean and variance at points, or the covariance at pairs
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("where").required(true))]
#[command(
    after_help = "Examples:\n  sphericov eval floats.model --grid latlon:1 -o maps.nc\n  sphericov eval floats.model --pairs pairs.csv --lag 1"
)]
pub struct Args {
    /// The model file
    model: PathBuf,
    #[command(flatten)]
    places: Places,
    /// A table of pairs, with lat1, lon1, lat2 and lon2
    #[arg(long, group = "where")]
    pairs: Option<PathBuf>,
    /// The number of time steps by which the first point is later; may be negative
    #[arg(long, value_name = "H", default_value_t = 0, allow_negative_numbers = true)]
    lag: i64,
    /// Skip the projection that makes lag 0 positive semi-definite
    #[arg(long)]
    unprojected: bool,
    /// Give a seasonal mean at this date or step [default: the annual mean]
    #[arg(long, value_name = "DATE", conflicts_with = "pairs")]
    date: Option<String>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    coordinates: Coordinates,
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let model = Model::open(&self.model)?;
        let fit = model.covariance();
        let units = model.description().units();
        let unprojected = fit
            .unprojected(self.lag)
            .map_err(|error| anyhow::anyhow!("{error}; fit with --lags {}", self.lag.unsigned_abs()))?;
        let reader = self.coordinates.reader(memory).like(model.description());
        let inputs = [&self.model];
        if let Some(sites) = self.places.load(&reader)? {
            ensure!(self.lag == 0, "--lag is for --pairs");
            let mut output = sites.output();
            self.destination.check(&output, 2, memory, inputs)?;
            let points = sites.points();
            let mut keys = model.description().keys();
            ensure!(
                self.date.is_none() || fit.mean().is_seasonal(),
                "--date needs a model fitted with --deseasonalize"
            );
            let season =
                self.date.as_ref().map(|date| keys.key(date)).transpose()?.and_then(|key| keys.season(key));
            let (mean, variance) = rayon::join(
                || fit.mean().values_in_season(&points, season),
                || if self.unprojected { unprojected.pairs(&points, &points) } else { fit.variance(&points) },
            );
            output.push("mean", units, mean?)?;
            output.push("variance", &squared(units), variance?)?;
            self.destination.write(&output)?;
        } else {
            let query = reader.read_pairs(self.pairs.as_ref().context("give --at, --grid or --pairs")?)?;
            let mut output = Output::for_query(&query);
            self.destination.check(&output, 1, memory, inputs)?;
            let surface = if self.unprojected { unprojected } else { fit.lag(self.lag)? };
            output.push(
                "covariance",
                &squared(units),
                surface.pairs(query.points(), query.second_points())?,
            )?;
            self.destination.write(&output)?;
        }
        if self.lag == 0 && !self.unprojected && fit.projection_error()? > fit.tolerance().max(1e-6) {
            console::warn(format_args!(
                "the projection is accurate to {:.1e} only; --unprojected is as accurate as the fit",
                fit.projection_error()?
            ));
        }
        Ok(())
    }
}
