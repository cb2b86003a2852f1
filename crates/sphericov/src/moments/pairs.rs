//! Which products of samples a lag smooths, and with what weights.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use faer::Mat;

use crate::config::monitor::Monitor;
use crate::selection::folds::field_folds;
use crate::{Error, Folds, Result, Samples};

/// The products of one field's samples with those of the field `lag` steps earlier.
#[derive(Debug, Clone)]
pub(super) struct PairBlock {
    pub later: Range<usize>,
    pub earlier: Range<usize>,
    /// The weight of each product.
    pub weight: f64,
}

impl PairBlock {
    pub fn size(&self) -> usize {
        self.later.len() * self.earlier.len()
    }
}

/// One fold of the shuffled products, or all but that one.
#[derive(Debug, Clone, Copy)]
pub(super) struct PairMask {
    seed: u64,
    folds: usize,
    fold: usize,
    inside: bool,
}

impl PairMask {
    pub fn keeps(self, later: usize, earlier: usize) -> bool {
        let mix = |x: u64| (x ^ (x >> 31)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = mix(mix(mix(self.seed ^ ((later as u64) << 32) ^ earlier as u64)));
        ((hash >> 32) as usize % self.folds == self.fold) == self.inside
    }
}

pub(crate) type PlaceWeights = Arc<OnceLock<Mat<f64>>>;

pub(crate) struct Pairs<'a> {
    pub(super) samples: &'a Samples,
    pub(super) blocks: Vec<PairBlock>,
    /// At lag 0 a block pairs a field with itself, and leaves out the squares.
    pub(super) lag: usize,
    pub(super) mask: Option<PairMask>,
    /// The total weight on each pair of places, once it is needed.
    pub(super) place_weights: PlaceWeights,
    /// Told of progress within each pass over the pairs.
    pub(super) monitor: Option<&'a Monitor>,
}

/// Fails if a lag has no blocks.
pub(crate) fn check_blocks(count: usize, lag: usize) -> Result<()> {
    match (count, lag) {
        (0, 0) => Err(Error::NoPairs),
        (0, _) => Err(Error::NoPairsAtLag(lag)),
        _ => Ok(()),
    }
}

impl<'a> Pairs<'a> {
    /// All pairs at a lag, with weights that add up to 1.
    pub fn new(samples: &'a Samples, lag: usize) -> Result<Self> {
        let all = Self::ending_from(samples, lag, i64::MIN);
        check_blocks(all.blocks.len(), lag)?;
        Ok(all.with(all.blocks.iter(), 1.0 / all.blocks.len() as f64, None))
    }

    /// The pairs whose later field has the key `first` or more. The weights in each block add up to 1.
    pub fn ending_from(samples: &'a Samples, lag: usize, first: i64) -> Self {
        let block = |earlier: &crate::data::samples::Run| {
            let later = &samples.runs
                [samples.runs.binary_search_by_key(&(earlier.key + lag as i64), |run| run.key).ok()?];
            let count = later.rows.len() * (earlier.rows.len() - usize::from(lag == 0));
            (count > 0 && later.key >= first).then(|| PairBlock {
                later: later.rows.clone(),
                earlier: earlier.rows.clone(),
                weight: 1.0 / count as f64,
            })
        };
        let blocks: Vec<PairBlock> = samples.runs.iter().filter_map(block).collect();
        Self { samples, blocks, lag, mask: None, place_weights: Arc::default(), monitor: None }
    }

