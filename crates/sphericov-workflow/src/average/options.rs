//! What an average is told.

use sphericov::internal::Window;
use sphericov_io::Polygons;

use crate::error::require;
use crate::{FillOptions, Result};

/// What an average is over. [`AverageOptions`] has an example.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Over {
    /// Each region, in each step or period.
    #[default]
    Area,
    /// The record or each period, at each place.
    Time,
    /// Each region, over the record or each period.
    Both,
}

/// The periods that steps are grouped into. [`AverageOptions`] has an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Every {
    /// Calendar months.
    Month,
    /// Three months, from December, March, June and September.
    Season,
    /// Calendar years.
    Year,
}

/// How to average.
///
/// ```
/// use sphericov_workflow::{AverageOptions, Every, Over};
///
/// let mut options = AverageOptions::default();
/// (options.region, options.over, options.every) = (Some([-5.0, 5.0, -170.0, -120.0]), Over::Area, Some(Every::Year));
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AverageOptions {
    /// The model or how to fit it, the variables, a mask, and any places to take instead of the data's own.
    pub fill: FillOptions,
    /// A box: its south, north, west and east edges in degrees. It crosses the date line if the east is less than the west.
    pub region: Option<[f64; 4]>,
    /// Regions that each get their own average.
    pub polygons: Option<Polygons>,
    /// What the average is over.
    pub over: Over,
    /// By default an average over an area is for each step, and one over time for the whole record.
    pub every: Option<Every>,
    /// Whether to subtract the model's mean for each place and time of year.
    pub anomaly: bool,
}

impl AverageOptions {
    pub(super) fn window(&self) -> Result<Option<Window>> {
        require(
            self.region.is_none() || self.polygons.is_none(),
            "give only one of --region and --polygons",
        )?;
        require(
            self.fill.draws == 0 && self.fill.max_gap.is_none(),
            "an average takes no --draws or --max-gap",
        )?;
        Ok(self.region.map(Window::new).transpose()?)
    }
}
