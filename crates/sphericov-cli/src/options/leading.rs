//! Which modes are meant.

use clap::{Args, ValueEnum};
use sphericov_workflow::{ModeOptions, words};

use super::DomainArg;

#[derive(Clone, Copy, ValueEnum)]
enum RotateArg {
    /// Kaiser's, which makes each mode large in one region
    Varimax,
}

#[derive(Args)]
pub struct Leading {
    /// The number of modes
    #[arg(long, value_name = "K", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    count: u16,
    /// The area over which the modes are orthonormal
    #[arg(long, default_value = "sampled")]
    domain: DomainArg,
    /// Take the modes of the part of the sampled region within this box
    #[arg(long, value_name = "S,N,W,E", value_parser = words::edges, allow_hyphen_values = true)]
    within: Option<[f64; 4]>,
    /// Rotate those --count modes among themselves
    #[arg(long, value_name = "METHOD")]
    rotate: Option<RotateArg>,
}

impl Leading {
    pub fn options(&self) -> ModeOptions {
        let mut options = ModeOptions::default();
        options.count = self.count.into();
        options.domain = self.domain.into();
        options.within = self.within;
        options.varimax = self.rotate.is_some();
        options
    }
}
