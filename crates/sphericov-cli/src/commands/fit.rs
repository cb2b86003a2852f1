use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use sphericov::{Centering, Covariance, CovarianceParams, Folds, Operator, Penalty, Solver};
use sphericov_io::Model;
use sphericov_predict::Predictor;

use crate::options::{self, Reading};
use crate::{console, describe, values};

#[derive(Clone, Copy, ValueEnum)]
enum CenteringArg {
    /// Smooth products of the residuals from the mean
    Residual,
    /// The paper's: smooth products of the values, then subtract the product of the means
    Raw,
    /// Take the mean as zero
    None,
}

#[derive(Clone, Copy, ValueEnum)]
enum SolverArg {
    Auto,
    Exact,
    LowRank,
}

#[derive(Clone, Copy, ValueEnum)]
enum HoldOutArg {
    /// Whole fields, in contiguous stretches for a time series
    Fields,
    /// The paper's shuffled products, which leak and undersmooth
    Products,
    Places,
}

/// Fit the mean, the covariance and a predictor to samples
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov fit floats.csv --period month --lags 3 -o floats.model")]
pub struct Args {
    /// Tables or NetCDF files, perhaps gzipped; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
    /// Also fit autocovariances up to this many time steps
    #[arg(long, value_name = "H", default_value_t = 0)]
    lags: usize,
    /// Let the mean vary smoothly over the year
    #[arg(long)]
    deseasonalize: bool,
    /// The number of annual harmonics in that mean
    #[arg(long, value_name = "N", default_value_t = 2, requires = "deseasonalize", value_parser = clap::value_parser!(u8).range(1..=6))]
    harmonics: u8,
    /// Skip the model that `predict` needs
    #[arg(long)]
    no_predictor: bool,
    /// matern:nu=2.5,scale=0.4, sobolev:p=3 or wendland:k=1,radius=0.5; lengths are chords, or as in 2500km or 20deg [default: chosen]
    #[arg(long, value_parser = values::operator, help_heading = "Tuning")]
    operator: Option<Arc<dyn Operator>>,
    /// The mean's operator [default: --operator if given, else chosen]
    #[arg(long, value_name = "OPERATOR", value_parser = values::operator, help_heading = "Tuning")]
    mean_operator: Option<Arc<dyn Operator>>,
    /// A number, cv to cross-validate, or rate:C for C times the paper's rate
    #[arg(long, value_name = "ETA", default_value = "cv", value_parser = values::penalty, allow_negative_numbers = true, help_heading = "Tuning")]
    penalty: Penalty,
    /// The same for the mean
    #[arg(long, value_name = "ETA", default_value = "cv", value_parser = values::penalty, allow_negative_numbers = true, help_heading = "Tuning")]
    mean_penalty: Penalty,
    /// How the mean is taken out
    #[arg(long, default_value = "residual", help_heading = "Tuning")]
    centering: CenteringArg,
    /// The solver; auto takes the cheaper
    #[arg(long, default_value = "auto", help_heading = "Tuning")]
    solver: SolverArg,
    /// The relative L² distance allowed from the exact minimiser [default: 1e-2, or 1e-10 with --solver exact]
    #[arg(long, value_name = "T", allow_negative_numbers = true, help_heading = "Tuning")]
    tolerance: Option<f64>,
    /// The number of cross-validation folds
    #[arg(long, value_name = "K", default_value_t = 5, help_heading = "Tuning")]
    folds: usize,
    /// What a fold holds out
    #[arg(long, value_name = "WHAT", default_value = "places", help_heading = "Tuning")]
    hold_out: HoldOutArg,
    /// The seed that deals out the folds
    #[arg(long, default_value_t = 0, help_heading = "Tuning")]
    seed: u64,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    fn params(&self, memory: usize) -> CovarianceParams {
        let mut params = self.operator.clone().map_or_else(Covariance::auto, Covariance::params);
        if let Some(operator) = &self.mean_operator {
            params = params.mean_operator(operator.clone());
        }
        if let Some(tolerance) = self.tolerance {
            params = params.tolerance(tolerance);
        }
        params
            .penalty(self.penalty)
            .mean_penalty(self.mean_penalty)
            .centering([Centering::Residual, Centering::Raw, Centering::None][self.centering as usize])
            .solver([Solver::Auto, Solver::Exact, Solver::LowRank][self.solver as usize])
            .folds([Folds::Fields, Folds::Products, Folds::Places][self.hold_out as usize](self.folds))
            .seasonal_harmonics(if self.deseasonalize { self.harmonics.into() } else { 0 })
            .lags(self.lags)
            .seed(self.seed)
            .memory(memory)
            .observer(console::observe)
    }

    pub fn run(self, memory: usize) -> Result<()> {
        options::check_target(&self.output, &self.data)?;
        console::show_progress("reading", 0.0);
        let data = options::read(&self.reading.reader(memory), &self.data)?;
        let samples = data.samples();
        ensure!(
            self.lags == 0 || samples.is_series(),
            "--lags needs a time series, but these fields are replicates; name the time column with --time"
        );
        ensure!(
            !self.deseasonalize || samples.fields().all(|field| field.season().is_some()),
            "--deseasonalize needs dates, or whole time steps with --steps-per-year"
        );
        let fit = self.params(memory).fit(samples)?;
        let predictor = Predictor::params().seed(self.seed).memory(memory).observer(console::observe);
        let predictor = (!self.no_predictor).then(|| predictor.fit(&fit, samples)).transpose()?;
        let model = predictor
            .into_iter()
            .fold(Model::new(fit).with_description(data.description().clone()), Model::with_predictor);
        console::writing(|| model.save(&self.output))?;

        let name = self.output.display();
        console::note(describe::lines(&model)?);
        model.warnings()?.iter().skip(data.description().warnings().len()).for_each(console::warn);
        console::note(format_args!(
            "wrote {name}; next:\n  sphericov report {name} -o report.html\n  sphericov eval {name} --grid latlon:1 -o maps.nc"
        ));
        Ok(())
    }
}
