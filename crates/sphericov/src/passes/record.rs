//! Partitions as the second moments' solvers see them.

use super::census::Census;
use super::partition::{Partition, Partitions};
use super::request::{Pass, Question};
use crate::config::monitor::Monitor;
use crate::moments::equations::{Record, RecordSum};
use crate::moments::pairs::Pairs;
use crate::{Result, Samples};

fn sum(partitions: &impl Partitions) -> RecordSum<'_> {
    Box::new(|request, length| partitions.sum(&Pass(Question::Product(request)))?.numbers(length))
}

/// The record of partitions with this census.
pub(crate) fn of_partitions<'a>(partitions: &'a impl Partitions, census: &'a Census) -> Record<'a> {
    Record {
        places: census.sketch.places(),
        weights: census.sketch.weights(),
        fields: census.fields,
        longest_field: census.longest_field,
        blocks: census.blocks.clone(),
        sum: sum(partitions),
    }
}

/// Does some work on samples with other values, as the record of a single partition.
pub(crate) fn with_whole<T>(
    samples: &Samples,
    values: &[f64],
    lags: usize,
    monitor: &Monitor,
    work: impl FnOnce(&Record) -> Result<T>,
) -> Result<T> {
    let whole = Partition::whole(samples.subset(samples.runs.iter().cloned(), |_| true, values), monitor);
    work(&Record {
        places: &samples.places,
        weights: samples.place_weights(),
        fields: samples.runs.len(),
        longest_field: samples.runs.iter().map(|run| run.rows.len()).max().unwrap_or(0),
        blocks: (0..=lags).map(|lag| Pairs::ending_from(samples, lag, i64::MIN).block_count()).collect(),
        sum: sum(&whole),
    })
}
