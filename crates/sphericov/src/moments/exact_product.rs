//! The product with the kernel matrix over pairs, which is never formed.
//!
//! With J the kernel matrix of the samples and B the block matrix of coefficients, it is the blocks of J B J.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense::{add_product, add_scaled, set_product};
use sph_operators::Kernel;
use sphere_core::Points;
use sprs::CsMat;

use super::pairs::{PairBlock, Pairs};
use crate::basis::kernel::Tile;

/// A vector over pairs, as a matrix for each block.
pub(super) fn blocks_of<'a>(pairs: &Pairs, mut vector: &'a [f64]) -> Vec<MatRef<'a, f64>> {
    let take = |block: &PairBlock| {
        let own;
        (own, vector) = vector.split_at(block.size());
        MatRef::from_column_major_slice(own, block.later.len(), block.earlier.len())
    };
    pairs.blocks.iter().map(take).collect()
}

/// J B J with J made tile by tile, where B's blocks are `entries` times the roots of their weights.
pub(super) fn dense(kernel: &Kernel, pairs: &Pairs, entries: &[MatRef<f64>]) -> Vec<Mat<f64>> {
    let groups: Vec<BlockGroup> =
        pairs.chunks(192).into_iter().map(|range| BlockGroup::new(pairs, range)).collect();
    let group_product = |own: &BlockGroup| {
        let mut out: Vec<Mat<f64>> =
            own.spans.iter().map(|[later, earlier]| Mat::zeros(later.len(), earlier.len())).collect();
        let mut tiles = [(); 2].map(|()| Tile::new(kernel, &own.points[0], &own.points[0].select([])));
        let sides = 1 + usize::from(pairs.lag > 0);
        let mut half_way = Mat::zeros(0, 0);
        for far in &groups {
            (0..sides).for_each(|side| tiles[side].refill(kernel, &own.points[side], &far.points[side]));
            let later = tiles[0].view();
            let earlier = tiles[sides - 1].view();
            half_way.resize_with(later.nrows(), earlier.ncols(), |_, _| 0.0);
            for (index, [rows, columns]) in far.blocks.clone().zip(&far.spans) {
                let root = pairs.blocks[index].weight.sqrt();
                set_product(
                    half_way.get_mut(.., columns.clone()),
                    root,
                    later.get(.., rows.clone()),
                    entries[index],
                );
            }
            for (out, [rows, columns]) in out.iter_mut().zip(&own.spans) {
                add_product(
                    out.rb_mut(),
                    1.0,
                    half_way.get(rows.clone(), ..),
                    earlier.get(columns.clone(), ..).transpose(),
                );
            }
        }
        out
    };
    groups.par_iter().with_max_len(1).flat_map_iter(group_product).collect()
}

/// A run of blocks, with the places of their later and earlier samples.
struct BlockGroup {
    blocks: Range<usize>,
    points: [Points; 2],
    /// Where each block's samples lie in `points`.
    spans: Vec<[Range<usize>; 2]>,
}

impl BlockGroup {
    fn new(pairs: &Pairs, blocks: Range<usize>) -> Self {
        let samples = pairs.samples;
        let mut places = [Vec::new(), Vec::new()];
        let span = |block: &PairBlock| {
            [(0, &block.later), (1, &block.earlier)].map(|(side, rows)| {
                places[side].extend(samples.place[rows.clone()].iter().map(|&place| place as usize));
                places[side].len() - rows.len()..places[side].len()
            })
        };
        let spans = pairs.blocks[blocks.clone()].iter().map(span).collect();
        Self { blocks, points: places.map(|places| samples.places.select(places)), spans }
    }
}

/// The same for a sparse J over all samples, at a cost of its entries times the samples in a field.
pub(super) fn sparse(gram: &CsMat<f64>, pairs: &Pairs, entries: &[MatRef<f64>]) -> Vec<Mat<f64>> {
    // For each sample, where its row of B starts and what that row holds.
    let mut rows_of_b: Vec<(usize, Vec<f64>)> = vec![(0, Vec::new()); gram.rows()];
    for (block, entries) in pairs.blocks.iter().zip(entries) {
        for (sample, row) in block.later.clone().zip(entries.row_iter()) {
            rows_of_b[sample] = (block.earlier.start, row.iter().map(|x| x * block.weight.sqrt()).collect());
        }
    }
    let row = |sample: usize| gram.outer_view(sample).expect("the matrix has a row for every sample");
    let block_product = |half_way: &mut Vec<f64>, block: &PairBlock| {
        let mut out = Mat::zeros(block.later.len(), block.earlier.len());
        for (j, later) in block.later.clone().enumerate() {
            half_way.fill(0.0);
            for (sample, &value) in row(later).iter() {
                add_scaled(&mut half_way[rows_of_b[sample].0..], value, &rows_of_b[sample].1);
            }
            for (k, earlier) in block.earlier.clone().enumerate() {
                out[(j, k)] = row(earlier).iter().map(|(sample, value)| value * half_way[sample]).sum();
            }
        }
        out
    };
    pairs.blocks.par_iter().map_init(|| vec![0.0; gram.rows()], block_product).collect()
}
