//! Filling a chunk of a plan, which is how every gap gets its value.

use std::collections::HashMap;

use rayon::prelude::*;
use sphericov::Detail;
use sphericov_io::internal::MapRecord;
use sphericov_io::{Input, Model, Reader};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Conditioned, Draws};

use super::borrowed::{REACH, borrow, widen};
use super::columns::{assemble, convert, details, faults};
use super::plan::{Chunk, FillPlan};
use super::source::{FillSource, Slab};
use crate::predict::{TargetRows, conditioned};
use crate::{Error, Result, Session};

/// A step that has been filled.
pub(crate) struct Filled<'a> {
    pub step: usize,
    /// Its values are the samples.
    pub slab: Slab<'a>,
    /// One for each of the plan's headings.
    pub columns: Vec<Vec<f64>>,
    pub faults: Vec<(usize, Fault)>,
}

/// The keys at which each place has a sample, in order.
type PlaceVisits = HashMap<usize, Vec<i64>>;

impl FillPlan {
    fn visits(&self, source: FillSource, chunk: &Chunk) -> Result<PlaceVisits> {
        let mut visits = PlaceVisits::new();
        for &step in chunk.held.iter().filter(|_| self.max_gap.is_some()) {
            let slab = source.slab(step)?;
            let samples = self.stencil.samples(step, slab.values.clone());
            for row in (0..samples.len()).filter(|&row| samples[row].is_finite()) {
                visits.entry(slab.place(row)).or_default().push(self.steps[step].key);
            }
        }
        visits.values_mut().for_each(|keys| keys.sort_unstable());
        Ok(visits)
    }

    /// Whether the gap about a key at a place is short enough to fill. One at an end of the record reaches to that end.
    fn is_short(&self, visits: &PlaceVisits, place: usize, key: i64) -> bool {
        self.max_gap.is_none_or(|most| {
            let keys = visits.get(&place).map_or(&[][..], Vec::as_slice);
            let (before, after) = keys.split_at(keys.partition_point(|&own| own < key));
            let [start, end] = [0, self.order.len() - 1].map(|index| self.steps[self.order[index]].key);
            let (start, end) =
                (before.last().map_or(start, |own| own + 1), after.first().map_or(end, |own| own - 1));
            after.first() == Some(&key) || end.abs_diff(start) < most as u64
        })
    }

    fn step<'a>(
        &self,
        (model, given, visits): (&Model, &Conditioned, &PlaceVisits),
        (step, mut slab): (usize, Slab<'a>),
        draws: Option<&mut Draws>,
    ) -> Result<Filled<'a>> {
        let (key, [factor, offset]) = (self.steps[step].key, self.conversion);
        let values = slab.values.clone();
        slab.values = self.stencil.samples(step, slab.values);
        let wanted = self.stencil.wanted(step, values.len());
        let is_asked = |&row: &usize| {
            slab.values[row].is_finite() || wanted[row] && self.is_short(visits, slab.place(row), key)
        };
        let rows: Vec<usize> = (0..values.len()).filter(is_asked).collect();
        let mut details = details(model, factor, std::mem::take(&mut slab.details).into_iter());
        // A sample that lacks a covariate was not given, so it cannot be checked.
        let is_whole = |row: usize| details.iter().all(|own| own.1[row].is_finite());
        let samples = Vec::from_iter(
            (0..values.len())
                .map(|row| if is_whole(row) { (slab.values[row] - offset) / factor } else { f64::NAN }),
        );

