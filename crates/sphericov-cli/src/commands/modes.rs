use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::{Model, Output};

use crate::console;
use crate::describe::{short, squared};
use crate::options::{self, Destination, DomainArg, Places, Reading};

/// Give the covariance's modes at points, their eigenvalues, or the scores of fields
///
/// With no --at, --grid or --scores, this lists the eigenvalues and the variance explained.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("where"))]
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
    #[arg(long, value_name = "DATA", num_args = 1.., group = "where")]
    scores: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let model = Model::open(&self.model)?;
        let fit = model.covariance();
        let units = model.description().units();
        let reader = self.reading.reader(memory).like(model.description());
        let sites = self.places.load(&reader)?;
        let modes = fit.modes(self.domain.into())?;
        let count = modes.eigenvalues().len().min(self.count.into());
        if count < self.count.into() {
            console::warn(format_args!("the covariance has only {count} modes"));
        }
        let eigenvalues = modes.eigenvalues()[..count].to_vec();
        let shares = modes.variance_explained()[..count].to_vec();
        let data = (!self.scores.is_empty()).then(|| options::read(&reader, &self.scores)).transpose()?;
        let mut output = match (&sites, &data) {
            (Some(sites), _) => sites.output(),
            (_, Some(data)) => {
                Output::for_fields(data.keys(), data.samples().fields().map(|field| field.key()).collect())
            }
            _ => Output::for_rows(count),
        };
        self.destination.check(&output, count, memory, self.scores.iter().chain([&self.model]))?;
        if let Some(sites) = &sites {
            let values = modes.values(&sites.points(), count)?;
            for k in 0..count {
                output.push(&format!("mode{}", k + 1), "rad^-1", values.col_as_slice(k).to_vec())?;
                console::note(format_args!(
                    "mode{}: eigenvalue {}, {}% of the variance",
                    k + 1,
                    short(eigenvalues[k]),
                    short(100.0 * shares[k])
                ));
            }
        } else if let Some(data) = &data {
            let scores = fit.scores(&modes, data.samples(), count)?;
            for k in 0..count {
                output.push(
                    &format!("score{}", k + 1),
                    units,
                    scores.iter().map(|field| field[k].value).collect(),
                )?;
                output.push(
                    &format!("se{}", k + 1),
                    units,
                    scores.iter().map(|field| field[k].standard_error).collect(),
                )?;
            }
        } else {
            output.push("mode", "", (1..=count).map(|number| number as f64).collect())?;
            output.push("eigenvalue", &squared(units), eigenvalues)?;
            output.push("variance_explained", "1", shares)?;
        }
        self.destination.write(&output)
    }
}
