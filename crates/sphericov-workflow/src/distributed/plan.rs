//! How a record is cut into partitions and subsamples.

use std::ops::RangeInclusive;

use sphericov::Solver;
use sphericov_io::internal::{PieceSelection, Survey};

use crate::stretches::{self, FEWEST, FITTING_BYTES, stretches};
use crate::{FitOptions, Result, Session};

/// Up to so many samples the exact solver is often the cheaper one, and it needs them all in one place.
const FEW_SAMPLES: usize = 5000;
/// The samples on which settings are chosen, of which the covariance's choices use a quarter.
const CHOOSING_SAMPLES: usize = 300_000;
/// The fields among them, which show the seasons and fix a penalty well enough to carry it over.
const CHOOSING_FIELDS: usize = 240;
/// The samples that the predictor is fitted to, of which it remembers a fifth at most.
const PREDICTOR_SAMPLES: usize = 1_000_000;
/// The bytes that a row and a distinct place take while a partition is put together.
const JOINING_BYTES: (usize, usize) = (100, 250);
/// A partition of more rows than this would be slow to move or to make again.
const MOST_ROWS: usize = 20_000_000;

/// What some workers have room for.
#[derive(Debug, Clone, Copy)]
pub struct WorkerRoom {
    /// The tasks that can run at once.
    pub slots: usize,
    /// The bytes for each of those.
    pub per_slot: usize,
    /// The bytes for a task that has a worker to itself.
    pub per_worker: usize,
}

/// A record, and the workers that are to fit it.
#[derive(Debug)]
pub struct Plan {
    /// The record.
    pub survey: Survey,
    options: FitOptions,
    room: WorkerRoom,
    needs_choices: bool,
}

impl Session {
    /// Tells what a record is, and plans its fit.
    #[doc(hidden)]
    pub fn plan(&self, survey: Survey, options: FitOptions, room: WorkerRoom) -> Result<Plan> {
        let description = &survey.agreement.description;
        options.check(description)?;
        self.announce_description(crate::describe::data(description), description);
        let needs_choices =
            options.params(self).needs_choices() || options.lags.is_none() || options.harmonics.is_none();
        Ok(Plan { survey, options, room, needs_choices })
    }
}

impl Plan {
    fn rows(&self) -> usize {
        self.survey.agreement.description.sample_count()
    }

    /// The longest lag that the fit may take.
    fn lags(&self) -> usize {
        self.options.lags.unwrap_or(self.survey.agreement.description.is_series().into())
    }

    fn affordable(&self) -> usize {
        self.room.per_worker / FITTING_BYTES
    }

    /// Whether one worker could fit the whole record.
    pub fn suits_one_worker(&self) -> bool {
        self.rows() <= self.affordable()
    }

    /// Whether one should, because the exact solver is wanted or a subsample would be the whole record anyway.
    pub fn is_for_one_worker(&self) -> bool {
        let most = match (self.needs_choices, self.options.predictor) {
            (false, _) => FEW_SAMPLES,
            (true, false) => CHOOSING_SAMPLES,
            (true, true) => PREDICTOR_SAMPLES,
        };
        self.options.solver == Solver::Exact || self.rows() <= most && self.suits_one_worker()
    }

    /// Whether the values must be screened, transformed or have a regression taken out before they are partitioned.
    pub fn needs_preparation(&self) -> bool {
        !self.options.is_papers()
            || self.options.circular.is_some()
            || self.options.bounds.is_some()
            || self.options.cycles == Some(true)
            || self.options.transform.is_some()
            || self.options.trend
            || !self.survey.agreement.description.covariates().is_empty()
    }

    /// Every sample.
    pub fn everything(&self) -> PieceSelection {
        PieceSelection { keys: vec![i64::MIN..=i64::MAX], share: 1.0 }
    }

    /// Stretches with at least so many fields, at as many of their places as make about so many samples.
    fn subsample(&self, samples: usize, least_fields: usize, longest: usize) -> PieceSelection {
        let fields = &self.survey.fields;
        let shortest = 2 * self.lags().max(1);
        let affordable = (fields.len() as f64 * samples as f64 / self.rows() as f64) as usize;
        let chosen = stretches(
            fields.len(),
            affordable.max(least_fields).max(FEWEST.0 * shortest),
            longest.max(2 * shortest),
        );
        let rows: usize = chosen.iter().map(|&field| fields[field].1).sum();
        let runs = chosen.chunk_by(|a, b| a + 1 == *b);
        // Rounding to whole stretches is no reason to thin them.
        let share = samples as f64 / rows as f64;
        PieceSelection {
            keys: runs.map(|run| fields[run[0]].0..=fields[run[run.len() - 1]].0).collect(),
            share: if share < 0.8 { share } else { 1.0 },
        }
    }

    /// Many fields at some of their places, if there is anything to choose or prepare on them.
    pub fn choosing_sample(&self) -> Option<PieceSelection> {
        let samples = if self.needs_choices { CHOOSING_SAMPLES } else { PREDICTOR_SAMPLES };
        (self.needs_choices || self.needs_preparation())
            .then(|| self.subsample(samples.min(self.affordable()), CHOOSING_FIELDS, 0))
    }

    /// Some fields at all their places, as far as memory allows, since the predictor learns from near pairs.
    pub fn predictor_sample(&self) -> PieceSelection {
        let fewest = FEWEST.0 * FEWEST.1 * self.rows() / self.survey.fields.len();
        self.subsample(PREDICTOR_SAMPLES.max(fewest).min(self.affordable()), 0, stretches::LENGTH)
    }

    /// The keys that each partition owns, and what it holds. There is one for each slot, or more if memory is short.
    pub fn partitions(&self) -> Vec<(RangeInclusive<i64>, PieceSelection)> {
        let bytes = JOINING_BYTES.0 * self.rows() + JOINING_BYTES.1 * self.survey.places;
        let count = bytes
            .div_ceil(self.room.per_slot.max(1))
            .max(self.rows().div_ceil(MOST_ROWS))
            .next_multiple_of(self.room.slots.max(1));
        let mut starts = vec![i64::MIN];
        let mut before = 0;
        for &(key, rows) in &self.survey.fields {
            // A field goes where its middle row does.
            if before > 0
                && (before + rows / 2) as f64 >= starts.len() as f64 * self.rows() as f64 / count as f64
            {
                starts.push(key);
            }
            before += rows;
        }
        let ends = starts[1..].iter().map(|start| start - 1).chain([i64::MAX]);
        let reach = i64::try_from(self.lags()).unwrap_or(i64::MAX);
        let partition = |(&start, end): (&i64, i64)| {
            (start..=end, PieceSelection { keys: vec![start.saturating_sub(reach)..=end], share: 1.0 })
        };
        starts.iter().zip(ends).map(partition).collect()
    }
}