        let guess = |(detail, numbers): &mut (Detail, Vec<f64>)| match detail {
            Detail::Covariate(name) => {
                borrow(&slab.points, numbers, &rows, !model.preparation().levels(name).is_empty())
            }
            _ => Vec::new(),
        };
        let guessed = Vec::from_iter(details.iter_mut().map(guess));
        let at = |details, samples| TargetRows { points: &slab.points, details, keys: &self.keys, samples };
        let mut found = at(&details, Some(&samples[..])).predict(given, key, &rows, draws)?;
        for (index, guessed) in guessed.iter().enumerate().filter(|own| !own.1.is_empty()) {
            let own = Vec::from_iter(guessed.iter().map(|own| own.0));
            let moved = |side: f64| {
                let mut details = details.clone();
                guessed.iter().for_each(|&(row, sd)| details[index].1[row] += side * REACH * sd);
                TargetRows { details: &details, ..at(&[], None) }.predict(given, key, &own, None)
            };
            let sides = [moved(-1.0)?, moved(1.0)?];
            for (position, row) in own.iter().enumerate() {
                let sides = sides.each_ref().map(|side| std::array::from_fn(|column| side[column][position]));
                widen(&mut found, rows.partition_point(|other| other < row), sides);
            }
        }
        convert(&mut found, self.conversion);
        let spread = |column: Vec<f64>| {
            let mut all = vec![f64::NAN; values.len()];
            rows.iter().zip(column).for_each(|(&row, value)| all[row] = value);
            all
        };
        let found: Vec<Vec<f64>> = found.into_iter().map(spread).collect();
        let faults = faults(&found).collect();
        Ok(Filled { step, slab, columns: assemble(values, found, self.fill_with), faults })
    }

    /// Hands on each of a chunk's own steps, filled. Draws go on from those of the chunk before.
    pub(crate) fn fill<'a>(
        &self,
        session: &Session,
        (model, given, source): (&Model, &Conditioned, FillSource<'a>),
        chunk: &Chunk,
        draws: &mut Option<Draws>,
        mut take: impl FnMut(Filled<'a>) -> Result<()>,
    ) -> Result<()> {
        let (visits, mut given) = (self.visits(source, chunk)?, given.clone());
        for steps in chunk.own.chunks(if draws.is_some() { 1 } else { self.batch(session.memory) }) {
            given = given.moved_on(self.steps[steps[0]].key);
            let known = (model, &given, &visits);
            let done = self.order.partition_point(|&step| self.steps[step].key < self.steps[steps[0]].key);
            session.progress("filling", done as f64 / self.order.len() as f64)?;
            let slabs =
                steps.iter().map(|&step| Ok((step, source.slab(step)?))).collect::<Result<Vec<_>>>()?;
            let found: Result<Vec<_>> = match draws {
                None => slabs.into_par_iter().map(|own| self.step(known, own, None)).collect(),
                Some(draws) => slabs.into_iter().map(|own| self.step(known, own, Some(draws))).collect(),
            };
            found?.into_iter().try_for_each(&mut take)?;
        }
        Ok(())
    }

    /// Fills a chunk from an input that has only the steps that it holds. `take` gets the position of each of its own steps
    /// among them, that step's record and index there, and its columns.
    pub fn fill_part(
        &self,
        session: &Session,
        (model, reader, part): (&Model, &Reader, &Input),
        chunk: &Chunk,
        mut take: impl FnMut(usize, (&MapRecord, usize), Vec<Vec<f64>>) -> Result<()>,
    ) -> Result<()> {
        let record = reader.clone().like(model.description()).on_steps(&self.keys).read_record(part)?;
        let mut record =
            record.filter(|own| own.steps.len() == chunk.held.len() && self.draws == 0).ok_or_else(|| {
                Error::Setting("this part of the record does not have the maps of its chunk".into())
            })?;
        record.keys = self.keys.clone();
        for (own, &step) in record.steps.iter_mut().zip(&chunk.held) {
            (own.key, own.time) = (self.steps[step].key, self.steps[step].time);
        }
        let mut done = 0..;
        let source = FillSource::Maps(&record, Some(&chunk.held));
        let data = source.samples(&chunk.held, &self.stencil)?;
        self.fill(
            session,
            (model, &conditioned(model, data.as_deref())?, source),
            chunk,
            &mut None,
            |filled| {
                let index = chunk.held.partition_point(|&own| own < filled.step);
                take(done.next().unwrap_or(0), (&record, index), filled.columns)
            },
        )
    }
}
