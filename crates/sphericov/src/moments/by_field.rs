//! The low-rank product as a sum over fields, linear in the number of samples.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{ColRef, Mat, MatMut, MatRef, RowRef};
use rayon::prelude::*;
use rkhs_solve::dense::{add_product, set_product};

use super::design::{FeatureColumns, PairDesign, symmetrize};
use super::pairs::PairBlock;
use super::precision::Float;

/// Samples whose features are handled at once: wide enough for fast products, and small enough for the cache.
const CHUNK: usize = 192;

/// One side of one block: the leading features X of its samples, and U = Lᵀ X if there is an L.
#[derive(Clone, Copy)]
struct BlockSide<'a, T> {
    x: MatRef<'a, T>,
    u: MatRef<'a, T>,
}

/// The later and, unless S is symmetric, the earlier samples of a run of blocks.
struct BlockRun<'s, T: Float> {
    columns: Vec<FeatureColumns<'s, T>>,
    projected: Vec<Mat<T>>,
}

fn rows(block: &PairBlock, half: usize) -> Range<usize> {
    if half == 0 { block.later.clone() } else { block.earlier.clone() }
}

impl<'s, T: Float> BlockRun<'s, T> {
    fn new(
        design: &PairDesign<'s>,
        blocks: &[PairBlock],
        halves: Option<&[Mat<T>]>,
        leading: &Mat<T>,
    ) -> Self {
        let side = |half: usize| {
            let places = blocks.iter().flat_map(|block| &design.pairs.samples.place[rows(block, half)]);
            design.columns(places.map(|&place| place as usize), leading)
        };
        let columns: Vec<FeatureColumns<T>> = (0..design.cross.halves).map(side).collect();
        let project = |(half, columns): (usize, &FeatureColumns<T>)| match halves {
            Some(halves) => design.project(&halves[half], columns.all()),
            None => Mat::zeros(0, columns.all().ncols()),
        };
        Self { projected: columns.iter().enumerate().map(project).collect(), columns }
    }

    /// Each block's two sides, with the columns they take up.
    fn sides<'a>(
        &'a self,
        blocks: &'a [PairBlock],
    ) -> impl Iterator<Item = [(BlockSide<'a, T>, Range<usize>); 2]> {
        let mut next = [0; 2];
        blocks.iter().map(move |block| {
            [0, 1].map(|side| {
                let half = side % self.columns.len();
                let at = next[side]..next[side] + rows(block, side).len();
                next[side] = at.end;
                (
                    BlockSide {
                        x: self.columns[half].lead().get(.., at.clone()),
                        u: self.projected[half].get(.., at.clone()),
                    },
                    at,
                )
            })
        })
    }
}

/// Sums X Vᵀ, where `middle` adds to the V of a block's later side and, if it is given one, of its earlier side.
fn sweep<T: Float>(
    design: &PairDesign,
    packed: Option<&[f64]>,
    middle: impl Fn(usize, [BlockSide<T>; 2], MatMut<T>, Option<MatMut<T>>) + Sync,
) -> Vec<f64> {
    let halves = packed.map(|packed| design.lift(packed));
    let leading = design.leading();
    let chunks = design.pairs.chunks(CHUNK);
    design.sum(chunks.len(), |piece, sums| {
        let blocks = &design.pairs.blocks[chunks[piece].clone()];
        let chunk = BlockRun::new(design, blocks, halves.as_deref(), &leading);
        let mut v: Vec<Mat<T>> = chunk
            .columns
            .iter()
            .map(|columns| Mat::zeros(design.cross.width, columns.all().ncols()))
            .collect();
        for (index, [later, earlier]) in chunks[piece].clone().zip(chunk.sides(blocks)) {
            let (first, second) = v.split_at_mut(1);
            middle(
                index,
                [later.0, earlier.0],
                first[0].get_mut(.., later.1),
                second.first_mut().map(|v| v.get_mut(.., earlier.1)),
            );
        }
        for ((sum, columns), v) in sums.iter_mut().zip(&chunk.columns).zip(&v) {
            design.collect(sum.as_mut(), columns.all(), v.as_ref());
        }
    })
}

/// The function φᵀ S φ on a block's pairs.
fn evaluate<T: Float>(design: &PairDesign, [later, earlier]: [BlockSide<T>; 2], mut out: MatMut<T>) {
    // With S = L₁ + L₂ᵀ, X₁ᵀ S X₂ = U₁ᵀ X₂ + X₁ᵀ U₂.
    set_product(out.rb_mut(), T::of(1.0), later.u.transpose(), earlier.x);
    if design.pairs.is_symmetric() {
        symmetrize(out, T::of(1.0));
    } else {
        add_product(out, T::of(1.0), later.x.transpose(), earlier.u);
    }
}

/// Zeroes the entries of a block that are not among the pairs.
fn censor<T: Float>(design: &PairDesign, block: &PairBlock, mut entries: MatMut<T>) {
    if design.pairs.lag == 0 {
        entries.rb_mut().diagonal_mut().fill(T::of(0.0));
    }
    if let Some(mask) = design.pairs.mask {
        for (k, earlier) in block.earlier.clone().enumerate() {
            let dropped = block.later.clone().enumerate().filter(|&(_, later)| !mask.keeps(later, earlier));
            dropped.for_each(|(j, _)| entries[(j, k)] = T::of(0.0));
        }
    }
}

/// Adds to the V of both sides for a block with these entries.
fn add_images<T: Float>(
    entries: MatRef<T>,
    weight: T,
    [later, earlier]: [BlockSide<T>; 2],
    v: MatMut<T>,
    other: Option<MatMut<T>>,
) {
    add_product(v, weight, earlier.x, entries.transpose());
    if let Some(other) = other {
        add_product(other, weight, later.x, entries);
    }
}

