//! Where results are asked for, before any file is read.

use sphericov_io::{Grid, Input, Model, Reader};

use crate::error::require;
use crate::words::{GridWords, RegionText};
use crate::{Error, Result, Sites};

/// Places at which to predict.
///
/// ```
/// let mut options = sphericov_workflow::FillOptions::default();
/// options.places = Some(sphericov_workflow::Places::Table("moorings.csv".into()));
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Places {
    /// The rows of a table. If they name no times, each gets every step.
    Table(Input),
    /// The cells of a NetCDF file.
    Like(Input),
    /// A regular grid.
    Grid(Grid),
    /// Cells of so many degrees over the data.
    Around(f64),
}

impl Places {
    /// The one that some options name, if any.
    #[doc(hidden)]
    pub fn named(
        at: Option<Input>,
        like: Option<Input>,
        grid: Option<&GridWords>,
        region: Option<RegionText>,
    ) -> Result<Option<Self>> {
        let count =
            [at.is_some(), like.is_some(), grid.is_some()].into_iter().filter(|&is_given| is_given).count();
        require(count <= 1, "give only one of --at, --grid and --like")?;
        let grid = match (grid, grid.and_then(|grid| grid.step), region) {
            (None, _, None) => None,
            (Some(grid), _, None) => {
                let whole = grid
                    .text
                    .parse()
                    .map_err(|error| Error::Setting(format!("--grid without --region: {error}")))?;
                Some(Self::Grid(whole))
            }
            (_, Some(step), Some(RegionText::Data)) => Some(Self::Around(step)),
            (_, Some(step), Some(RegionText::Edges(edges))) => Some(Self::Grid(Grid::region(step, edges)?)),
            _ => return Err(Error::Setting("--region needs --grid latlon:DEGREES".into())),
        };
        Ok(at.map(Self::Table).or(like.map(Self::Like)).or(grid))
    }

    /// Nothing if they depend on a model.
    pub(crate) fn open(&self, reader: &Reader) -> Result<Option<Sites>> {
        Ok(match self {
            Self::Table(input) => Some(Sites::table(reader.read_query(input, false)?, reader)),
            // The other file need not have the data's variable.
            Self::Like(input) => Some(reader.read_cells(input)?.into()),
            Self::Grid(grid) => Some((*grid).into()),
            Self::Around(_) => None,
        })
    }

    /// Reads them for a model.
    #[doc(hidden)]
    pub fn sites(&self, reader: &Reader, model: &Model) -> Result<Sites> {
        match self {
            Self::Around(step) => Sites::around(model, *step),
            _ => self.open(reader)?.ok_or(Error::Setting("give --at, --grid or --like".into())),
        }
    }
}
