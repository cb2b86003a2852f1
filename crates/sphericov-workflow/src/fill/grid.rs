//! Filling a stack of maps, a few steps at a time.

use std::collections::HashSet;

use rayon::prelude::*;
use sphericov::Detail;
use sphericov_io::internal::{Record, Whole};
use sphericov_io::{Dataset, Model, Reader};
use sphericov_predict::Draws;

use sphericov::sphere_gp::internal::Barrier;

use super::cover::Cover;
use super::mask;
use super::options::Mask;
use crate::predict::{Rows, predictor};
use crate::stretches::{self, FITTING_BYTES, stretches};
use crate::{Error, Result, Session};

/// The most samples that a model is fitted to.
const FITTED: usize = 2_500_000;
/// The most samples that are given at once, and the bytes that each takes then.
const GIVEN: (usize, usize) = (2_000_000, 250);

/// Where a record has samples.
#[derive(Debug, Clone)]
pub struct Observed {
    /// Whether each cell ever has one.
    pub cells: Vec<bool>,
    /// How many each step has.
    pub counts: Vec<usize>,
    /// The least of their values, if it is known.
    pub least: Option<f64>,
}

impl Observed {
    /// Reads the record once through.
    pub fn new(session: &Session, record: &Record) -> Result<Self> {
        let mut cells = vec![false; record.cells.points().len()];
        let mut counts = Vec::new();
        let mut least = None;
        for step in 0..record.steps.len() {
            session.progress("reading", step as f64 / record.steps.len() as f64)?;
            let values = record.maps(step)?.swap_remove(0);
            cells.iter_mut().zip(&values).for_each(|(cell, value)| *cell |= value.is_finite());
            counts.push(values.iter().filter(|value| value.is_finite()).count());
            least = values.into_iter().filter(|value| value.is_finite()).chain(least).reduce(f64::min);
        }
        Ok(Self { cells, counts, least })
    }
}

/// A record with the cells to fill.
#[derive(Debug)]
pub(crate) struct Maps {
    pub record: Record,
    pub wanted: Vec<bool>,
    /// The steps in order of time.
    pub order: Vec<usize>,
    /// The samples in each step.
    pub counts: Vec<usize>,
    least: Option<f64>,
    /// What a mask that was given puts in the way.
    pub barrier: Option<Barrier>,
}

impl Maps {
    pub fn new(
        session: &Session,
        reader: &Reader,
        record: Record,
        mask: Option<&Mask>,
        observed: Observed,
    ) -> Result<Self> {
        let Observed { cells, counts, least } = observed;
        let is_its_own = cells.len() == record.cells.points().len() && counts.len() == record.steps.len();
        crate::error::require(is_its_own, "the chunks of the record are not all on the same cells")?;
        let wanted = mask::choose(session, reader, &record, mask, &cells)?;
        let mut order: Vec<usize> = (0..record.steps.len()).collect();
        order.sort_by_key(|&step| record.steps[step].key);
        let open = || wanted.iter().zip(&cells).map(|(wanted, is_seen)| *wanted || *is_seen).collect();
        let is_given = mask.is_some_and(|mask| !matches!(mask, Mask::Settled(_)));
        let barrier = is_given
            .then(|| Cover::of_cells(record.cells.points(), open()).barrier(record.cells.points()))
            .flatten();
        Ok(Self { record, wanted, order, counts, least, barrier })
    }

    /// The samples to fit to: all of a short record, or stretches spread over a long one.
    pub fn training(&self, session: &Session) -> Result<Dataset> {
        let total: usize = self.counts.iter().sum();
        let steps = self.order.len();
        let budget = FITTED.min(session.memory / FITTING_BYTES);
        let chosen =
            stretches(steps, (steps as f64 * budget as f64 / total as f64) as usize, stretches::LENGTH);
        let data = self.record.dataset(chosen.iter().map(|&index| self.order[index]))?;
        let data = data.ok_or_else(|| {
            Error::Setting(format!("there are no samples of {:?} to fit to", self.record.name()))
        })?;
        session.announce(&data);
        if chosen.len() < steps {
            session.note(format_args!(
                "the model is fitted to these {} of the {steps} steps, and fills all of them",
                chosen.len()
            ));
        }
        Ok(data.part_of(Whole { least: self.least, harmonics: None }))
    }

