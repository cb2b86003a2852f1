//! Which field each of the gathered times is of.

use std::collections::HashMap;

use super::Observations;
use super::visits::Visits;
use crate::error::{content, quoted};
use crate::roles::plain_name;
use crate::time::{FieldAxis, Stamps, Tag, far_stamp};
use crate::{FieldKeys, Period, Reader, Result};

/// Whether successive times lie so differently within their steps that it matters.
fn are_uneven(axis: FieldAxis, tags: &[Tag]) -> bool {
    let stamps = Vec::from_iter(
        tags.iter().filter_map(|tag| if let Tag::Date(stamp) = tag { Some(*stamp) } else { None }),
    );
    let moves = stamps.windows(2).filter_map(|pair| axis.movement([pair[0], pair[1]]));
    moves.sum::<f64>() > 0.1 * stamps.len() as f64
}

impl Observations<'_> {
    /// The keys of these tags, which are those of `samples` samples, and whether times within a step count.
    pub fn keys(&mut self, samples: usize) -> Result<FieldKeys> {
        let (axis, chosen) = self.axis(samples).map_err(|cause| content(self.file(), cause))?;
        if let (FieldAxis::Dates { period, .. }, true) = (axis, chosen) {
            let outcome =
                if self.are_maps { "each map is a step, with a period of" } else { "they were grouped by" };
            self.note(format!("the time stamps are irregular, so {outcome} {period}; --period sets another"));
        }
        far_stamp(axis, &self.tags).into_iter().for_each(|words| self.warn(words));
        self.description.axis = axis;
        let mut seen = HashMap::new();
        let shares_a_step =
            |tag: &Tag| axis.key(tag).is_some_and(|key| *seen.entry(key).or_insert(tag.clone()) != *tag);
        self.description.timed = self.reader.like.timed
            || self.tags.iter().any(shares_a_step)
            || self.are_maps && are_uneven(axis, &self.tags);
        Ok(FieldKeys::after(&self.reader.labels, axis, &self.tags))
    }

    /// The axis, and whether its period was chosen for irregular times.
    fn axis(&self, samples: usize) -> std::result::Result<(FieldAxis, bool), String> {
        let Reader { period, steps_per_year, .. } = self.reader;
        let model = self.reader.model_axis();
        let Some(first) = self.tags.first() else { return Ok((model, false)) };
        if steps_per_year
            .is_some_and(|steps| !(steps >= 1.0 && steps.is_finite() && matches!(first, Tag::Step(_))))
        {
            return Err("--steps-per-year must be at least 1, and is for whole-number times".into());
        }
        let (field, stride) = (&self.description.names.field, period.and_then(Period::stride));
        let axis = match (first, model, stride) {
            (Tag::Date(_), _, Some(stride)) => {
                return Err(format!(
                    "{} holds dates, so --period needs a unit, as in {stride}d or {stride}h",
                    quoted(field)
                ));
            }
            (Tag::Date(_), FieldAxis::Dates { period: own, .. }, _)
                if period.is_none_or(|period| period == own) =>
            {
                model
            }
            (Tag::Date(_), ..) => return self.stamps(samples).clock(*period, self.reader.choose_period),
            (Tag::Step(_), FieldAxis::Steps { stride: own, .. }, _)
                if steps_per_year.is_none() && stride == Some(own) =>
            {
                model
            }
            (Tag::Step(_), _, Some(stride)) => {
                let least = self.tags.iter().filter_map(|tag| FieldAxis::steps(None).key(tag)).min();
                FieldAxis::Steps {
                    per_year: *steps_per_year,
                    stride,
                    origin: least.unwrap_or(0).rem_euclid(stride),
                }
            }
            _ if period.is_some_and(|period| plain_name(field) != period.to_string()) => {
                return Err(format!(
                    "--period groups dates or whole numbers, and needs no unit for those; {} holds no dates",
                    quoted(field)
                ));
            }
            (Tag::Step(_), FieldAxis::Steps { .. }, _) if steps_per_year.is_none() => model,
            (Tag::Step(_), ..) => FieldAxis::steps(*steps_per_year),
            (Tag::Label(_), ..) => FieldAxis::Labels,
        };
        Ok((axis, false))
    }

    fn stamps(&self, samples: usize) -> Stamps {
        let mut all = Vec::from_iter(
            self.tags.iter().filter_map(|tag| if let Tag::Date(stamp) = tag { Some(*stamp) } else { None }),
        );
        all.sort_unstable();
        all.dedup();
        let mut visits =
            if self.are_maps { Visits::default() } else { Visits::new(&self.rows, &self.places, &self.tags) };
        visits.merge(&self.visits);
        Stamps {
            calendar: self.calendar.unwrap_or_default(),
            all,
            visits: visits.into_lists(),
            are_maps: self.are_maps,
            samples,
        }
    }
}
