//! Each step on the support of an average: what was observed, and predictions of the rest.

use std::collections::HashSet;

use rayon::prelude::*;
use sphericov::internal::hash_place;
use sphericov::{Detail, Points};
use sphericov_predict::internal::Summands;
use sphericov_predict::{Conditioned, Targets};

use super::support::Support;
use crate::Result;
use crate::fill::borrowed::borrow;
use crate::fill::columns::details;
use crate::fill::filling::{Filling, Fitted};
use crate::suspects::{Suspects, samples_at};

/// Steps that are worked on side by side, unless they are large.
const BATCH: usize = 16;

/// A step of the data by its index, or else only a key, with the period that it falls in.
#[derive(Debug, Clone, Copy)]
pub(super) struct AveragedStep {
    pub key: i64,
    pub step: Option<usize>,
    pub period: i64,
}

/// What a point of the support has in a step.
#[derive(Clone, Copy)]
pub(super) enum SupportEntry {
    Absent,
    Known(f64),
    /// With its position among the predictions.
    Predicted(usize),
}

pub(super) struct AveragedSlice {
    pub entries: Vec<SupportEntry>,
    pub summands: Summands,
    /// What is subtracted at each point.
    pub usual: Vec<f64>,
}

pub(super) struct Stepper<'a> {
    pub filling: &'a Filling,
    pub fitted: &'a Fitted,
    pub support: &'a Support,
    /// For anomalies, the model with nothing given.
    pub prior: Option<Conditioned<'a>>,
    /// Whether any period has several steps.
    pub spans_steps: bool,
    /// Whether the suspects have been warned of already.
    pub is_hushed: bool,
}

type Details = Vec<(Detail, Vec<f64>)>;
/// A suspect's key and the hash of its place.
type Distrusted = HashSet<(i64, u64)>;

fn targets<'a>(
    at: Targets<'a>,
    details: &[(Detail, Vec<f64>)],
    rows: &[usize],
) -> sphericov::Result<Targets<'a>> {
    details
        .iter()
        .try_fold(at, |at, own| at.with_detail(own.0.clone(), rows.iter().map(|&row| own.1[row]).collect()))
}

