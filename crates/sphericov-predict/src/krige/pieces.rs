//! The correlation of the prediction errors, in pieces that are each conditioned on those before.
//!
//! The errors follow the smooth law, given that they are zero at the samples. The pieces go from coarse to fine, so that
//! each lies among earlier ones on all sides, and its edges do not show.

use std::mem::replace;

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::Neighbours;
use sphere_gp::internal::{Law, Layer, LayerSites, Planner, TargetBlock, gather};
use sphericov::Result;
use sphericov::internal::shuffled;

use super::given::Given;

/// Targets are drawn in one piece up to this many, and otherwise in pieces of `PIECE`.
const WHOLE: usize = 600;
const PIECE: usize = 64;
/// The errors already drawn that a piece is conditioned on: in its own field, and in each of the last two.
pub(super) const DRAWN: [usize; 3] = [48, 48, 16];
/// Each target also follows this many of its own nearest, which hold the rim of its piece.
const OWN: [usize; 3] = [4, 1, 1];
/// The coarsest level of a cell has at most this many targets, and each level has this many times those of the last.
const COARSEST: usize = 32;
const GROWTH: usize = 4;
/// Pieces whose factors are held at once.
const BATCH: usize = 64;
/// Sites may coincide, so each gets this share of its variance as noise.
pub(super) const JITTER: f64 = 1e-9;

/// The factor L of the correlation of the drawn errors and then the targets, given the samples.
pub(super) struct DrawPiece<'a> {
    pub targets: &'a [usize],
    /// Each with its position in the chain, where 0 is this field.
    pub drawn: Vec<(usize, Vec<usize>)>,
    pub lower: Mat<f64>,
}

/// The cells' targets, which are in spatial order, as pieces in the order in which they are drawn.
fn pieces<'a>(cells: &[TargetBlock<'a>], size: usize) -> Vec<TargetBlock<'a>> {
    let mut all = Vec::new();
    for TargetBlock { targets, sources } in cells {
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
                    .map(|own| (level, TargetBlock { targets: own.to_vec(), sources: sources.clone() })),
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
        block: &'a TargetBlock,
        layers: &[(f64, &Layer)],
        is_drawn: impl Fn(usize) -> bool + Copy,
    ) -> Result<DrawPiece<'a>> {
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
            sources.push(LayerSites { layer, lag, members });
        }
        sources.push(LayerSites { layer: wanted, lag: 0.0, members: block.targets.clone() });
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
        Ok(DrawPiece { targets: &block.targets, drawn, lower })
    }

    /// Hands on the pieces of the first of some layers, in their order or backwards. Each other layer has its lag.
    pub(super) fn for_each_piece(
        &self,
        planner: &Planner,
        layers: &[(f64, &Layer)],
        is_backwards: bool,
        mut take: impl FnMut(DrawPiece),
    ) -> Result<()> {
        let layer = layers[0].1;
        let blocks =
            planner.map(layer, Neighbours::new(&layer.points).spatial_order().to_vec(), &|block| block);
        let pieces = pieces(&blocks, if layer.len() <= WHOLE { WHOLE } else { PIECE });
        let mut turn = vec![0; layer.len()];
        for (position, piece) in pieces.iter().enumerate() {
            piece.targets.iter().for_each(|&i| turn[i] = position);
        }
        let mut order = Vec::from_iter(0..pieces.len());
        if is_backwards {
            order.reverse();
        }
        for batch in order.chunks(BATCH) {
            let factor = |&i: &usize| self.piece(&pieces[i], layers, |site| turn[site] < i);
            batch.par_iter().map(factor).collect::<Result<Vec<_>>>()?.into_iter().for_each(&mut take);
        }
        Ok(())
    }
}
