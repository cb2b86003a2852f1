use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sphericov_io::{Model, Output};
use sphericov_workflow::internal::{Cover, choices};
use sphericov_workflow::{FillOptions, FillWith, Mask, PredictOptions, Session};

use crate::options::{self, Fitting, Places, Reading};
use crate::{console, signals};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum FillWithArg {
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
/// The data come back as they went in, with observed values unchanged. With --at, --grid or --like, every field is
/// predicted there instead.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("places"))]
#[command(
    after_help = "Examples:\n  sphericov fill cloudy.nc -o filled.nc --report report.html\n  sphericov fill stations.csv --covariates elevation -o filled.csv"
)]
pub struct Args {
    /// Tables or NetCDF files, perhaps gzipped; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The file to write: .nc or .csv, perhaps with .gz
    #[arg(short, long, value_name = "FILLED")]
    output: PathBuf,
    /// Use this saved model instead of fitting one
    #[arg(long, conflicts_with = "covariates", conflicts_with_all = Fitting::for_a_fit_alone())]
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
    #[command(flatten)]
    places: Places,
    /// The seed of the folds and the draws
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub fn run(self, session: &Session) -> Result<()> {
        let targets = [Some(&self.output), self.save_model.as_ref(), self.report.as_ref()];
        let inputs = self.data.iter().chain(&self.model).chain(&self.mask).chain(self.places.files());
        ensure!(
            self.output != Path::new("-"),
            "-o needs a file here; /dev/stdout gives CSV on standard output"
        );
        options::check_targets(targets.into_iter().flatten().map(PathBuf::as_path), inputs)?;
        Output::for_rows(0).check_path(&self.output)?;
        self.save_model.as_deref().map_or(Ok(()), options::check_model_name)?;
        let mut options = FillOptions::default();
        options.fit = self.fitting.options(self.seed);
        options.draws = self.draws.into();
        options.fill_with = self.fill_with.into();
        options.model = self.model.as_ref().map(Model::open).transpose()?;
        options.mask = self.mask.as_ref().map(|mask| {
            if mask.is_file() { Mask::File(mask.into()) } else { Mask::Variable(mask.display().to_string()) }
        });
        let model = if self.places.is_given() {
            self.elsewhere(session, options)?
        } else {
            self.in_place(session, &options)?
        };
        if let Some(path) = &self.save_model {
            signals::writing(|| model.save(path))?;
        }
        self.report.iter().try_for_each(|path| super::report::write(&model, path))?;
        console::note(format_args!("wrote {}", self.output.display()));
        Ok(())
    }

    fn in_place(&self, session: &Session, options: &FillOptions) -> Result<Model> {
        let filling = session.fill(&self.reading.reader(session), &options::inputs(&self.data), options)?;
        console::note(choices(filling.model())?);
        let history = format!("gaps filled by sphericov {}", env!("CARGO_PKG_VERSION"));
        Ok(signals::writing(|| filling.save(&self.output, &history))?)
    }

    fn elsewhere(&self, session: &Session, mut options: FillOptions) -> Result<Model> {
        let reader = options
            .model
            .iter()
            .fold(self.reading.reader(session), |reader, model| reader.like(model.description()));
        let data = session.read(&reader, &options::inputs(&self.data))?;
        let cover = options.mask.as_ref().map(|mask| {
            Cover::of_coasts(mask).context("with --at, --grid or --like, --mask can only be ocean or land")
        });
        options.fit.barrier = cover.transpose()?.and_then(|cover| cover.barrier(data.samples().places()));
        let model =
            options.model.map_or_else(|| session.fit(&data, &session.settle(&data, &options.fit)), Ok)?;
        console::note(choices(&model)?);
        let sites = self
            .places
            .load(&reader.like(model.description()), &model)?
            .context("give --at, --grid or --like")?;
        let mut wanted = PredictOptions::default();
        wanted.draws = options.draws;
        wanted.seed = options.fit.seed;
        let output = session.predict(&model, Some(&data), &sites, &wanted)?;
        signals::writing(|| output.save(&self.output))?;
        Ok(model)
    }
}
