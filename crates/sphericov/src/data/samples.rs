//! The data: fields, each seen at some places.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use rayon::prelude::*;
use sphere_core::Points;

use crate::error::check_option;
use crate::{Error, Result};

const MAX_KEY: i64 = 1 << 60;

/// Noisy values of several fields, each at its own places. Places may repeat, within a field too.
///
/// Samples are kept in an order of their own, so that no result depends on the order they were added in.
#[derive(Debug, Clone, PartialEq)]
pub struct Samples {
    pub(crate) places: Points,
    /// For each sample, its index in `places`.
    pub(crate) place: Vec<u32>,
    pub(crate) values: Vec<f64>,
    /// By increasing key, and none empty.
    pub(crate) runs: Vec<Run>,
    series: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Run {
    pub key: i64,
    pub rows: Range<usize>,
    pub season: Option<f64>,
}

/// Collects [`Samples`].
#[derive(Debug, Clone)]
pub struct SamplesBuilder {
    places: Points,
    /// Finds a repeated place by a hash of its bits. A collision only stores a place twice.
    known: HashMap<u64, u32>,
    fields: BTreeMap<i64, Vec<(f64, u32)>>,
    seasons: BTreeMap<i64, f64>,
    series: bool,
}

/// One field of some [`Samples`].
#[derive(Debug, Clone, Copy)]
pub struct Field<'a> {
    samples: &'a Samples,
    run: &'a Run,
}

impl Samples {
    /// Starts a set of independent fields on S^`dimension`, whose keys are mere labels.
    pub fn replicates(dimension: usize) -> Result<SamplesBuilder> {
        let places = Points::new(dimension)?;
        Ok(SamplesBuilder {
            places,
            known: HashMap::new(),
            fields: BTreeMap::new(),
            seasons: BTreeMap::new(),
            series: false,
        })
    }

    /// Starts a stationary time series on S^`dimension`, whose keys are time steps. A missing step is a gap.
    pub fn series(dimension: usize) -> Result<SamplesBuilder> {
        Ok(SamplesBuilder { series: true, ..Self::replicates(dimension)? })
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.places.dimension()
    }

    /// Whether the keys are time steps.
    pub fn is_series(&self) -> bool {
        self.series
    }

    /// The number of samples in all fields together.
    pub fn sample_count(&self) -> usize {
        self.values.len()
    }

    /// The distinct places.
    pub fn places(&self) -> &Points {
        &self.places
    }

    /// The fields, by increasing key.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = Field<'_>> + DoubleEndedIterator + Clone {
        self.runs.iter().map(|run| Field { samples: self, run })
    }

    /// The harmonic mean of the number of samples in a field: the r of the convergence rates.
    pub fn harmonic_count(&self) -> f64 {
        self.runs.len() as f64 / self.runs.iter().map(|run| 1.0 / run.rows.len() as f64).sum::<f64>()
    }

    /// Each sample's index with its weight 1/(n·r_i).
    pub(crate) fn weights(&self) -> impl Iterator<Item = (usize, f64)> {
        self.runs
            .iter()
            .flat_map(|run| run.rows.clone().map(|i| (i, 1.0 / (self.runs.len() * run.rows.len()) as f64)))
    }

    pub(crate) fn place_weights(&self) -> Vec<f64> {
        let mut weights = vec![0.0; self.places.len()];
        self.weights().for_each(|(i, weight)| weights[self.place[i] as usize] += weight);
        weights
    }

    pub(crate) fn average(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.weights().map(|(i, weight)| weight * value(i)).sum()
    }

    /// The place of each sample in a range.
    pub(crate) fn points(&self, rows: Range<usize>) -> Points {
        self.places.select(self.place[rows].iter().map(|&place| place as usize))
    }

    /// These runs' samples at the places that pass `keep`, with other values. May have no samples at all.
    pub(crate) fn subset(
        &self,
        runs: impl Iterator<Item = Run>,
        keep: impl Fn(usize) -> bool,
        values: &[f64],
    ) -> Self {
        let mut place = Vec::new();
        let mut kept_values = Vec::new();
        let mut kept_runs = Vec::new();
        for run in runs {
            let first = place.len();
            for i in run.rows.clone().filter(|&i| keep(self.place[i] as usize)) {
                place.push(self.place[i]);
                kept_values.push(values[i]);
            }
            if place.len() > first {
                kept_runs.push(Run { rows: first..place.len(), ..run });
            }
        }
        Self::renumbered(&self.places, place, kept_values, kept_runs, self.series)
    }

    /// Numbers the places by first use, and drops the unused.
    fn renumbered(
        places: &Points,
        mut place: Vec<u32>,
        values: Vec<f64>,
        runs: Vec<Run>,
        series: bool,
    ) -> Self {
        let mut numbers = vec![u32::MAX; places.len()];
        let mut order = Vec::new();
        for place in &mut place {
            let old = *place as usize;
            if numbers[old] == u32::MAX {
                numbers[old] = order.len() as u32;
                order.push(old);
            }
            *place = numbers[old];
        }
        Self { places: places.select(order), place, values, runs, series }
    }
}

