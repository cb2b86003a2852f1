//! The part of the data on which choices are made.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::folds::{Split, Subsets};
use super::pairs::Pairs;
use crate::config::settings::Settings;
use crate::{Result, Samples};

/// Beyond this many samples, the best penalty is known well enough to carry over by the convergence rate.
const MOST_SAMPLES: usize = 70_000;
/// Operators are compared on only as many folds as hold out this many samples.
const COMPARED_SAMPLES: usize = 12_000;

pub(super) struct Pilot<'a> {
    pub samples: Cow<'a, Samples>,
    pub values: Cow<'a, [f64]>,
    pub lags: RangeInclusive<usize>,
    subsets: Subsets,
    /// How many times more fields and more places the whole data have.
    pub field_ratio: f64,
    pub has_all_places: bool,
}

impl<'a> Pilot<'a> {
    /// For bases of up to `rank` features. More samples in a field than that say little more about them.
    pub fn new(
        all: &'a Samples,
        values: &'a [f64],
        lags: RangeInclusive<usize>,
        rank: usize,
        settings: &Settings,
    ) -> Self {
        let thinned = all
            .thinned(values, rank, MOST_SAMPLES)
            .filter(|thinned| lags.clone().all(|lag| Pairs::new(thinned, lag).is_ok()));
        let values = thinned.as_ref().map_or(Cow::Borrowed(values), |thinned| thinned.values.clone().into());
        let samples = thinned.map_or(Cow::Borrowed(all), Cow::Owned);
        Self {
            subsets: Subsets::new(&samples, &values, settings),
            field_ratio: all.runs.len() as f64 / samples.runs.len() as f64,
            has_all_places: samples.places.len() == all.places.len(),
            samples,
            values,
            lags,
        }
    }

    pub fn splits(&self, lag: usize, settings: &Settings) -> Result<Vec<Split<'_>>> {
        Ok(self.subsets.split(&Pairs::new(&self.samples, lag)?, &self.values, settings))
    }

    /// Enough of the folds at the first lag to compare operators.
    pub fn first_splits(&self, settings: &Settings) -> Result<Vec<Split<'_>>> {
        let mut splits = self.splits(*self.lags.start(), settings)?;
        splits.truncate((COMPARED_SAMPLES * splits.len()).div_ceil(self.values.len()).max(2));
        Ok(splits)
    }
}
