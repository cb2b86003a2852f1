//! The data: fields, each seen at some places.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;
use rayon::prelude::*;
use sphere_core::Points;

use super::detail::Detail;
use super::places::{SpatialOrder, hash_place};
use crate::error::check_option;
use crate::{Error, Result};

const MAX_KEY: i64 = 1 << 60;

/// Noisy values of several fields, each at its own places. Places may repeat, within a field too.
///
/// Samples are kept in an order of their own, so that no result depends on the order they were added in.
///
/// ```
/// # use sphericov::*;
/// let mut builder = Samples::series(2)?;
/// builder.push(7, Point::from_lat_lon(10.0, 20.0)?, 1.5)?;
/// let samples = builder.build()?;
/// let field = samples.fields().next().unwrap();
/// assert_eq!((field.key(), field.values()), (7, &[1.5][..]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Samples {
    pub(crate) places: Points,
    /// For each sample, its index in `places`.
    pub(crate) place: Vec<u32>,
    pub(crate) values: Vec<f64>,
    /// By increasing key, and none empty.
    pub(crate) runs: Vec<Run>,
    series: bool,
    /// Each with a number for every sample.
    details: Vec<(Detail, Vec<f64>)>,
    pub(super) order: SpatialOrder,
}

sphere_core::checked_serde!(
    Samples,
    |samples| samples.is_consistent(),
    {
        places: Points,
        place: Vec<u32>,
        values: Vec<f64>,
        runs: Vec<Run>,
        series: bool,
        details: Vec<(Detail, Vec<f64>)>,
        #[serde(skip)]
        order: SpatialOrder,
    }
);

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Run {
    pub key: i64,
    pub rows: Range<usize>,
    pub season: Option<f64>,
}

/// Collects [`Samples`].
///
/// [`Samples`] has an example.
#[derive(Debug, Clone)]
pub struct SamplesBuilder {
    places: Points,
    /// Finds a repeated place by a hash of its bits. A collision only stores a place twice.
    known: HashMap<u64, u32>,
    /// Each sample's value, place and row of `details`.
    fields: BTreeMap<i64, Vec<(f64, u32, u32)>>,
    details: Vec<(Detail, Vec<f64>)>,
    seasons: BTreeMap<i64, f64>,
    series: bool,
}

/// One field of some [`Samples`].
///
/// [`Samples`] has an example.
#[derive(Debug, Clone, Copy)]
pub struct Field<'a> {
    samples: &'a Samples,
    run: &'a Run,
}

