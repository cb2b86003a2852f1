//! How a model is fitted.

use std::path::Path;
use std::sync::Arc;

use clap::{Args, ValueEnum};
use sphericov::{Centering, Estimator, Folds, Operator, Penalty, Solver};
use sphericov_io::Model;
use sphericov_workflow::{FillOptions, FitOptions, Transform};

use sphericov_workflow::words;

use super::reading::ReadingFlags;

#[derive(Clone, Copy, ValueEnum)]
enum EstimatorArg {
    /// One model fitted by likelihood, with no tuning; --operator is then that of its modes
    Automatic,
    /// The paper's splines, with the operators and penalties cross-validated unless given
    Paper,
}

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
    /// Whole fields and, where places repeat, places as well
    Places,
}

#[derive(Clone, Copy, ValueEnum)]
enum TransformArg {
    Log,
    Sqrt,
    /// Whichever the data call for, if either
    Auto,
}

#[derive(Args)]
pub struct Fitting {
    /// Fit two to six variables, each named by --value, in one model, so that they inform each other
    #[arg(long)]
    pub joint: bool,
    /// Also fit autocovariances up to this many time steps [default: 0; fill and validate take 1 for a time series]
    #[arg(long, value_name = "H")]
    lags: Option<usize>,
    /// Let the mean vary smoothly over the year, and for hourly data over the day [fill and validate: if the data show a cycle]
    #[arg(long)]
    deseasonalize: bool,
    /// Keep the mean the same all year and all day, even if the data show a cycle
    #[arg(long)]
    no_seasons: bool,
    /// The number of annual harmonics in that mean, from 1 to 6 [default: 2]
    #[arg(long, value_name = "N")]
    harmonics: Option<usize>,
    /// Model a skewed or positive quantity on another scale; results come back in its own units
    #[arg(long)]
    transform: Option<TransformArg>,
    /// Let the mean change linearly with time
    #[arg(long)]
    trend: bool,
    /// The least and the most that a value can be, such as 0,100 or 0,inf, or none [default: by its valid range, its name, or where values pile up]
    #[arg(long, value_name = "LOW,HIGH", value_parser = words::bounds, allow_hyphen_values = true)]
    bounds: Option<[f64; 2]>,
    /// Take the values as directions that wrap at this, such as 360 [default: by their name]
    #[arg(long, value_name = "PERIOD")]
    circular: Option<f64>,
    /// Trust every sample, however far from its neighbours or however constant
    #[arg(long)]
    keep_outliers: bool,
    /// How the mean and the covariance are estimated [default: paper with --operator, --penalty, --centering raw or --solver exact; else automatic]
    #[arg(long)]
    estimator: Option<EstimatorArg>,
    /// matern:nu=2.5,scale=0.4, sobolev:p=3 or wendland:k=1,radius=0.5; lengths are chords, or as in 2500km or 20deg [default: chosen]
    #[arg(long, value_parser = words::operator, help_heading = "Tuning")]
    operator: Option<Arc<dyn Operator>>,
    /// The mean's operator [default: --operator if given, else chosen]
    #[arg(long, value_name = "OPERATOR", value_parser = words::operator, help_heading = "Tuning")]
    mean_operator: Option<Arc<dyn Operator>>,
    /// A number, cv to cross-validate, or rate:C for C times the paper's rate
    #[arg(long, value_name = "ETA", default_value = "cv", value_parser = words::penalty, allow_negative_numbers = true, help_heading = "Tuning")]
    penalty: Penalty,
    /// The same for the mean
    #[arg(long, value_name = "ETA", default_value = "cv", value_parser = words::penalty, allow_negative_numbers = true, help_heading = "Tuning")]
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
}

impl Fitting {
    /// The options that `fill` and `average` share.
    pub fn of_fill(
        &self,
        seed: u64,
        model: Option<&Path>,
        mask: Option<&Path>,
        reading: &ReadingFlags,
    ) -> anyhow::Result<FillOptions> {
        let mut options = FillOptions::default();
        options.fit = self.options(seed)?;
        options.model = model.map(Model::open).transpose()?;
        options.mask = mask.map(super::places::mask);
        options.values.clone_from(&reading.value);
        options.joint = self.joint;
        Ok(options)
    }

    /// With lags and seasons left open unless they were given.
    pub fn options(&self, seed: u64) -> anyhow::Result<FitOptions> {
        let mut options = FitOptions::default();
        options.lags = self.lags;
        options.set_seasons([self.deseasonalize, self.no_seasons], self.harmonics)?;
        options.transform = self
            .transform
            .map(|transform| [Transform::Log, Transform::Sqrt, Transform::Auto][transform as usize]);
        options.trend = self.trend;

        options.bounds = self.bounds;
        options.circular = self.circular;
        options.keep_outliers = self.keep_outliers;
        options.estimator =
            self.estimator.map(|named| [Estimator::Automatic, Estimator::Paper][named as usize]);
        options.operator.clone_from(&self.operator);
        options.mean_operator.clone_from(&self.mean_operator);
        options.penalty = self.penalty;
        options.mean_penalty = self.mean_penalty;
        options.centering = [Centering::Residual, Centering::Raw, Centering::None][self.centering as usize];
        options.solver = [Solver::Auto, Solver::Exact, Solver::LowRank][self.solver as usize];
        options.tolerance = self.tolerance;
        options.folds = [Folds::Fields, Folds::Products, Folds::Places][self.hold_out as usize](self.folds);
        options.seed = seed;
        Ok(options)
    }
}
