//! The low-rank product for fields that share their places, at a cost that does not depend on how many there are.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense::{self, add_product, set_product};

use super::design::PairDesign;
use super::pairs::{PairBlock, Pairs};

/// Places along one side of a tile of pairs, which then fits in the cache.
const TILE: usize = 192;

/// The total weight of the pairs with a later sample at each row's place and an earlier one at each column's.
fn weights<'a>(pairs: &'a Pairs) -> MatRef<'a, f64> {
    if pairs.place_weights.get().is_none() {
        let place = &pairs.samples.place;
        let size = pairs.samples.places.len();
        let mut weights = Mat::zeros(size, size);
        for blocks in pairs.blocks.chunks(256) {
            let [mut later, mut earlier] = [(); 2].map(|()| Mat::zeros(size, blocks.len()));
            for (b, block) in blocks.iter().enumerate() {
                place[block.later.clone()].iter().for_each(|&p| later[(p as usize, b)] += block.weight);
                place[block.earlier.clone()].iter().for_each(|&p| earlier[(p as usize, b)] += 1.0);
                if pairs.lag == 0 {
                    place[block.later.clone()]
                        .iter()
                        .for_each(|&p| weights[(p as usize, p as usize)] -= block.weight);
                }
            }
            dense::add_product_parallel(weights.as_mut(), 1.0, later.as_ref(), earlier.transpose());
        }
        // Not `get_or_init`: a thread that steals other work inside it could wait on itself.
        let _ = pairs.place_weights.set(weights);
    }
    pairs.place_weights.wait().as_ref()
}

fn table<'a>(design: &'a PairDesign) -> MatRef<'a, f64> {
    design.features.table.as_ref().expect("pooling is only chosen when the features are kept").view()
}

fn tiles(size: usize) -> Vec<std::ops::Range<usize>> {
    let count = size.div_ceil(TILE);
    (0..count).map(|i| i * size / count..(i + 1) * size / count).collect()
}

pub(super) fn apply(design: &PairDesign, packed: &[f64]) -> Vec<f64> {
    let x = table(design);
    let weights = weights(design.pairs);
    let width = design.cross.width;
    let tiles = tiles(x.ncols());
    let lead = x.subrows(0, width);
    let project = |half: &Mat<f64>| {
        tiles.par_iter().map(|tile| design.project(half, x.get(.., tile.clone()))).collect()
    };
    let u: Vec<Vec<Mat<f64>>> = design.lift(packed).iter().map(project).collect();
    design.sum(tiles.len(), |own, sums| {
        let columns = tiles[own].clone();
        for (half, sum) in sums.iter_mut().enumerate() {
            let weights = if half + 1 == u.len() { weights } else { weights.transpose() };
            let mut v = Mat::zeros(width, columns.len());
            let mut entries = Mat::zeros(TILE, columns.len());
            // V = X·(weights ∘ XᵀSX), one tile of far places at a time.
            for (far, rows) in tiles.iter().enumerate() {
                let far_lead = lead.get(.., rows.clone());
                let height = rows.len();
                set_product(entries.subrows_mut(0, height), 1.0, far_lead.transpose(), u[half][own].as_ref());
                add_product(
                    entries.subrows_mut(0, height),
                    1.0,
                    u[u.len() - 1 - half][far].transpose(),
                    lead.get(.., columns.clone()),
                );
                faer::zip!(entries.subrows_mut(0, height), weights.get(rows.clone(), columns.clone()))
                    .for_each(|faer::unzip!(entry, weight)| *entry *= weight);
                add_product(v.as_mut(), 1.0, far_lead, entries.subrows(0, height));
            }
            design.collect(sum.as_mut(), x.get(.., columns.clone()), v.as_ref());
        }
    })
}

pub(super) fn loads(design: &PairDesign, values: &[f64]) -> Vec<f64> {
    let x = table(design);
    let place = &design.pairs.samples.place;
    let width = design.cross.width;
    let lead = x.subrows(0, width);
    let mut v = vec![Mat::zeros(width, x.ncols()); design.cross.halves];
    for blocks in design.pairs.blocks.chunks(256) {
        let mut sums = [(); 2].map(|()| Mat::zeros(x.ncols(), blocks.len()));
        for (b, PairBlock { later, earlier, weight }) in blocks.iter().enumerate() {
            later.clone().for_each(|i| sums[0][(place[i] as usize, b)] += weight * values[i]);
            earlier.clone().for_each(|i| sums[1][(place[i] as usize, b)] += values[i]);
        }
        for (half, v) in v.iter_mut().enumerate() {
            let moments = dense::product(lead, sums[1 - half].as_ref());
            dense::add_product_parallel(v.as_mut(), 1.0, moments.as_ref(), sums[half].transpose());
        }
    }
    // The outer products above include each sample's square, which is no pair.
    if design.pairs.lag == 0 {
        let mut squares = vec![0.0; x.ncols()];
        for block in &design.pairs.blocks {
            block
                .later
                .clone()
                .for_each(|i| squares[place[i] as usize] += block.weight * values[i] * values[i]);
        }
        v[0] -= Mat::from_fn(width, x.ncols(), |a, p| squares[p] * lead[(a, p)]);
    }
    let tiles = tiles(x.ncols());
    design.sum(tiles.len(), |tile, sums| {
        for (sum, v) in sums.iter_mut().zip(&v) {
            design.collect(sum.as_mut(), x.get(.., tiles[tile].clone()), v.get(.., tiles[tile].clone()));
        }
    })
}
