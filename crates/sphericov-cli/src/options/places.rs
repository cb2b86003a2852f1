//! Where results are wanted.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use sphericov::Domain;
use sphericov_io::{Model, Reader};
use sphericov_workflow::{Mask, Sites};

use sphericov_workflow::words::{self, GridWords, RegionText};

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
pub struct PlaceFlags {
    /// A table of points, with lat and lon
    #[arg(long, value_name = "POINTS", group = "places")]
    pub at: Option<PathBuf>,
    /// A grid: healpix:NSIDE or latlon:DEGREES
    #[arg(long, group = "places", value_parser = words::grid)]
    grid: Option<GridWords>,
    /// The part of a latlon grid: S,N,W,E in degrees, or data for the model's own [default: the globe]
    #[arg(long,  value_parser = words::region, allow_hyphen_values = true)]
    region: Option<RegionText>,
    /// The grid of a NetCDF or GeoTIFF file
    #[arg(long, value_name = "FILE", group = "places")]
    like: Option<PathBuf>,
}

impl PlaceFlags {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.at.iter().chain(&self.like)
    }

    pub fn named(&self) -> Result<Option<sphericov_workflow::Places>> {
        self.within(self.region)
    }

    /// The places of an average, and its box.
    pub fn of_average(&self) -> Result<(Option<sphericov_workflow::Places>, Option<[f64; 4]>)> {
        let (region, edges) = RegionText::of_average(self.region, self.grid.as_ref());
        Ok((self.within(region)?, edges))
    }

    fn within(&self, region: Option<RegionText>) -> Result<Option<sphericov_workflow::Places>> {
        let [at, like] = [&self.at, &self.like].map(|path| path.as_ref().map(Into::into));
        Ok(sphericov_workflow::Places::named(at, like, self.grid.as_ref(), region)?)
    }

    pub fn load(&self, reader: &Reader, model: &Model) -> Result<Option<Sites>> {
        Ok(self.named()?.map(|places| places.sites(reader, model)).transpose()?)
    }
}

/// A file if there is one of this name, and else a variable.
pub fn mask(name: &std::path::Path) -> Mask {
    if name.is_file() {
        Mask::File(name.to_owned().into())
    } else {
        Mask::Variable(name.display().to_string())
    }
}
