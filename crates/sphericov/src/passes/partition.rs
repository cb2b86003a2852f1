//! Some consecutive fields of a record, and the passes over them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::census::Census;
use super::request::{Pass, Question, Update};
use super::sums::{Answer, Sums};
use crate::config::monitor::Monitor;
use crate::data::samples::Run;
use crate::moments::products::ProductCache;
use crate::{Error, Result, Samples};

/// A record as [`Partition`]s, wherever they are held. This is all that an engine such as Dask has to provide.
///
/// A `Vec<Partition>` is one, and so is a single partition, which is how a fit on one machine makes its passes. With the
/// `serde` feature everything that has to travel can be serialised, for another process of the same version.
///
/// ```
/// use sphericov::{Covariance, Matern, Partition, Partitions, Pass, Points, Result, Samples, Sums, Update};
///
/// struct Cluster(Vec<Partition>);
///
/// impl Partitions for Cluster {
///     fn sum(&self, pass: &Pass) -> Result<Sums> {
///         self.0.iter().try_fold(Sums::default(), |sums, part| sums.merge(part.sum(pass)?))
///     }
///
///     fn updated(&self, update: &Update) -> Result<Self> {
///         self.0.iter().map(|part| part.updated(update)).collect::<Result<_>>().map(Self)
///     }
/// }
///
/// // Forty steps of ±z. For lag 1, each partition also holds the step before its own.
/// let places = Points::fibonacci(400);
/// let partition = |first: i64, last: i64| {
///     let mut samples = Samples::series(2)?;
///     for (step, place) in (0..40).cycle().zip(places.iter()).filter(|(step, _)| (first - 1..=last).contains(step)) {
///         samples.push(step, place, if step % 2 == 0 { place[2] } else { -place[2] })?;
///     }
///     Result::Ok(Partition::new(samples.build()?, first..=last))
/// };
/// let cluster = Cluster(vec![partition(0, 24)?, partition(25, 39)?]);
///
/// let params = Covariance::params(Matern::new(2.5, 1.5)?).penalty(0.01).mean_penalty(10.0).lags(1);
/// let fit = params.fit_partitions(&cluster, None)?;
/// assert!((fit.lag(1)?.at([0.0, 0.0, 1.0], [0.0, 0.0, 1.0])? + 1.0).abs() < 0.1);
/// # Ok::<(), sphericov::Error>(())
/// ```
pub trait Partitions: Sized + Sync {
    /// The merged sums of every partition, each counted once.
    ///
    /// # Errors
    /// Those of a partition, or [`Error::Partitions`] for a failure of the engine.
    fn sum(&self, pass: &Pass) -> Result<Sums>;

    /// New partitions, each an old one with the update made. The old ones stay as they are.
    ///
    /// # Errors
    /// As [`Partitions::sum`].
    fn updated(&self, update: &Update) -> Result<Self>;
}

/// The fields of a record whose keys lie in one range, with the earlier steps that their lags reach.
///
/// A pair of samples belongs to the partition that owns its later field, so each counts once. A fit fails if ranges
/// overlap, or if a partition lacks an earlier step that it needs. [`Partitions`] has an example.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Partition {
    samples: Option<Samples>,
    own: RangeInclusive<i64>,
    memory: usize,
    caching: bool,
    #[cfg_attr(feature = "serde", serde(skip))]
    cache: Arc<ProductCache>,
    #[cfg_attr(feature = "serde", serde(skip))]
    monitor: Monitor,
}

impl Partition {
    /// Owns the fields with these keys, each of which must be whole. Earlier fields serve the lags, and later ones are
    /// dropped. It may have no samples.
    pub fn new(samples: impl Into<Option<Samples>>, own: RangeInclusive<i64>) -> Self {
        let is_kept = |run: &Run| run.key <= *own.end();
        let cut = |samples: Samples| match samples.runs.iter().all(is_kept) {
            true => samples,
            false => samples.subset(
                samples.runs.iter().filter(|run| is_kept(run)).cloned(),
                |_| true,
                &samples.values,
            ),
        };
        let samples = samples
            .into()
            .map(Samples::without_covariates)
            .map(cut)
            .filter(|samples| !samples.runs.is_empty());
        Self {
            samples,
            own,
            memory: usize::MAX,
            caching: true,
            cache: Arc::default(),
            monitor: Monitor::default(),
        }
    }