impl SamplesBuilder {
    /// Adds the value that a field has at a [`Point`](crate::Point), or in the direction of a vector.
    pub fn push(&mut self, field: i64, place: impl AsRef<[f64]>, value: f64) -> Result<()> {
        if value.is_nan() || value.abs() > 1e100 {
            return Err(Error::Value { field, value });
        }
        check_option("a field's key", "within ±2^60", field as f64, (-MAX_KEY..=MAX_KEY).contains(&field))?;
        let place = place.as_ref();
        let hash = place
            .iter()
            .fold(0u64, |hash, x| (hash.rotate_left(23) ^ x.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let index = match self.known.get(&hash) {
            Some(&index) if self.places[index as usize] == *place => index,
            _ => {
                let index = u32::try_from(self.places.len())
                    .map_err(|_| Error::Unsupported("there are over 2^32 places"))?;
                self.places.push(place)?;
                self.known.insert(hash, index);
                index
            }
        };
        self.fields.entry(field).or_default().push((value, index));
        Ok(())
    }

    /// Records a field's time of year, in years (0.5 is early July), which a seasonal mean needs.
    pub fn set_season(&mut self, field: i64, season: f64) -> Result<()> {
        check_option("a season", "finite", season, season.is_finite())?;
        self.seasons.insert(field, season.rem_euclid(1.0));
        Ok(())
    }

    /// Finishes the set, which must have a sample.
    pub fn build(self) -> Result<Samples> {
        let Self { places, mut fields, seasons, series, known } = self;
        drop(known);
        if fields.is_empty() {
            return Err(Error::Empty);
        }
        // By value first: unlike an order by place, this one survives a rotation of the sphere.
        fields.par_iter_mut().for_each(|(_, field)| {
            field.sort_unstable_by(|a, b| {
                let by_place = || {
                    places[a.1 as usize]
                        .partial_cmp(&places[b.1 as usize])
                        .unwrap_or(std::cmp::Ordering::Equal)
                };
                a.0.total_cmp(&b.0).then_with(by_place)
            });
        });
        let count = fields.values().map(Vec::len).sum();
        let mut place = Vec::with_capacity(count);
        let mut values = Vec::with_capacity(count);
        let mut runs = Vec::new();
        for (key, field) in fields {
            runs.push(Run {
                key,
                rows: values.len()..values.len() + field.len(),
                season: seasons.get(&key).copied(),
            });
            values.extend(field.iter().map(|sample| sample.0));
            place.extend(field.iter().map(|sample| sample.1));
        }
        Ok(Samples::renumbered(&places, place, values, runs, series))
    }
}

impl<'a> Field<'a> {
    /// The label or time step.
    pub fn key(&self) -> i64 {
        self.run.key
    }

    /// The time of year from 0 to 1, if one was recorded.
    pub fn season(&self) -> Option<f64> {
        self.run.season
    }

    /// The place of each sample.
    pub fn points(&self) -> Points {
        self.samples.points(self.rows())
    }

    /// The value of each sample.
    pub fn values(&self) -> &'a [f64] {
        &self.samples.values[self.rows()]
    }

    /// Where this field's samples lie in a list of all samples, such as [`Mean::residuals`](crate::Mean::residuals).
    pub fn rows(&self) -> Range<usize> {
        self.run.rows.clone()
    }
}
