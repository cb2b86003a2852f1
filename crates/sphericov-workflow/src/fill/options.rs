//! What a fill is told, and what it settles for itself.

use sphericov::Centering;
use sphericov::internal::most_harmonics;
use sphericov_io::{Dataset, Input, Model};

use crate::error::require;
use crate::joint::variables::check_values;
use crate::{Error, FitOptions, Places, Result, Session, diagnose};

/// The annual harmonics of a seasonal mean that was not asked for.
const HARMONICS: usize = 2;

/// Which places to fill. An observed one always keeps its value, and information does not cross the rest.
///
/// ```
/// let mut options = sphericov_workflow::FillOptions::default();
/// options.mask = Some(sphericov_workflow::Mask::Variable("sea".to_owned()));
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Mask {
    /// A variable of the data's own file. If there is none of this name, `ocean` and `land` are the masks below.
    Variable(String),
    /// Another file, on any grid that covers the data.
    File(Input),
    /// The sea, by Natural Earth's coasts.
    Ocean,
    /// The land and its lakes, by the same.
    Land,
}

/// What goes into a gap.
///
/// ```
/// let mut options = sphericov_workflow::FillOptions::default();
/// options.fill_with = sphericov_workflow::FillWith::Median;
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum FillWith {
    /// The conditional mean, which keeps totals right.
    #[default]
    Mean,
    /// The conditional median, which keeps dry days dry.
    Median,
}

/// How to fill. [`Mask`] has an example.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FillOptions {
    /// How to fit, and the seed of the draws.
    pub fit: FitOptions,
    /// A model to use instead of fitting one.
    pub model: Option<Model>,
    /// By default the file's own mask if it plainly has one, or else the cells that are ever observed.
    pub mask: Option<Mask>,
    /// The number of conditional simulations, which are joint across time steps.
    pub draws: usize,
    /// What goes into a gap.
    pub fill_with: FillWith,
    /// The variables or columns to fill. By default they are the model's, or else the reader's one.
    pub values: Vec<String>,
    /// Whether those inform each other in one model, as a joint model's always do. They may then lie in different inputs.
    pub joint: bool,
    /// Where to predict every step, instead of at the data's own places.
    pub places: Option<Places>,
    /// Whether to add the steps that a grid lacks. A table of stations always gets them.
    pub all_steps: bool,
    /// The most consecutive steps that a gap at a place may have and be filled.
    pub max_gap: Option<usize>,
    /// Whether the draws are one variable with a dimension of its own, which needs NetCDF.
    pub stack_draws: bool,
}

impl FillOptions {
    /// Fails if the options of the fill contradict each other.
    pub(super) fn check_own(&self) -> Result<()> {
        match &self.model {
            None if self.joint => check_values(self.values.len(), true)?,
            Some(model) if !model.is_joint() => {
                require(
                    self.values.len() <= 1 && !self.joint,
                    "--model is of one variable, so it takes one --value, and no --joint",
                )?;
            }
            _ => {}
        }
        require(!self.stack_draws || self.draws > 0, "--stack-draws needs --draws")?;
        require(
            self.max_gap.is_none() || self.places.is_none(),
            "--max-gap cannot be used with --at, --grid or --like",
        )
    }

    /// With a joint model: the same, for those of its variables that are named or else for all.
    pub(super) fn settled(&self) -> Result<Self> {
        let Some(model) = self.model.as_ref().filter(|model| model.is_joint()) else {
            return Ok(self.clone());
        };
        let model = model.select(&self.values)?;
        let values = model.variables().map(|own| own.description().value_name().to_owned()).collect();
        Ok(Self { values, joint: model.is_joint(), model: Some(model), ..self.clone() })
    }

    /// The part of a given model that is for the variable at this position.
    pub(super) fn model_of(&self, variable: usize) -> Option<&Model> {
        self.model.as_ref()?.variables().nth(variable)
    }

    /// The same, or if some of them would be ignored.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        self.check_own()?;
        match self.fit.first_tuning() {
            Some(flag) if self.model.is_some() => {
                Err(Error::Setting(format!("{flag} is for fitting, and cannot be used with --model")))
            }
            _ => Ok(()),
        }
    }
}

impl Session {
    /// The options with lags and seasons chosen as for a fill, where they were not given.
    pub fn settle(&self, data: &Dataset, options: &FitOptions) -> FitOptions {
        let samples = data.samples();
        let keys: Vec<i64> = samples.fields().map(|field| field.key()).collect();
        // How far neighbouring steps help is then fitted, and may be not at all.
        let has_neighbours =
            samples.is_series() && keys.windows(2).filter(|pair| pair[1] - pair[0] == 1).count() >= 2;
        FitOptions {
            lags: options.lags.or(Some(has_neighbours.into())),
            harmonics: options.harmonics.or_else(|| Some(self.harmonics(data, options))),
            cycles: options.cycles.or(Some(options.harmonics != Some(0))),
            is_for_gaps: true,
            predictor: true,
            ..options.clone()
        }
    }

    /// The harmonics of a cycle that the data show, but never more than a fit would accept.
    fn harmonics(&self, data: &Dataset, options: &FitOptions) -> usize {
        if options.centering != Centering::Residual || !diagnose::has_seasons(data.samples()) {
            return 0;
        }
        let seasons: Vec<Option<f64>> = data.samples().fields().map(|field| field.season()).collect();
        let harmonics = most_harmonics(HARMONICS, &seasons).min(data.whole().harmonics.unwrap_or(HARMONICS));
        self.note(match harmonics {
            0 => "the values follow the time of year, but too little of the year is sampled for a seasonal mean",
            _ => "found a seasonal cycle, which goes into the mean; --no-seasons leaves it out",
        });
        harmonics
    }
}