impl Samples {
    /// Starts a set of independent fields on S^`dimension`, whose keys are mere labels.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn replicates(dimension: usize) -> Result<SamplesBuilder> {
        let places = Points::new(dimension)?;
        Ok(SamplesBuilder {
            places,
            known: HashMap::default(),
            fields: BTreeMap::new(),
            details: Vec::new(),
            seasons: BTreeMap::new(),
            series: false,
        })
    }

    /// Starts a stationary time series on S^`dimension`, whose keys are time steps. A missing step is a gap.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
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

    /// The values of all samples, field after field.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The details that the samples carry.
    pub fn details(&self) -> impl Iterator<Item = &Detail> {
        self.details.iter().map(|(detail, _)| detail)
    }

    /// One detail of all samples, in the order of [`Samples::values`], if they carry it.
    pub fn detail(&self, detail: &Detail) -> Option<&[f64]> {
        self.details.iter().find(|(own, _)| own == detail).map(|(_, numbers)| &numbers[..])
    }

    /// The same samples with other values, given in the order of [`Samples::values`].
    pub fn with_values(self, values: Vec<f64>) -> Result<Self> {
        if values.len() != self.values.len() {
            return Err(sphere_core::Error::Length {
                name: "values",
                expected: self.values.len(),
                found: values.len(),
            }
            .into());
        }
        for run in &self.runs {
            values[run.rows.clone()].iter().try_for_each(|&value| check_value(run.key, value))?;
        }
        Ok(Self { values, ..self })
    }

    /// The samples whose position in [`Samples::values`] passes a test, in the same order.
    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Result<Self> {
        let kept = self.subset_by(self.runs.iter().cloned(), &keep, &self.values);
        if kept.runs.is_empty() { Err(Error::Empty) } else { Ok(kept) }
    }

    #[cfg(feature = "serde")]
    fn is_consistent(&self) -> bool {
        let count = self.values.len();
        let ends = self.runs.first().zip(self.runs.last());
        ends.is_some_and(|(first, last)| (first.rows.start..last.rows.end) == (0..count))
            && self.runs.iter().all(|run| !run.rows.is_empty() && (-MAX_KEY..=MAX_KEY).contains(&run.key))
            && self
                .runs
                .windows(2)
                .all(|pair| pair[0].key < pair[1].key && pair[0].rows.end == pair[1].rows.start)
            && self.place.len() == count
            && self.place.iter().all(|&place| (place as usize) < self.places.len())
            && self.details.iter().all(|(_, numbers)| numbers.len() == count)
    }

    /// Adds the fields of other samples that come after all of these. Details that they lack are dropped.
    pub(crate) fn append(&mut self, later: &Self) -> Result<()> {
        crate::error::check_dimension(self.dimension(), later.dimension())?;
        let known: HashMap<u64, u32> = self.places.iter().map(hash_place).zip(0..).collect();
        self.order = SpatialOrder::default();
        let mut numbers = Vec::with_capacity(later.places.len());
        for place in later.places.iter() {
            numbers.push(match known.get(&hash_place(place)) {
                Some(&index) => index,
                None => add_place(&mut self.places, place)?,
            });
        }
        self.details.retain(|(detail, _)| later.detail(detail).is_some());
        let last = self.runs.last().map(|run| run.key);
        for run in later.runs.iter().filter(|run| Some(run.key) > last) {
            let first = self.values.len();
            self.values.extend_from_slice(&later.values[run.rows.clone()]);
            self.place.extend(later.place[run.rows.clone()].iter().map(|&place| numbers[place as usize]));
            for (detail, numbers) in &mut self.details {
                numbers.extend(later.detail(detail).into_iter().flat_map(|all| &all[run.rows.clone()]));
            }
            self.runs.push(Run { rows: first..self.values.len(), ..*run });
        }
        Ok(())
    }

    /// The places alone.
    pub(crate) fn without_samples(&self) -> Self {
        Self {
            places: self.places.clone(),
            place: Vec::new(),
            values: Vec::new(),
            runs: Vec::new(),
            series: self.series,
            details: Vec::new(),
            order: self.order.clone(),
        }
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

    /// The fields from this key on.
    pub(crate) fn runs_from(&self, first: i64) -> &[Run] {
        &self.runs[self.runs.partition_point(|run| run.key < first)..]
    }

    /// For each place, the sum over some fields of its share of their samples.
    pub(crate) fn field_shares(&self, runs: &[Run]) -> Vec<f64> {
        let mut shares = vec![0.0; self.places.len()];
        for run in runs {
            self.place[run.rows.clone()]
                .iter()
                .for_each(|&place| shares[place as usize] += 1.0 / run.rows.len() as f64);
        }
        shares
    }

    pub(crate) fn without_covariates(mut self) -> Self {
        self.details.retain(|(detail, _)| !matches!(detail, Detail::Covariate(_)));
        self
    }

    /// The same samples with their standard errors, if they have any, replaced by these.
    #[doc(hidden)]
    pub fn with_errors(mut self, errors: &[f64]) -> Self {
        for (_, own) in self.details.iter_mut().filter(|(detail, _)| *detail == Detail::Error) {
            own.iter_mut().zip(errors).for_each(|(own, error)| *own = error.min(1e100));
        }
        self
    }

    /// The samples with other values, as a Gaussian process takes them.
    pub(crate) fn data(&self, values: &[f64]) -> Result<sphere_gp::Data> {
        let fields = self.runs.iter().map(|run| (run.key, run.rows.clone())).collect();
        let mut data =
            sphere_gp::Data::of_parts(self.places.clone(), self.place.clone(), values.to_vec(), fields);
        if let Some(errors) = self.detail(&Detail::Error) {
            data = data.with_errors(errors)?;
        }
        if let Some(times) = self.detail(&Detail::Time) {
            data = data.with_times(times)?;
        }
        Ok(data)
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
        self.subset_by(runs, |i| keep(self.place[i] as usize), values)
    }

    fn subset_by(
        &self,
        runs: impl Iterator<Item = Run>,
        keep: impl Fn(usize) -> bool,
        values: &[f64],
    ) -> Self {
        let mut place = Vec::new();
        let mut kept_values = Vec::new();
        let mut kept_runs = Vec::new();
        let mut details: Vec<_> =
            self.details.iter().map(|(detail, _)| (detail.clone(), Vec::new())).collect();
        for run in runs {
            let first = place.len();
            for i in run.rows.clone().filter(|&i| keep(i)) {
                place.push(self.place[i]);
                kept_values.push(values[i]);
                details.iter_mut().zip(&self.details).for_each(|((_, kept), (_, all))| kept.push(all[i]));
            }
            if place.len() > first {
                kept_runs.push(Run { rows: first..place.len(), ..run });
            }
        }
        Self { details, ..Self::renumbered(&self.places, place, kept_values, kept_runs, self.series) }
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
        Self {
            places: places.select(order),
            place,
            values,
            runs,
            series,
            details: Vec::new(),
            order: SpatialOrder::default(),
        }
    }
}