    /// All the fields, with a monitor that hears of each pass as it goes.
    pub(crate) fn whole(samples: Samples, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..Self::new(samples, i64::MIN..=i64::MAX) }
    }

    /// Sets the bytes of tables with which a pass may save work, within those that the fit's own limit leaves.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Sets whether those tables are kept from one pass to the next, as they are by default.
    pub fn caching(self, caching: bool) -> Self {
        Self { caching, cache: Arc::default(), ..self }
    }

    /// About the bytes that its samples take.
    pub fn size_in_bytes(&self) -> usize {
        let size = |samples: &Samples| 12 * samples.sample_count() + 8 * samples.places.coordinates().len();
        self.samples.as_ref().map_or(0, size)
    }

    /// This partition and the next as one. Fewer and larger partitions share more work.
    ///
    /// # Errors
    /// Unless the keys of `next` start where these end, on the same sphere.
    pub fn join(mut self, next: &Self) -> Result<Self> {
        if self.own.end().checked_add(1) != Some(*next.own.start()) {
            return Err(Error::Partitions(
                "only partitions whose keys follow each other can be joined".into(),
            ));
        }
        match (&mut self.samples, &next.samples) {
            (Some(samples), Some(later)) => samples.append(later)?,
            (samples @ None, later) => samples.clone_from(later),
            (Some(_), None) => {}
        }
        Ok(Self { own: *self.own.start()..=*next.own.end(), cache: Arc::default(), ..self })
    }
}

impl Partitions for Partition {
    fn sum(&self, pass: &Pass) -> Result<Sums> {
        let first = *self.own.start();
        let Some(samples) = self.samples.as_ref().filter(|samples| !samples.runs_from(first).is_empty())
        else {
            return Ok(Sums::default());
        };
        let own = samples.runs_from(first);
        Ok(Sums(match &pass.0 {
            &Question::Census { lags, terms } => {
                Answer::Census(Census::new(samples, first, lags, terms)?.into())
            }
            Question::MeanByPlace(question) => Answer::Places(question.answer(samples, own)?),
            Question::MeanOnBasis(question) => Answer::Numbers(question.answer(samples, own)?),
            Question::MeanOnNetwork(question) => Answer::Numbers(question.answer(samples, own)?),
            Question::Likelihood(question) => {
                Answer::Numbers(question.answer(&samples.data(&samples.values)?, first)?)
            }
            Question::Product(request) => {
                let room = request.room_within(self.memory as f64 / 8.0, samples.places.len());
                let cache = self.caching.then_some(&*self.cache);
                request
                    .answer(samples, first, room, cache, &self.monitor)?
                    .map_or(Answer::Nothing, Answer::Numbers)
            }
        }))
    }

    fn updated(&self, update: &Update) -> Result<Self> {
        let change = |all: &Samples| {
            let mut samples = all.clone();
            if let Some(centre) = &update.centre {
                samples.values = centre.residuals(&samples)?;
            }
            samples.values.iter_mut().for_each(|value| *value /= update.unit);
            Result::Ok(samples)
        };
        let samples = self.samples.as_ref().map(change).transpose()?;
        Ok(Self {
            samples,
            own: self.own.clone(),
            cache: Arc::default(),
            monitor: self.monitor.clone(),
            ..*self
        })
    }
}

impl Partitions for Vec<Partition> {
    fn sum(&self, pass: &Pass) -> Result<Sums> {
        self.iter().try_fold(Sums::default(), |sums, partition| sums.merge(partition.sum(pass)?))
    }

    fn updated(&self, update: &Update) -> Result<Self> {
        self.iter().map(|partition| partition.updated(update)).collect()
    }
}