impl Stepper<'_> {
    /// Whether each point of the support is in some region, and wanted by the mask.
    fn wanted(&self, AveragedStep { key, step, .. }: AveragedStep) -> Result<Vec<bool>> {
        let (Support { points, members, .. }, Fitted { plan, mask, .. }) = (self.support, self.fitted);
        let allowed = match (step.filter(|_| self.filling.layer(self.fitted).record().is_some()), mask) {
            (Some(step), _) => plan.stencil.wanted(step, points.len()),
            (None, Some(mask)) => mask.wanted((None, key), points)?,
            (None, None) if self.support.elsewhere.is_none() => plan.stencil.wanted(0, points.len()),
            (None, None) => vec![true; points.len()],
        };
        let mut wanted = vec![false; points.len()];
        members.iter().flatten().for_each(|&point| wanted[point] = allowed[point]);
        Ok(wanted)
    }

    /// The values in the model's units and the details, for each point of the support.
    fn data(&self, moment: AveragedStep, wanted: &[bool]) -> Result<(Vec<f64>, Details)> {
        let (Fitted { model, plan, .. }, count) = (self.fitted, wanted.len());
        let Some(step) = moment.step else {
            return Ok((vec![f64::NAN; count], self.support.elsewhere.clone().unwrap_or_default()));
        };
        let (mut slab, [factor, offset]) =
            (self.filling.layer(self.fitted).source().slab(step)?, plan.conversion);
        let samples = plan.stencil.samples(step, std::mem::take(&mut slab.values));
        let read = std::mem::take(&mut slab.details).into_iter().filter(|own| own.0 != Detail::Error);
        // A place with several rows in one step has their mean.
        let by_place = |numbers: &[f64]| {
            let mut sums = vec![[0.0; 2]; count];
            for (row, number) in numbers.iter().enumerate().filter(|own| own.1.is_finite()) {
                sums[slab.place(row)] = [sums[slab.place(row)][0] + number, sums[slab.place(row)][1] + 1.0];
            }
            Vec::from_iter(sums.into_iter().map(|[sum, rows]| sum / rows))
        };
        let mut details =
            Vec::from_iter(details(model, factor, read).into_iter().map(|own| (own.0, by_place(&own.1))));
        let rows = Vec::from_iter((0..count).filter(|&point| wanted[point]));
        for (detail, numbers) in &mut details {
            match detail {
                Detail::Covariate(name) => {
                    borrow(
                        &self.support.points,
                        numbers,
                        &rows,
                        !model.preparation().levels(name).is_empty(),
                    );
                }
                _ => numbers.iter_mut().filter(|own| own.is_nan()).for_each(|own| *own = 0.5),
            }
        }
        Ok((by_place(&samples).into_iter().map(|value| (value - offset) / factor).collect(), details))
    }

    fn slice(
        &self,
        given: &Conditioned,
        moment: AveragedStep,
        distrusted: &Distrusted,
    ) -> Result<AveragedSlice> {
        let (points, wanted) = (&self.support.points, self.wanted(moment)?);
        let (values, details) = self.data(moment, &wanted)?;
        let (mut entries, mut present, mut gaps) =
            (vec![SupportEntry::Absent; points.len()], Vec::new(), Vec::new());
        for point in
            (0..points.len()).filter(|&i| wanted[i] && details.iter().all(|own| own.1[i].is_finite()))
        {
            present.push(point);
            entries[point] = match values[point] {
                value
                    if value.is_finite()
                        && !distrusted.contains(&(moment.key, hash_place(&points[point]))) =>
                {
                    SupportEntry::Known(value)
                }
                _ => {
                    gaps.push(point);
                    SupportEntry::Predicted(gaps.len() - 1)
                }
            };
        }
        let season = self.fitted.plan.keys.season(moment.key);
        let mut usual = vec![0.0; points.len()];
        if let Some(prior) = &self.prior {
            let places: Points = points.select(present.iter().copied());
            let found =
                prior.predict_at(&targets(Targets::new(moment.key, season, &places), &details, &present)?)?;
            present.iter().zip(found).for_each(|(&point, own)| usual[point] = own.mean);
        }
        let places = points.select(gaps.iter().copied());
        let at = targets(Targets::new(moment.key, season, &places), &details, &gaps)?;
        // On the data's own places a gap stands for the sample that is missing, noise and all.
        Ok(AveragedSlice {
            entries,
            summands: given.summands(&at, self.spans_steps, moment.step.is_some())?,
            usual,
        })
    }

    /// Hands on the slices of some moments in order of time, a batch after another.
    pub fn run(
        &self,
        moments: &[AveragedStep],
        mut take: impl FnMut(&Conditioned, Vec<(AveragedStep, AveragedSlice)>) -> Result<()>,
    ) -> Result<()> {
        let (session, layer, plan) =
            (self.filling.session(), self.filling.layer(self.fitted), &self.fitted.plan);
        let (mut rest, mut suspects) = (moments, Suspects::default());
        let size = if self.support.elsewhere.is_some() { BATCH } else { plan.batch(session.memory) };
        let chunks = self.filling.chunks(self.fitted);
        for (index, chunk) in chunks.iter().enumerate() {
            // Steps that share a key may fall into two chunks, each of which holds all their samples.
            let end = chunk.own.last().map_or(0, |&step| plan.steps[step].key);
            let own;
            (own, rest) =
                rest.split_at(rest.partition_point(|own| own.key <= end || index + 1 == chunks.len()));
            let Some((first, last)) = own.first().zip(own.last()) else { continue };
            self.filling.with_given(self.fitted, (chunk, [first.key, last.key]), |given, data| {
                let (faults, mut distrusted) = (given.faults(), Distrusted::new());
                let samples = data
                    .into_iter()
                    .flat_map(|data| samples_at(data.samples(), faults.iter().map(|own| own.0)));
                for (sample, fault) in
                    samples.zip(&faults).filter(|own| (first.key..=last.key).contains(&own.0.key))
                {
                    distrusted.insert((sample.key, hash_place(&sample.place)));
                    suspects.add(sample, fault.1);
                }
                let mut given = given.clone();
                for (done, batch) in own.chunks(size).enumerate() {
                    given = given.moved_on(batch[0].key);
                    let left = rest.len() + own.len() - done * size;
                    session.progress("averaging", 1.0 - left as f64 / moments.len() as f64)?;
                    let slice =
                        |&moment: &AveragedStep| Ok((moment, self.slice(&given, moment, &distrusted)?));
                    take(&given, batch.par_iter().map(slice).collect::<Result<_>>()?)?;
                }
                Ok(())
            })?;
        }
        if !self.is_hushed {
            suspects.warn(session, &|own| layer.origin(own));
        }
        Ok(())
    }
}