/// Takes the squares out of a V that was made from the whole block.
fn remove_squares<T: Float>(mut v: MatMut<T>, x: MatRef<T>, square: impl Fn(usize) -> T) {
    for j in 0..v.ncols() {
        let square = square(j);
        faer::zip!(v.rb_mut().col_mut(j), x.col(j)).for_each(|faer::unzip!(v, x)| *v -= square * *x);
    }
}

/// Adds a block's part of H·S to its V, times a sign.
fn add_applied<T: Float>(
    design: &PairDesign,
    block: &PairBlock,
    sign: f64,
    sides: [BlockSide<T>; 2],
    v: MatMut<T>,
    other: Option<MatMut<T>>,
) {
    let (width, weight, [later, earlier]) = (design.cross.width, T::of(sign * block.weight), sides);
    // Through the pairs a block costs 4·r₁·r₂·width operations, and through Gram matrices 3·(r₁ + r₂)·width².
    if 4 * block.size() <= 3 * width * (block.later.len() + block.earlier.len())
        || design.pairs.mask.is_some()
    {
        let mut entries = Mat::zeros(block.later.len(), block.earlier.len());
        evaluate(design, sides, entries.as_mut());
        censor(design, block, entries.as_mut());
        return add_images(entries.as_ref(), weight, sides, v, other);
    }
    // A field with more samples than features is cheaper through its Gram matrices.
    // V = w·(X′X′ᵀ·U + X′U′ᵀ·X), where the primed side is the other one.
    for (own, far, mut v) in
        [Some((later, earlier, v)), other.map(|v| (earlier, later, v))].into_iter().flatten()
    {
        let mut gram = Mat::zeros(width, width);
        for (right, factor) in [(far.x, own.u), (far.u, own.x)] {
            set_product(gram.as_mut(), weight, far.x, right.transpose());
            add_product(v.rb_mut(), T::of(1.0), gram.as_ref(), factor);
        }
        if design.pairs.lag == 0 {
            remove_squares(v, own.x, |j| (weight + weight) * (own.u.col(j).transpose() * own.x.col(j)));
        }
    }
}

/// Adds a block's part of b to its V.
fn add_loads<T: Float>(
    design: &PairDesign,
    block: &PairBlock,
    values: &[f64],
    sides: [BlockSide<T>; 2],
    v: MatMut<T>,
    other: Option<MatMut<T>>,
) {
    let (weight, y) = (T::of(block.weight), [0, 1].map(|side| T::of_all(values[rows(block, side)].into())));
    if design.pairs.mask.is_some() {
        let mut entries = Mat::from_fn(y[0].len(), y[1].len(), |j, k| y[0][j] * y[1][k]);
        censor(design, block, entries.as_mut());
        return add_images(entries.as_ref(), weight, sides, v, other);
    }
    // The block of products is y₁·y₂ᵀ, so V₁ = w·(X₂y₂)·y₁ᵀ.
    for (own, mut v) in [Some(v), other].into_iter().flatten().enumerate() {
        let mut moment = Mat::zeros(design.cross.width, 1);
        set_product(moment.as_mut(), weight, sides[1 - own].x, ColRef::from_slice(&y[1 - own]).as_mat());
        add_product(v.rb_mut(), T::of(1.0), moment.as_ref(), RowRef::from_slice(&y[own]).as_mat());
        if design.pairs.lag == 0 {
            remove_squares(v, sides[own].x, |j| weight * y[own][j] * y[own][j]);
        }
    }
}

/// H·S.
pub(super) fn apply<T: Float>(design: &PairDesign, packed: &[f64]) -> Vec<f64> {
    sweep::<T>(design, Some(packed), |index, sides, v, other| {
        add_applied(design, &design.pairs.blocks[index], 1.0, sides, v, other)
    })
}

/// b − H·S in one sweep, or b with no S.
pub(super) fn residual<T: Float>(design: &PairDesign, values: &[f64], packed: Option<&[f64]>) -> Vec<f64> {
    sweep::<T>(design, packed, |index, sides, mut v, mut other| {
        let block = &design.pairs.blocks[index];
        if packed.is_some() {
            add_applied(design, block, -1.0, sides, v.rb_mut(), other.as_mut().map(ReborrowMut::rb_mut));
        }
        add_loads(design, block, values, sides, v, other);
    })
}

/// The function φᵀ S φ on all pairs, block after block by columns, times the root of their weights.
pub(super) fn to_pairs(design: &PairDesign, packed: &[f64]) -> Vec<f64> {
    let (halves, leading) = (design.lift::<f64>(packed), design.leading());
    let piece = |range: Range<usize>| {
        let blocks = &design.pairs.blocks[range];
        let chunk = BlockRun::new(design, blocks, Some(&halves), &leading);
        let mut values = Vec::new();
        for (block, [later, earlier]) in blocks.iter().zip(chunk.sides(blocks)) {
            let mut entries = Mat::zeros(block.later.len(), block.earlier.len());
            evaluate(design, [later.0, earlier.0], entries.as_mut());
            censor(design, block, entries.as_mut());
            let root = block.weight.sqrt();
            (0..entries.ncols())
                .for_each(|k| values.extend(entries.col_as_slice(k).iter().map(|x| root * x)));
        }
        values
    };
    design.pairs.chunks(CHUNK).into_par_iter().map(piece).collect::<Vec<_>>().concat()
}

/// The adjoint of [`to_pairs`], for a vector given as its blocks.
pub(super) fn from_pairs(design: &PairDesign, blocks: &[MatRef<f64>]) -> Vec<f64> {
    sweep(design, None, |index, sides, v, other| {
        add_images(blocks[index], design.pairs.blocks[index].weight.sqrt(), sides, v, other)
    })
}
