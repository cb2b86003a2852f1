use std::path::PathBuf;

use anyhow::Result;
use sphericov_workflow::Session;
use sphericov_workflow::internal::{validated, validation_tables};

use crate::console;
use crate::options::{self, Fitting, ReadingFlags};

/// Score predictions on held-out parts of your own data
///
/// A tenth each of the places, of the stretches of time at known places, and of the whole fields is hidden. The rest
/// is fitted as `fill` would, and compared with isotropic kriging and with the mean alone. Lower RMSE and log scores
/// are better, and coverage should be near 0.95. With --joint, each variable is also predicted without the others.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov validate stations.csv --report report.html")]
pub struct ValidateArgs {
    /// Tables, NetCDF, GeoTIFF or HEALPix FITS, perhaps compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Also fit all the data, and write their report with these scores and a calibration plot
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The seed of the folds
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl ValidateArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        options::check_targets(self.report.as_deref(), self.data.iter().chain(self.reading.files()))?;
        let options = self.fitting.options(self.seed)?;
        let data = self.reading.variables(session, &self.data, self.fitting.joint)?;
        let each = session.validate_jointly(&data, &options)?;
        let text = validation_tables(data.iter().map(|own| own.description().value_name()).zip(&each));
        console::print(|out| writeln!(out, "{text}"))?;
        if let Some(path) = &self.report {
            super::report::write(&validated(&session.fit_as_for_a_fill(&data, &options)?, each)?, path)?;
            console::note(format_args!("wrote {}", path.display()));
        }
        Ok(())
    }
}
