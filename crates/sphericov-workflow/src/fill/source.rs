//! Maps and tables, as the steps that a fill takes one after another.

use std::borrow::Cow;
use std::ops::Range;

use sphericov::{Detail, Points};
use sphericov_io::Dataset;
use sphericov_io::internal::{MapRecord, Sheet};

use super::stencil::Stencil;
use crate::Result;

/// The rows of a step.
pub(crate) struct Slab<'a> {
    pub points: Cow<'a, Points>,
    /// Each row's place among those of the whole, unless that is its own position.
    pub places: Option<Vec<usize>>,
    /// With NaN in the gaps.
    pub values: Vec<f64>,
    pub details: Vec<(Detail, Vec<f64>)>,
}

impl Slab<'_> {
    pub fn place(&self, row: usize) -> usize {
        self.places.as_ref().map_or(row, |places| places[row])
    }
}

#[derive(Clone, Copy)]
pub(crate) enum FillSource<'a> {
    /// A record or, if it holds only some of the steps, a part of one with those in order.
    Maps(&'a MapRecord, Option<&'a [usize]>),
    /// A table with the rows of each step.
    Table(&'a Sheet, &'a [Range<usize>]),
}

fn position(held: Option<&[usize]>, step: usize) -> usize {
    held.map_or(step, |held| held.partition_point(|&own| own < step))
}

impl<'a> FillSource<'a> {
    /// The samples of at least these steps, or nothing if they have none.
    pub fn samples(self, steps: &[usize], stencil: &Stencil) -> Result<Option<Cow<'a, Dataset>>> {
        let (record, held) = match self {
            Self::Table(sheet, _) => return Ok(Some(Cow::Borrowed(&sheet.data))),
            Self::Maps(record, held) => (record, held),
        };
        let unused = |own: usize| match stencil.placeholder {
            None => Result::Ok(Vec::new()),
            Some(_) => {
                let samples =
                    stencil.samples(held.map_or(own, |held| held[own]), record.maps(own)?.swap_remove(0));
                Ok(samples.into_iter().map(f64::is_nan).collect())
            }
        };
        Ok(record.dataset(steps.iter().map(|&step| position(held, step)), unused)?.map(Cow::Owned))
    }

    pub fn slab(self, step: usize) -> Result<Slab<'a>> {
        match self {
            Self::Maps(record, held) => {
                let step = position(held, step);
                let mut maps = record.maps(step)?;
                let values = maps.remove(0);
                let mut details: Vec<_> = record.details().into_iter().zip(maps).collect();
                details.extend(record.steps[step].time.map(|time| (Detail::Time, vec![time; values.len()])));
                let points = match record.cells_at(step)? {
                    Cow::Borrowed(cells) => Cow::Borrowed(cells.points()),
                    Cow::Owned(cells) => Cow::Owned(cells.points().clone()),
                };
                Ok(Slab { points, places: None, values, details })
            }
            Self::Table(sheet, steps) => {
                let rows = &sheet.rows[steps[step].clone()];
                let column = |index: usize| rows.iter().map(|row| row.details[index]).collect();
                let mut details: Vec<_> = sheet.details.iter().cloned().zip((0..).map(column)).collect();
                let times = sheet.data.samples().detail(&Detail::Time);
                details.extend(times.map(|_| (Detail::Time, rows.iter().map(|row| row.time).collect())));
                let places: Vec<usize> = rows.iter().map(|row| row.place).collect();
                let points = Cow::Owned(sheet.places.select(places.iter().copied()));
                Ok(Slab {
                    points,
                    places: Some(places),
                    values: rows.iter().map(|row| row.value).collect(),
                    details,
                })
            }
        }
    }
}
