//! Samples as plain places, steps, values and errors.

use std::collections::HashMap;
use std::ops::Range;

use sphere_core::Points;

use crate::Result;
use crate::error::require;

/// Noisy samples of some fields. The crate's front page has an example.
#[derive(Debug, Clone)]
pub struct Data {
    /// The distinct places, and each sample's index among them.
    pub(crate) places: Points,
    pub(crate) place: Vec<u32>,
    pub(crate) values: Vec<f64>,
    /// Each field's step and samples, by increasing step.
    pub(crate) fields: Vec<(i64, Range<usize>)>,
    /// Empty unless they were given.
    times: Vec<f64>,
    errors: Vec<f64>,
    /// The variable of each place, if there are several. A place that two have is there twice.
    pub(crate) variables: Vec<u8>,
}

impl Data {
    /// A place, a step and a value for each sample, in order of the steps. A step is the time of a field, or else just
    /// its label.
    ///
    /// # Errors
    /// If there are no samples, the lists differ in length, the steps decrease or pass ±2⁶⁰, or a value is not finite.
    pub fn new(points: &Points, steps: &[i64], values: &[f64]) -> Result<Self> {
        require(!points.is_empty() && points.len() < 1 << 32, "there must be from 1 to 2^32 samples")?;
        require([steps.len(), values.len()] == [points.len(); 2], "each place needs one step and one value")?;
        require(steps.is_sorted(), "the samples must be in order of their steps")?;
        require(steps.iter().all(|step| step.unsigned_abs() <= 1 << 60), "steps must be within ±2^60")?;
        require(values.iter().all(|value| value.abs() <= 1e100), "values must be finite and within ±1e100")?;
        let (mut known, mut firsts) = (HashMap::new(), Vec::new());
        let number = |(row, place): (usize, &[f64])| {
            *known.entry(place.iter().map(|x| x.to_bits()).collect::<Vec<_>>()).or_insert_with(|| {
                firsts.push(row);
                firsts.len() as u32 - 1
            })
        };
        let place = points.iter().enumerate().map(number).collect();
        let mut end = 0;
        let field = |run: &[i64]| {
            end += run.len();
            (run[0], end - run.len()..end)
        };
        let fields = steps.chunk_by(i64::eq).map(field).collect();
        Ok(Self::of_parts(points.select(firsts), place, values.to_vec(), fields))
    }

    /// From distinct places, each sample's index among them, the values, and each field's step and samples.
    #[doc(hidden)]
    pub fn of_parts(
        places: Points,
        place: Vec<u32>,
        values: Vec<f64>,
        fields: Vec<(i64, Range<usize>)>,
    ) -> Self {
        Self { places, place, values, fields, times: Vec::new(), errors: Vec::new(), variables: Vec::new() }
    }

    /// The samples of several variables as one set, each less an offset and in a unit of its own.
    pub(crate) fn of_variables(all: &[(&Self, [f64; 2])]) -> Result<Self> {
        let mut joint = Self::of_parts(all[0].0.places.select([]), Vec::new(), Vec::new(), Vec::new());
        let (mut firsts, mut runs) = (Vec::new(), Vec::new());
        for (variable, (data, _)) in all.iter().enumerate() {
            firsts.push(joint.places.len() as u32);
            data.places.iter().try_for_each(|place| joint.places.push(place))?;
            joint.variables.resize(joint.places.len(), variable as u8);
            runs.extend(data.fields.iter().map(|(step, rows)| (*step, variable, rows.clone())));
        }
        runs.sort_by_key(|run| run.0);
        for runs in runs.chunk_by(|a, b| a.0 == b.0) {
            let first = joint.values.len();
            for (_, variable, rows) in runs {
                let (data, [offset, unit]) = all[*variable];
                joint.place.extend(data.place[rows.clone()].iter().map(|place| firsts[*variable] + place));
                joint.values.extend(data.values[rows.clone()].iter().map(|value| (value - offset) / unit));
                joint.times.extend(rows.clone().map(|row| data.time(row)));
                joint.errors.extend(rows.clone().map(|row| data.error(row) / unit));
            }
            joint.fields.push((runs[0].0, first..joint.values.len()));
        }
        Ok(joint)
    }

    /// Adds each sample's own standard error.
    ///
    /// # Errors
    /// Unless there is one for each sample, from 0 to 1e100.
    pub fn with_errors(self, errors: &[f64]) -> Result<Self> {
        let is_valid = errors.len() == self.values.len() && errors.iter().all(|x| (0.0..=1e100).contains(x));
        require(is_valid, "each sample needs one standard error, from 0 to 1e100")?;
        Ok(Self { errors: errors.to_vec(), ..self })
    }

    /// Adds when each sample was taken, from 0 at the start of its step to 1 at the end.
    ///
    /// # Errors
    /// Unless there is one such time for each sample.
    pub fn with_times(self, times: &[f64]) -> Result<Self> {
        let is_valid = times.len() == self.values.len() && times.iter().all(|x| (0.0..=1.0).contains(x));
        require(is_valid, "each sample needs one time within its step, from 0 to 1")?;
        Ok(Self { times: times.to_vec(), ..self })
    }

    pub(crate) fn time(&self, row: usize) -> f64 {
        within_step(self.times.get(row).copied())
    }

    pub(crate) fn error(&self, row: usize) -> f64 {
        self.errors.get(row).copied().unwrap_or(0.0)
    }

    pub(crate) fn point(&self, row: usize) -> &[f64] {
        &self.places[self.place[row] as usize]
    }

    /// The mean of the values, or zero, and their size about that. Only the half with the smaller errors counts.
    pub(crate) fn offset_and_unit(&self, has_mean: bool) -> (f64, f64) {
        let mut errors = self.errors.clone();
        errors.sort_by(f64::total_cmp);
        let median = errors.get(errors.len() / 2).copied().unwrap_or(0.0);
        let trusted = (0..self.values.len()).filter(|&row| self.error(row) <= median);
        let mut values: Vec<f64> = trusted.map(|row| self.values[row]).collect();
        let count = values.len() as f64;
        let offset = if has_mean { values.iter().sum::<f64>() / count } else { 0.0 };
        values.iter_mut().for_each(|value| *value -= offset);
        (offset, (faer::ColRef::from_slice(&values).norm_l2() / count.sqrt()).max(1e-150))
    }
}

/// A time within a step, which must not round up to the next. Without one, the middle is meant.
pub fn within_step(time: Option<f64>) -> f64 {
    time.map_or(0.5, |time| time.clamp(0.0, 0.999_99))
}
