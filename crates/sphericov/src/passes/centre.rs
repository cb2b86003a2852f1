//! The mean, in the form in which a partition takes it out of its values.

use sphere_core::Points;

use super::place_table::{PlaceTable, find_all};
use crate::mean::fine::field::MeanTerms;
use crate::mean::wave::waves;
use crate::{Mean, Result, Samples};

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Centre {
    Mean(Box<Mean>),
    /// Each term's value and leverage at each place. Partitions that share their places would otherwise each compute
    /// the same.
    Table(PlaceTable),
}

impl Centre {
    /// The places are all listed if they repeat.
    pub fn new(mean: &Mean, listed: Option<&Points>) -> Result<Self> {
        let Some(places) = listed else { return Ok(Self::Mean(mean.clone().into())) };
        let MeanTerms { values, leverages, .. } = mean.leading_terms(places, usize::MAX)?;
        let row = |place: usize| values.row(place).iter().chain(leverages.row(place).iter());
        let numbers: Vec<f64> = (0..places.len()).flat_map(row).copied().collect();
        Ok(Self::Table(PlaceTable::new(places, 0..places.len(), 2 * values.ncols(), &numbers)))
    }

    /// As [`Mean::standardised_residuals`].
    pub fn residuals(&self, samples: &Samples) -> Result<Vec<f64>> {
        let table = match self {
            Self::Mean(mean) => return mean.standardised_residuals(samples),
            Self::Table(table) => table,
        };
        let count = table.width() / 2;
        let mut terms = MeanTerms::zeros(samples.places.len(), count);
        for (place, index) in find_all(&table.hashes, &samples.places)?.into_iter().enumerate() {
            for term in 0..count {
                terms.values[(place, term)] = table.row(index)[term];
                terms.leverages[(place, term)] = table.row(index)[count + term];
            }
        }
        let mut residuals = Vec::with_capacity(samples.sample_count());
        for run in &samples.runs {
            let waves = waves(count, run.season)?;
            residuals.extend(run.rows.clone().map(|i| {
                let [mean, _, leverage] = terms.at(samples.place[i] as usize, &waves);
                (samples.values[i] - mean) / (1.0 - leverage).sqrt()
            }));
        }
        Ok(residuals)
    }
}
