use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov::Point;
use sphericov_io::Model;
use sphericov_plot::Atlas;

use sphericov_workflow::words;

use crate::{options, signals};

#[derive(Clone, Copy, clap::ValueEnum)]
enum MapArg {
    Samples,
    Mean,
    Sd,
    Variance,
    Mode,
    Covariance,
    Correlation,
}

/// Draw one map as PNG or SVG
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sphericov plot floats.model --map mode --mode 2 -o mode2.png\n  sphericov plot floats.model --map correlation --point 0,-140 --lag 1 -o nino.svg"
)]
pub struct PlotArgs {
    /// The model file
    model: PathBuf,
    /// The variable of a joint model
    #[arg(long, value_name = "NAME")]
    value: Option<String>,
    /// The picture to write, ending in .png or .svg
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// What to draw
    #[arg(long, default_value = "sd")]
    map: MapArg,
    /// Which mode, from 1
    #[arg(long, value_name = "K", default_value_t = 1)]
    mode: usize,
    /// The place that a covariance or correlation is with
    #[arg(long, value_name = "LAT,LON", value_parser = words::point, allow_hyphen_values = true)]
    point: Option<Point>,
    /// The number of time steps by which the map is later than that place
    #[arg(long, value_name = "H", default_value_t = 0, allow_negative_numbers = true)]
    lag: i64,
    /// The map's nominal width
    #[arg(long, value_name = "PIXELS", default_value_t = 700, value_parser = clap::value_parser!(u16).range(100..=2000))]
    width: u16,
}

impl PlotArgs {
    pub fn run(self) -> Result<()> {
        options::check_targets([&*self.output], [&self.model])?;
        let model = Model::open(&self.model)?.select(self.value.as_slice())?;
        sphericov_workflow::internal::require_one_variable(&model)?;
        let atlas = Atlas::new(&model, self.width.into())?;
        let point = self.point.context("this map needs --point LAT,LON");
        let figure = match self.map {
            MapArg::Samples => atlas.samples(),
            MapArg::Mean => atlas.mean()?,
            MapArg::Sd => atlas.standard_deviation()?,
            MapArg::Variance => atlas.variance()?,
            MapArg::Mode => atlas.mode(self.mode)?,
            MapArg::Covariance => atlas.covariance(point?, self.lag)?,
            MapArg::Correlation => atlas.correlation(point?, self.lag)?,
        };
        Ok(signals::writing(|| figure.save(&self.output))?)
    }
}
