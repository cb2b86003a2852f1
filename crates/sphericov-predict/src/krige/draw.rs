//! Sequential simulation of the prediction errors, within a field and from one field to the next.
//!
//! A draw is the prediction plus its standard deviation times a standardised error. The errors are drawn block by
//! block from the smooth law, given that they are zero at the samples and given the errors drawn so far. They go from
//! coarse to fine, so that a piece is drawn among earlier errors on all sides, and its edges do not show.

use std::collections::HashMap;
use std::mem::replace;

use faer::Mat;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::Neighbours;
use sphere_gp::internal::{Block, Law, Layer, NEVER, Source, gather};
use sphericov::Result;
use sphericov::internal::{hash_words, shuffled};

use super::given::Given;
use crate::Targets;

/// Targets are drawn in one piece up to this many, and otherwise in pieces of `PIECE`.
const WHOLE: usize = 600;
const PIECE: usize = 64;
/// The errors already drawn that a piece is conditioned on: in its own field, and in each of the last two.
const DRAWN: [usize; 3] = [48, 48, 16];
/// Each target also follows this many of its own nearest, which hold the rim of its piece.
const OWN: [usize; 3] = [4, 1, 1];
/// The coarsest level of a cell has at most this many targets, and each level has this many times those of the last.
const COARSEST: usize = 32;
const GROWTH: usize = 4;
/// Pieces whose factors are held at once.
const BATCH: usize = 64;
/// Sites may coincide, so each gets this share of its variance as noise.
const JITTER: f64 = 1e-9;

/// The standardised errors of the last fields that were drawn, latest first.
#[derive(Debug, Clone)]
pub(crate) struct Chain {
    pub count: usize,
    seed: u64,
    /// How many maps have been drawn of each field.
    maps: HashMap<i64, u64>,
    past: Vec<(i64, Layer, Mat<f64>)>,
}

impl Chain {
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed, maps: HashMap::new(), past: Vec::new() }
    }

    /// The random numbers of each draw, for one more map of a field. No two maps share any.
    pub fn streams(&mut self, key: i64) -> Vec<ChaCha8Rng> {
        let earlier = *self.maps.entry(key).and_modify(|count| *count += 1).or_insert(0);
        let seed = if earlier == 0 { self.seed } else { hash_words([self.seed, earlier]) };
        let stream = |draw: usize| {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            rng.set_stream(key as u64);
            rng.set_word_pos((draw as u128) << 36);
            rng
        };
        (0..self.count).map(stream).collect()
    }
}

/// The factor L of the correlation of the drawn errors and then the targets, given the samples.
struct Piece<'a> {
    targets: &'a [usize],
    /// Each with its position in the chain, where 0 is this field.
    drawn: Vec<(usize, Vec<usize>)>,
    lower: Mat<f64>,
}

/// The cells' targets, which are in spatial order, as pieces in the order in which they are drawn.
fn pieces<'a>(cells: &[Block<'a>], size: usize) -> Vec<Block<'a>> {
    let mut all = Vec::new();
    for Block { targets, sources } in cells {
        let mut stride = 1;
        while targets.len() > size && targets.len() > COARSEST * stride {
            stride *= GROWTH;
        }
        let mut is_taken = vec![false; targets.len()];
        for level in 0..=stride.ilog(GROWTH) {
            let new = (0..targets.len()).step_by(stride / GROWTH.pow(level));
            let new: Vec<usize> =
                new.filter(|&i| !replace(&mut is_taken[i], true)).map(|i| targets[i]).collect();
            all.extend(
                new.chunks(size)
                    .map(|own| (level, Block { targets: own.to_vec(), sources: sources.clone() })),
            );
        }
    }
    // In a random order the first pieces of a level are far apart, and carry its large scales.
    let mut all: Vec<_> = shuffled(all.len(), 0).into_iter().zip(all).collect();
    all.sort_by_key(|(turn, (level, _))| (*level, *turn));
    all.into_iter().map(|(_, (_, piece))| piece).collect()
}