    fn with<'b>(
        &self,
        blocks: impl Iterator<Item = &'b PairBlock>,
        factor: f64,
        mask: Option<PairMask>,
    ) -> Self {
        let blocks =
            blocks.map(|block| PairBlock { weight: block.weight * factor, ..block.clone() }).collect();
        Self { blocks, mask, place_weights: Arc::default(), ..*self }
    }

    pub fn watched_by(self, monitor: &'a Monitor) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// The pairs that lie within a subset, of whose samples `before[i]` come before sample i. Nothing if there are none.
    pub(super) fn within(&self, subset: &'a Samples, before: &[usize]) -> Option<Self> {
        let moved = |rows: &Range<usize>| before[rows.start]..before[rows.end];
        let blocks = self.blocks.iter().map(|block| PairBlock {
            later: moved(&block.later),
            earlier: moved(&block.earlier),
            ..*block
        });
        let blocks: Vec<PairBlock> = blocks.filter(|block| self.count(block) > 0).collect();
        (!blocks.is_empty()).then(|| Self { samples: subset, blocks, place_weights: Arc::default(), ..*self })
    }

    /// The same pairs with weights that add up to 1.
    pub(super) fn normalized(self) -> Self {
        let total: f64 = self.blocks.iter().map(|block| block.weight * self.count(block) as f64).sum();
        self.with(self.blocks.iter(), 1.0 / total, self.mask)
    }

    fn count(&self, block: &PairBlock) -> usize {
        block.size() - if self.lag == 0 { block.later.len() } else { 0 }
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    /// Whether the minimiser is a symmetric function.
    pub(super) fn is_symmetric(&self) -> bool {
        self.lag == 0 && self.mask.is_none()
    }

    /// The number of entries in all blocks, squares included.
    pub(super) fn size(&self) -> usize {
        self.blocks.iter().map(PairBlock::size).sum()
    }

    /// Ranges of blocks with about `rows` samples on their later side.
    pub(super) fn chunks(&self, rows: usize) -> Vec<Range<usize>> {
        let (mut chunks, mut start, mut held) = (Vec::new(), 0, 0);
        for (i, block) in self.blocks.iter().enumerate() {
            held += block.later.len();
            if held >= rows || i + 1 == self.blocks.len() {
                chunks.push(start..i + 1);
                (start, held) = (i + 1, 0);
            }
        }
        chunks
    }

    /// The weighted sum of the squared products, or its expectation under a mask.
    pub(super) fn energy(&self, values: &[f64]) -> f64 {
        let power = |rows: &Range<usize>, k: i32| values[rows.clone()].iter().map(|x| x.powi(k)).sum::<f64>();
        let share = self
            .mask
            .map_or(1.0, |mask| (if mask.inside { 1 } else { mask.folds - 1 }) as f64 / mask.folds as f64);
        let squares = |block: &PairBlock| if self.lag == 0 { power(&block.later, 4) } else { 0.0 };
        self.blocks
            .iter()
            .map(|block| {
                share * block.weight * (power(&block.later, 2) * power(&block.earlier, 2) - squares(block))
            })
            .sum()
    }

    /// The training and test pairs of each fold. Training weights add up to 1, and so do all test weights together.
    pub(super) fn split(&self, folds: Folds, seed: u64) -> Vec<(Self, Self)> {
        let count = folds.count();
        if matches!(folds, Folds::Products(_)) || self.blocks.len() < 2 {
            let side = |fold, inside, factor| {
                self.with(self.blocks.iter(), factor, Some(PairMask { seed, folds: count, fold, inside }))
            };
            return (0..count)
                .map(|fold| (side(fold, false, count as f64 / (count - 1) as f64), side(fold, true, 1.0)))
                .collect();
        }
        let fold_of = field_folds(self.blocks.len(), count, self.samples.is_series(), seed);
        let split = |fold: usize| {
            let side = |inside: bool| {
                self.blocks
                    .iter()
                    .zip(&fold_of)
                    .filter(move |(_, f)| (**f == fold) == inside)
                    .map(|(block, _)| block)
            };
            // At a lag, blocks next to the held-out stretch share a field with it.
            let held: std::collections::HashSet<usize> =
                side(true).flat_map(|block| [block.later.start, block.earlier.start]).collect();
            let apart: Vec<&PairBlock> = side(false)
                .filter(|block| !held.contains(&block.later.start) && !held.contains(&block.earlier.start))
                .collect();
            let training = if 2 * apart.len() >= side(false).count() { apart } else { side(false).collect() };
            let factor = self.blocks.len() as f64 / training.len() as f64;
            (self.with(training.into_iter(), factor, None), self.with(side(true), 1.0, None))
        };
        (0..count.min(self.blocks.len())).map(split).collect()
    }
}