    /// The steps that have a key.
    fn steps_at(&self, key: i64) -> &[usize] {
        let own = |step: &usize| self.record.steps[*step].key;
        let later = &self.order[self.order.partition_point(|step| own(step) < key)..];
        &later[..later.partition_point(|step| own(step) == key)]
    }

    /// Hands on each step in order of time, with its samples and then its predictions at every cell.
    pub fn for_each(
        &self,
        session: &Session,
        model: &Model,
        mut draws: Option<Draws>,
        only: Option<&[usize]>,
        mut take: impl FnMut(usize, Vec<f64>, Vec<Vec<f64>>) -> Result<()>,
    ) -> Result<()> {
        let predictor = predictor(model)?;
        let key = |index: usize| self.record.steps[self.order[index]].key;
        let budget = GIVEN.0.min(session.memory / GIVEN.1);
        let only: Option<HashSet<usize>> = only.map(|only| only.iter().copied().collect());

        let mut sampled: Vec<i64> =
            (0..self.order.len()).filter(|&index| self.counts[self.order[index]] > 0).map(key).collect();
        sampled.dedup();
        let mut start = 0;
        while start < self.order.len() {
            let mut held = 0;
            let fits = |&&step: &&usize| {
                held += self.counts[step];
                held <= budget
            };
            let end = start + self.order[start..].iter().take_while(fits).count().max(1);
            // The sampled steps on each side that can bear on these.
            let before = sampled.partition_point(|&own| own < key(start)).saturating_sub(predictor.window());
            let after =
                (sampled.partition_point(|&own| own <= key(end - 1)) + predictor.window()).min(sampled.len());
            let own: Vec<usize> = self.order[start..end]
                .iter()
                .copied()
                .filter(|step| only.as_ref().is_none_or(|only| only.contains(step)))
                .collect();
            let near = sampled[before..after].iter().flat_map(|&key| self.steps_at(key)).copied();
            let data = self.record.dataset(near.filter(|_| !own.is_empty()))?;
            let given =
                data.as_ref().map_or(Ok(predictor.prior()), |data| predictor.given(data.samples()))?;
            let batch = if draws.is_some() { 1 } else { rayon::current_num_threads() };
            for (number, steps) in own.chunks(batch).enumerate() {
                session.progress("filling", (start + number * batch) as f64 / self.order.len() as f64)?;
                let maps = steps
                    .iter()
                    .map(|&step| Ok((step, self.record.maps(step)?)))
                    .collect::<Result<Vec<_>>>()?;
                let found: Result<Vec<_>> = match &mut draws {
                    None => maps
                        .into_par_iter()
                        .map(|(step, maps)| self.step(model, &given, step, maps, None))
                        .collect(),
                    Some(draws) => maps
                        .into_iter()
                        .map(|(step, maps)| self.step(model, &given, step, maps, Some(draws)))
                        .collect(),
                };
                steps
                    .iter()
                    .zip(found?)
                    .try_for_each(|(&step, (values, columns))| take(step, values, columns))?;
            }
            start = end;
        }
        Ok(())
    }

    fn step(
        &self,
        model: &Model,
        given: &sphericov_predict::Conditioned,
        step: usize,
        mut maps: Vec<Vec<f64>>,
        draws: Option<&mut Draws>,
    ) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        let record = &self.record;
        let own = &record.steps[step];
        let values = maps.remove(0);
        let conversion = record.conversion_from(model.description().units());
        let mut details =
            super::columns::details(model, conversion[0], record.details().into_iter().zip(maps));
        details.extend(own.time.map(|time| (Detail::Time, vec![time; values.len()])));
        let cells: Vec<usize> =
            (0..values.len()).filter(|&cell| self.wanted[cell] || values[cell].is_finite()).collect();
        let samples: Vec<f64> = values.iter().map(|value| (value - conversion[1]) / conversion[0]).collect();
        let mut found = Rows {
            points: record.cells.points(),
            details: &details,
            keys: &record.keys,
            samples: Some(&samples),
        }
        .predict(given, own.key, &cells, draws)?;
        super::columns::convert(&mut found, conversion);
        let spread = |column: Vec<f64>| {
            let mut all = vec![f64::NAN; values.len()];
            cells.iter().zip(column).for_each(|(&cell, value)| all[cell] = value);
            all
        };
        let columns = found.into_iter().map(spread).collect();
        Ok((values, columns))
    }
}
