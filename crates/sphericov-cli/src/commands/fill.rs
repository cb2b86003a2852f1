use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use sphericov_workflow::internal::choices;
use sphericov_workflow::{FillOptions, FillWith, Session};

use crate::options::{self, Fitting, PlaceFlags, ReadingFlags};
use crate::{console, signals};

#[derive(Clone, Copy, clap::ValueEnum)]
enum FillWithArg {
    /// The conditional mean, which keeps totals right
    Mean,
    /// The conditional median, which keeps dry days dry
    Median,
}

impl From<FillWithArg> for FillWith {
    fn from(what: FillWithArg) -> Self {
        [Self::Mean, Self::Median][what as usize]
    }
}

/// Fill the gaps in a grid or a table of stations, with standard deviations
///
/// The data come back as they went in, with observed values unchanged. Each --value, and each level of a grid, gets a model
/// of its own unless --joint is given. With --at, --grid or --like, every field is predicted there instead.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(
    after_help = "Examples:\n  sphericov fill cloudy.nc -o filled.nc --report report.html\n  sphericov fill stations.csv --covariates elevation -o filled.csv"
)]
pub struct FillArgs {
    /// Tables, NetCDF, GeoTIFF or HEALPix FITS, perhaps compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The file to write: .nc, .csv, .tif or, for a HEALPix --grid, .fits; each perhaps with .gz
    #[arg(short, long, value_name = "FILLED")]
    output: PathBuf,
    /// Use this saved model instead of fitting one
    #[arg(long)]
    model: Option<PathBuf>,
    /// Keep the fitted model
    #[arg(long, value_name = "MODEL")]
    save_model: Option<PathBuf>,
    /// Also write a page that shows the fill and its model
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The places to fill, which information keeps to [default: the file's own mask, or else the cells that are ever observed]
    #[arg(long, value_name = "VARIABLE|FILE|ocean|land")]
    mask: Option<PathBuf>,
    /// What goes into a gap
    #[arg(long, value_name = "WHAT", default_value = "mean")]
    fill_with: FillWithArg,
    /// Add this many conditional simulations, as draw1, draw2, ...
    #[arg(long, value_name = "N", default_value_t = 0)]
    draws: u16,
    /// Give the draws as one variable with a dimension of its own, in NetCDF
    #[arg(long)]
    stack_draws: bool,
    /// Add the time steps that a grid lacks, and fill them
    #[arg(long)]
    all_steps: bool,
    /// Leave a gap at a place empty if it is longer than this
    #[arg(long, value_name = "STEPS")]
    max_gap: Option<usize>,
    #[command(flatten)]
    places: PlaceFlags,
    /// The seed of the folds and the draws
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl FillArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        let targets = [Some(&self.output), self.save_model.as_ref(), self.report.as_ref()];
        let inputs = self
            .data
            .iter()
            .chain(&self.model)
            .chain(&self.mask)
            .chain(self.places.files())
            .chain(self.reading.files());
        ensure!(
            self.output != Path::new("-"),
            "-o needs a file here; /dev/stdout gives CSV on standard output"
        );
        options::check_targets(targets.into_iter().flatten().map(PathBuf::as_path), inputs)?;
        self.save_model.as_deref().map_or(Ok(()), options::check_model_name)?;
        // Which formats can hold the results is known later, but not a name that is of none.
        sphericov_io::internal::check_ending(&self.output)?;
        let (reader, options) = (self.reading.reader(session)?, self.options()?);
        options.check()?;
        let opened = session.open_fill(&reader, &options::inputs(&self.data), &options)?;
        opened.check_path(&self.output)?;
        if self.save_model.is_some() || self.report.is_some() {
            opened.check_one_model()?;
        }
        let filling = opened.fit(None)?;
        if filling.fitted().len() == 1 || filling.model().is_joint() {
            console::note(choices(filling.model())?);
        }
        let history = format!("gaps filled by sphericov {}", env!("CARGO_PKG_VERSION"));
        let mut model = signals::writing(|| filling.save(&self.output, &history))?;
        if self.report.is_some() {
            model = filling.for_report(model)?;
        }
        if let Some(path) = &self.save_model {
            signals::writing(|| model.save(path))?;
        }
        self.report.iter().try_for_each(|path| super::report::write(&model, path))?;
        console::note(format_args!("wrote {}", self.output.display()));
        Ok(())
    }

    fn options(&self) -> Result<FillOptions> {
        let mut options =
            self.fitting.of_fill(self.seed, self.model.as_deref(), self.mask.as_deref(), &self.reading)?;
        options.draws = self.draws.into();
        options.fill_with = self.fill_with.into();
        options.places = self.places.named()?;
        options.all_steps = self.all_steps;
        options.max_gap = self.max_gap;
        options.stack_draws = self.stack_draws;
        Ok(options)
    }
}
