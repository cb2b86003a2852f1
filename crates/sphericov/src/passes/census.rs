//! The first pass: how many fields, pairs and places there are, and the size of the values.

use std::ops::RangeInclusive;

use rkhs_solve::dense;

use super::sketch::Sketch;
use crate::error::check_dimension;
use crate::mean::wave::wave_products;
use crate::moments::pairs::Pairs;
use crate::{Error, Result, Samples};

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Census {
    pub is_series: bool,
    pub fields: usize,
    pub samples: usize,
    pub longest_field: usize,
    /// The sums over fields of 1/r, of the mean value, and of the mean square.
    sums: [f64; 3],
    /// The least and the largest value.
    range: [f64; 2],
    /// The number of blocks at each lag.
    pub blocks: Vec<usize>,
    pub wave_products: Vec<f64>,
    pub sketch: Sketch,
    edges: Vec<Edges>,
}

/// What shows that one partition fits beside the others.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Edges {
    /// The keys of its first and last own fields.
    first: i64,
    last: i64,
    /// Its own keys that later partitions may need, and the earlier ones that it has.
    lent: Vec<i64>,
    borrowed: Vec<i64>,
}

impl Census {
    /// Of the fields from the key `first` on, of which there must be one, for these lags and terms of the mean.
    pub fn new(samples: &Samples, first: i64, lags: usize, terms: usize) -> Result<Self> {
        let own = samples.runs_from(first);
        let mut sums = [0.0; 3];
        let mut range = [f64::INFINITY, f64::NEG_INFINITY];
        for values in own.iter().map(|run| &samples.values[run.rows.clone()]) {
            let field = [1.0, values.iter().sum(), dense::dot(values, values)];
            dense::add_scaled(&mut sums, 1.0 / values.len() as f64, &field);
            range = values.iter().fold(range, |[low, high], &x| [low.min(x), high.max(x)]);
        }
        let keys = |keys: std::ops::Range<i64>| {
            samples.runs.iter().map(|run| run.key).filter(|key| keys.contains(key)).collect()
        };
        let first = own[0].key;
        let last = own[own.len() - 1].key;
        let reach = lags as i64;
        Ok(Self {
            is_series: samples.is_series(),
            fields: own.len(),
            samples: own.iter().map(|run| run.rows.len()).sum(),
            longest_field: own.iter().map(|run| run.rows.len()).max().unwrap_or(0),
            sums,
            range,
            blocks: (0..=lags).map(|lag| Pairs::ending_from(samples, lag, first).block_count()).collect(),
            wave_products: wave_products(terms, own.iter().map(|run| run.season))?,
            sketch: Sketch::new(&samples.places, &samples.field_shares(own)),
            edges: vec![Edges {
                first,
                last,
                lent: keys(first.max(last + 1 - reach)..last + 1),
                borrowed: keys(first - reach..first),
            }],
        })
    }

    pub fn merge(mut self, other: Self) -> Result<Self> {
        check_dimension(self.dimension(), other.dimension())?;
        if self.is_series != other.is_series {
            return Err(Error::Partitions("some partitions are time series, and others replicates".into()));
        } else if self.blocks.len() != other.blocks.len()
            || self.wave_products.len() != other.wave_products.len()
        {
            return Err(crate::error::different_passes());
        }
        self.fields += other.fields;
        self.samples += other.samples;
        self.longest_field = self.longest_field.max(other.longest_field);
        dense::add_scaled(&mut self.sums, 1.0, &other.sums);
        self.range = [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])];
        self.blocks.iter_mut().zip(other.blocks).for_each(|(own, other)| *own += other);
        dense::add_scaled(&mut self.wave_products, 1.0, &other.wave_products);
        self.edges.extend(other.edges);
        self.edges.sort_by_key(|edges| edges.first);
        Ok(Self { sketch: self.sketch.merge(&other.sketch)?, ..self })
    }

    /// Fails if a pair of samples would be counted twice, or not at all.
    pub fn check_edges(&self) -> Result<()> {
        let reach = self.blocks.len() as i64 - 1;
        let mut lent: Vec<i64> = Vec::new();
        let mut last = None;
        for edges in &self.edges {
            let first = edges.first;
            lent.retain(|&key| key >= first - reach);
            if last >= Some(first) {
                return Err(Error::Partitions(format!(
                    "field {first} lies within the keys of two partitions"
                )));
            } else if let Some(key) = lent.iter().find(|key| !edges.borrowed.contains(key)) {
                return Err(Error::Partitions(format!(
                    "the partition that starts at step {first} also needs step {key}, for the lags across its edge"
                )));
            }
            lent.extend(&edges.lent);
            last = Some(edges.last);
        }
        Ok(())
    }

    pub fn dimension(&self) -> usize {
        self.sketch.places().dimension()
    }

    /// From the first field's key to the last's.
    pub fn keys(&self) -> RangeInclusive<i64> {
        self.edges.first().map_or(0, |edges| edges.first)..=self.edges.last().map_or(0, |edges| edges.last)
    }

    /// As [`Samples::harmonic_count`].
    pub fn harmonic_count(&self) -> f64 {
        self.fields as f64 / self.sums[0]
    }

    pub fn mean(&self) -> f64 {
        self.sums[1] / self.fields as f64
    }

    pub fn mean_square(&self) -> f64 {
        self.sums[2] / self.fields as f64
    }

    /// The largest distance of a value from an offset, as a unit that keeps fourth powers in range.
    pub fn unit(&self, offset: f64) -> f64 {
        (self.range[1] - offset).max(offset - self.range[0]).max(1e-150)
    }
}