impl Given<'_> {
    fn piece<'a>(
        &self,
        block: &'a Block,
        layers: &[(f64, &Layer)],
        is_drawn: impl Fn(usize) -> bool + Copy,
    ) -> Result<Piece<'a>> {
        let wanted = layers[0].1;
        let middle = &wanted.points[block.targets[block.targets.len() / 2]];
        let mut sources = block.sources.clone();
        let given: usize = sources.iter().map(|source| source.members.len()).sum();
        let mut drawn = Vec::new();
        for (position, &(lag, layer)) in layers.iter().enumerate() {
            let accept = |i: usize| position > 0 || is_drawn(i);
            let mut members = layer.nearest(middle, DRAWN[position].max(block.targets.len()), accept);
            for &target in &block.targets {
                let mut own = layer.nearest(&wanted.points[target], OWN[position], accept);
                own.retain(|site| !members.contains(site));
                members.extend(own);
            }
            layer.widen(middle, &mut members, accept);
            drawn.push((position, members.clone()));
            sources.push(Source { layer, lag, members });
        }
        sources.push(Source { layer: wanted, lag: 0.0, members: block.targets.clone() });
        let table = self.view.process.law.table(&gather(self.view.no_sites(), &sources).0);
        let mut covariance = self.view.process.law.lower(&table, table.len(), given);
        (given..table.len())
            .for_each(|i| covariance[(i, i)] += JITTER * covariance[(i, i)] + f64::MIN_POSITIVE);
        // Cells differ a little in the variance that they leave, so only the correlations are theirs.
        let mut lower = dense::cholesky(covariance.as_ref())?.get(given.., given..).to_owned();
        for mut row in lower.row_iter_mut() {
            let size = row.as_ref().norm_l2();
            row /= size;
        }
        Ok(Piece { targets: &block.targets, drawn, lower })
    }

    /// Draws of the prepared values, a column each.
    pub fn draw(&self, targets: &Targets, chain: &mut Chain) -> Result<Mat<f64>> {
        let wanted = self.wanted(targets)?;
        let key = targets.field;
        let layer = &wanted.layer;
        let pools = self.pools(key, self.window(key))?;
        let planner = self.planner(key, &pools)?;
        let blocks =
            planner.map(layer, Neighbours::new(targets.points).spatial_order().to_vec(), &|block| block);
        let pieces = pieces(&blocks, if layer.len() <= WHOLE { WHOLE } else { PIECE });
        let mut turn = vec![0; layer.len()];
        for (position, piece) in pieces.iter().enumerate() {
            piece.targets.iter().for_each(|&i| turn[i] = position);
        }

        let mut streams = chain.streams(key);
        let lag = |position: usize, past: i64| {
            if self.view.process.lags || past == key {
                (past as f64 - key as f64).clamp(-NEVER, NEVER)
            } else {
                -NEVER * position as f64
            }
        };
        let past = chain.past.iter().enumerate().map(|(i, (past, layer, _))| (lag(i + 1, *past), layer));
        let layers: Vec<(f64, &Layer)> = std::iter::once((0.0, layer)).chain(past).collect();
        let mut errors = Mat::zeros(layer.len(), chain.count);
        for (batch, members) in pieces.chunks(BATCH).enumerate() {
            let factor = |(i, piece)| self.piece(piece, &layers, |site| turn[site] < batch * BATCH + i);
            for Piece { targets, drawn, lower } in
                members.par_iter().enumerate().map(factor).collect::<Result<Vec<_>>>()?
            {
                // With e = L·z, the drawn errors fix the first entries of z, and the rest are new.
                let known: Vec<(usize, usize)> = drawn
                    .iter()
                    .flat_map(|(position, members)| members.iter().map(|&i| (*position, i)))
                    .collect();
                let mut white = Mat::from_fn(lower.nrows(), chain.count, |i, j| match known.get(i) {
                    Some(&(0, site)) => errors[(site, j)],
                    Some(&(position, site)) => chain.past[position - 1].2[(site, j)],
                    None => StandardNormal.sample(&mut streams[j]),
                });
                dense::solve_lower(lower.get(..known.len(), ..known.len()), white.get_mut(..known.len(), ..));
                let new = dense::product(lower.get(known.len().., ..), white.as_ref());
                targets
                    .iter()
                    .enumerate()
                    .for_each(|(i, &target)| errors.row_mut(target).copy_from(new.row(i)));
            }
        }
        let found = self.calibrated(key, &wanted)?;
        let draws =
            Mat::from_fn(layer.len(), chain.count, |i, j| found[i].0.mean + found[i].0.sd * errors[(i, j)]);
        chain.past.truncate(DRAWN.len() - 2);
        chain.past.insert(0, (key, wanted.layer, errors));
        Ok(draws)
    }
}
