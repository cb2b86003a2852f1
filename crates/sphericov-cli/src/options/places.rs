//! Where results are wanted.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use sphericov::Domain;
use sphericov_io::{Grid, Model, Reader};
use sphericov_workflow::Sites;

use crate::values::{self, GridArg, Region};

#[derive(Clone, Copy, ValueEnum)]
pub enum DomainArg {
    /// The area near the samples
    Sampled,
    /// The whole sphere
    Sphere,
}

impl From<DomainArg> for Domain {
    fn from(domain: DomainArg) -> Self {
        [Self::Sampled, Self::Sphere][domain as usize]
    }
}

#[derive(Args)]
#[group(skip)]
pub struct Places {
    /// A table of points, with lat and lon
    #[arg(long, value_name = "POINTS", group = "places")]
    pub at: Option<PathBuf>,
    /// A grid: healpix:NSIDE or latlon:DEGREES
    #[arg(long, group = "places", value_parser = values::grid)]
    grid: Option<GridArg>,
    /// The part of a latlon grid: S,N,W,E in degrees, or data for the model's own [default: the globe]
    #[arg(long, requires = "grid", value_parser = values::region, allow_hyphen_values = true)]
    region: Option<Region>,
    /// The grid of a NetCDF file
    #[arg(long, value_name = "FILE", group = "places")]
    like: Option<PathBuf>,
}

impl Places {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.at.iter().chain(&self.like)
    }

    pub fn is_given(&self) -> bool {
        self.grid.is_some() || self.files().next().is_some()
    }

    pub fn load(&self, reader: &Reader, model: &Model) -> Result<Option<Sites>> {
        Ok(Some(match (&self.at, &self.like, &self.grid, self.region) {
            (Some(path), ..) => Sites::table(reader.read_points(path)?, reader),
            (_, Some(path), ..) => reader.read_cells(&path.into())?.into(),
            (.., Some(grid), None) => grid.text.parse::<Grid>().context("--grid without --region")?.into(),
            (.., Some(GridArg { step: Some(step), .. }), Some(Region::Data)) => Sites::around(model, *step)?,
            (.., Some(GridArg { step: Some(step), .. }), Some(Region::Edges(edges))) => {
                Grid::region(*step, edges)?.into()
            }
            (.., Some(_), _) => bail!("--region needs --grid latlon:DEGREES"),
            _ => return Ok(None),
        }))
    }
}