fn add_place(places: &mut Points, place: &[f64]) -> Result<u32> {
    let index = u32::try_from(places.len()).map_err(|_| Error::Unsupported("there are over 2^32 places"))?;
    places.push(place)?;
    Ok(index)
}

fn check_value(field: i64, value: f64) -> Result<()> {
    if value.abs() <= 1e100 { Ok(()) } else { Err(Error::Value { field, value }) }
}

impl SamplesBuilder {
    /// Says which details every sample will carry.
    pub fn with_details(self, details: Vec<Detail>) -> Result<Self> {
        if !self.fields.is_empty() {
            return Err(Error::Unsupported("details must be named before the first sample is added"));
        }
        Ok(Self { details: details.into_iter().map(|detail| (detail, Vec::new())).collect(), ..self })
    }
    /// Adds the value that a field has at a [`Point`](crate::Point), or in the direction of a vector.
    ///
    /// # Errors
    /// If the place is not a direction on this sphere, or the value is not finite or too large.
    pub fn push(&mut self, field: i64, place: impl AsRef<[f64]>, value: f64) -> Result<()> {
        self.push_detailed(field, place, value, &[])
    }

    /// Adds a sample with a number for each of the details, in the order in which they were named.
    pub fn push_detailed(
        &mut self,
        field: i64,
        place: impl AsRef<[f64]>,
        value: f64,
        details: &[f64],
    ) -> Result<()> {
        check_value(field, value)?;
        if details.len() != self.details.len() {
            return Err(sphere_core::Error::Length {
                name: "details",
                expected: self.details.len(),
                found: details.len(),
            }
            .into());
        }
        self.details.iter().zip(details).try_for_each(|((detail, _), &number)| detail.check(number))?;
        let row = u32::try_from(self.details.first().map_or(0, |first| first.1.len()))
            .map_err(|_| Error::Unsupported("there are over 2^32 samples"))?;
        check_option("a field's key", "within ±2^60", field as f64, (-MAX_KEY..=MAX_KEY).contains(&field))?;
        let place = place.as_ref();
        let hash = hash_place(place);
        let index = match self.known.get(&hash) {
            Some(&index) if self.places[index as usize] == *place => index,
            _ => {
                let index = add_place(&mut self.places, place)?;
                self.known.insert(hash, index);
                index
            }
        };
        self.fields.entry(field).or_default().push((value, index, row));
        self.details.iter_mut().zip(details).for_each(|((_, numbers), &number)| numbers.push(number));
        Ok(())
    }

    /// Records a field's time of year, in years (0.5 is early July), which a seasonal mean needs.
    ///
    /// # Errors
    /// If the season is not finite.
    pub fn set_season(&mut self, field: i64, season: f64) -> Result<()> {
        check_option("a season", "finite", season, season.is_finite())?;
        self.seasons.insert(field, season.rem_euclid(1.0));
        Ok(())
    }

    /// Finishes the set, which must have a sample.
    ///
    /// # Errors
    /// If there are no samples.
    pub fn build(self) -> Result<Samples> {
        let Self { places, mut fields, seasons, series, known, mut details } = self;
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
                let by_details = || {
                    let of =
                        |row: u32| details.iter().map(move |(_, numbers)| numbers[row as usize].to_bits());
                    of(a.2).cmp(of(b.2))
                };
                a.0.total_cmp(&b.0).then_with(by_place).then_with(by_details)
            });
        });
        for (_, numbers) in &mut details {
            *numbers = fields.values().flatten().map(|sample| numbers[sample.2 as usize]).collect();
        }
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
        Ok(Samples { details, ..Samples::renumbered(&places, place, values, runs, series) })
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

    /// The index of each sample's place in [`Samples::places`].
    pub fn place_indices(&self) -> &'a [u32] {
        &self.samples.place[self.rows()]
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
