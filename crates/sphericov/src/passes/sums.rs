//! What partitions send back.

use super::census::Census;
use super::place_table::PlaceTable;
use crate::Result;
use crate::error::different_passes;

/// The summary of some fields for one [`Pass`](crate::Pass). The default is that of no fields.
///
/// Summaries of different fields merge in any order, with the same result to rounding.
/// [`Partitions`](crate::Partitions) has an example.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Sums(pub(crate) Answer);

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Answer {
    #[default]
    Nothing,
    Census(Box<Census>),
    Places(PlaceTable),
    Numbers(Vec<f64>),
}

impl Sums {
    /// The summary of the fields of both.
    ///
    /// # Errors
    /// If the two do not answer the same kind of pass, or are of different kinds of samples.
    pub fn merge(self, other: Self) -> Result<Self> {
        Ok(Self(match (self.0, other.0) {
            (Answer::Nothing, only) | (only, Answer::Nothing) => only,
            (Answer::Census(own), Answer::Census(other)) => Answer::Census(own.merge(*other)?.into()),
            (Answer::Places(own), Answer::Places(other)) => Answer::Places(own.merge(&other)?),
            (Answer::Numbers(mut own), Answer::Numbers(other)) if own.len() == other.len() => {
                rkhs_solve::dense::add_scaled(&mut own, 1.0, &other);
                Answer::Numbers(own)
            }
            _ => return Err(different_passes()),
        }))
    }

    /// Nothing if there were no fields.
    pub(crate) fn census(self) -> Result<Option<Census>> {
        match self.0 {
            Answer::Nothing => Ok(None),
            Answer::Census(census) => Ok(Some(*census)),
            _ => Err(different_passes()),
        }
    }

    pub(crate) fn places(self, width: usize) -> Result<PlaceTable> {
        match self.0 {
            Answer::Places(table) if table.width() == width => Ok(table),
            _ => Err(different_passes()),
        }
    }

    pub(crate) fn numbers(self, length: usize) -> Result<Vec<f64>> {
        match self.0 {
            Answer::Numbers(numbers) if numbers.len() == length => Ok(numbers),
            _ => Err(different_passes()),
        }
    }
}
