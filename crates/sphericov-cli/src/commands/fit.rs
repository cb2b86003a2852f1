use std::path::PathBuf;

use anyhow::Result;
use sphericov_workflow::Session;
use sphericov_workflow::internal::{choices, validated};

use crate::options::{self, Fitting, ReadingFlags};
use crate::{console, signals};

/// Fit the mean, the covariance and a predictor to samples
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov fit floats.csv --period month --lags 3 -o floats.model")]
pub struct FitArgs {
    /// Tables, NetCDF, GeoTIFF or HEALPix FITS, perhaps compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
    /// Skip the model that `predict` needs
    #[arg(long)]
    no_predictor: bool,
    /// Also run `validate`, and keep its scores for the report
    #[arg(long)]
    validate: bool,
    /// The seed of the folds
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl FitArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        options::check_targets([&*self.output], self.data.iter().chain(self.reading.files()))?;
        options::check_model_name(&self.output)?;
        let mut options = self.fitting.options(self.seed)?.as_given();
        let data = self.reading.variables(session, &self.data, self.fitting.joint)?;
        options.predictor = !self.no_predictor;
        let mut model = session.fit_jointly(&data, &options)?;
        if self.validate {
            model = validated(&model, session.validate_jointly(&data, &options)?)?;
            console::note(super::info::scores(&model));
        }
        signals::writing(|| model.save(&self.output))?;

        let name = self.output.display();
        console::note(choices(&model)?);
        console::note(format_args!(
            "wrote {name}; next:\n  sphericov report {name} -o report.html\n  sphericov eval {name} --grid latlon:1 -o maps.nc"
        ));
        Ok(())
    }
}
