//! Where results are wanted.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use sphericov::{Domain, Points};
use sphericov_io::{Grid, Output, Query, Reader};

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
    #[arg(long, value_name = "POINTS", group = "where")]
    pub at: Option<PathBuf>,
    /// A global grid: healpix:NSIDE or latlon:DEGREES
    #[arg(long, group = "where")]
    pub grid: Option<Grid>,
}

pub enum Sites {
    Table(Box<Query>),
    Grid(Grid),
}

impl Places {
    pub fn load(&self, reader: &Reader) -> Result<Option<Sites>> {
        Ok(self
            .at
            .as_ref()
            .map(|path| reader.read_points(path))
            .transpose()?
            .map(|query| Sites::Table(query.into()))
            .or(self.grid.map(Sites::Grid)))
    }
}

impl Sites {
    pub fn points(&self) -> Points {
        match self {
            Self::Table(query) => query.points().clone(),
            Self::Grid(grid) => grid.points(),
        }
    }

    pub fn output(&self) -> Output<'_> {
        match self {
            Self::Table(query) => Output::for_query(query),
            Self::Grid(grid) => Output::for_grid(*grid),
        }
    }
}
