//! The steps that both ways of forming the low-rank product share.
//!
//! With X the features of a block's samples, a column each, the product is Σ w·X (Xᵀ S X) Xᵀ without the squares.
//! It runs in three steps: U = Lᵀ X; V = (U and X combined by field or by place); and the kept entries of X Vᵀ.

use std::borrow::Cow;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use rkhs_solve::dense;

use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::Pairs;
use crate::basis::features::Features;
use crate::basis::kernel::Tile;

/// A sum is cut into at most this many parts, whatever the number of threads, so that its rounding is always the same.
const SUM_PARTS: usize = 32;

/// The design of a regression of some pairs' products on products of features.
#[derive(Clone, Copy)]
pub(super) struct PairDesign<'a> {
    pub pairs: &'a Pairs<'a>,
    pub features: &'a Features<'a>,
    pub cross: &'a HyperbolicCross,
}

/// Some samples' columns. If the features are not kept, `x` is the bare kernel and W is applied to L instead.
pub(super) struct FeatureColumns<'a> {
    x: Cow<'a, Tile>,
    range: std::ops::Range<usize>,
    lead: Option<Mat<f64>>,
    width: usize,
}

impl FeatureColumns<'_> {
    /// The first `width` features.
    pub fn lead(&self) -> MatRef<'_, f64> {
        self.lead.as_ref().map_or_else(|| self.all().subrows(0, self.width), Mat::as_ref)
    }

    pub fn all(&self) -> MatRef<'_, f64> {
        self.x.view().get(.., self.range.clone())
    }
}

impl<'a> PairDesign<'a> {
    /// The weighted sum over places of φᵀ S φ, for a symmetric S.
    pub fn mean_diagonal(&self, packed: &[f64], weights: &[f64]) -> f64 {
        const CHUNK: usize = 384;
        let halves = self.lift(packed);
        let leaf = |chunk: usize| {
            let places = chunk * CHUNK..weights.len().min((chunk + 1) * CHUNK);
            let columns = self.columns(places.clone());
            let u = self.project(&halves[0], columns.all());
            places
                .enumerate()
                .map(|(j, place)| 2.0 * weights[place] * (u.col(j).transpose() * columns.lead().col(j)))
                .sum::<f64>()
        };
        dense::reduce(0..weights.len().div_ceil(CHUNK), &leaf, &|sum, part| *sum += part)
    }

    /// The features of the samples at some places.
    pub fn columns(&self, places: impl Iterator<Item = usize>) -> FeatureColumns<'a> {
        let places: Vec<usize> = places.collect();
        let width = self.cross.width;
        let count = places.len();
        match self.features.table.as_deref() {
            Some(table) if places.windows(2).all(|pair| pair[1] == pair[0] + 1) => FeatureColumns {
                x: Cow::Borrowed(table),
                range: places[0]..places[0] + count,
                lead: None,
                width,
            },
            Some(table) => {
                FeatureColumns { x: Cow::Owned(table.gather(&places)), range: 0..count, lead: None, width }
            }
            None => {
                let x = self.features.tile(places.into_iter());
                let mut lead = Mat::zeros(width, count);
                dense::set_product(
                    lead.as_mut(),
                    1.0,
                    self.features.transform.subcols(0, width).transpose(),
                    x.view(),
                );
                FeatureColumns { x: Cow::Owned(x), range: 0..count, lead: Some(lead), width }
            }
        }
    }

    /// The halves of S, ready for [`PairDesign::project`].
    pub fn lift(&self, packed: &[f64]) -> Vec<Mat<f64>> {
        let halves = self.cross.unpack(packed);
        match self.features.table {
            Some(_) => halves,
            None => halves
                .iter()
                .map(|half| dense::product(self.features.transform.as_ref(), half.as_ref()))
                .collect(),
        }
    }

    /// Packs the sums that [`PairDesign::collect`] made.
    pub fn lower(&self, mut sums: Vec<Mat<f64>>) -> Vec<f64> {
        if self.features.table.is_none() {
            sums = sums
                .iter()
                .map(|sum| dense::product(self.features.transform.transpose(), sum.as_ref()))
                .collect();
        }
        self.cross.pack(|half, a, b| sums[half][(a, b)])
    }

    /// U = Lᵀ X.
    pub fn project(&self, half: &Mat<f64>, x: MatRef<f64>) -> Mat<f64> {
        let mut u = Mat::zeros(self.cross.width, x.ncols());
        self.for_panels(|rows, columns| {
            dense::set_product(
                u.get_mut(columns.clone(), ..),
                1.0,
                half.get(rows.clone(), columns).transpose(),
                x.get(rows, ..),
            );
        });
        u
    }

    /// Adds the hyperbolic cross of X Vᵀ to `sum`.
    pub fn collect(&self, mut sum: MatMut<f64>, x: MatRef<f64>, v: MatRef<f64>) {
        self.for_panels(|rows, columns| {
            dense::add_product(
                sum.rb_mut().get_mut(rows.clone(), columns.clone()),
                1.0,
                x.get(rows, ..),
                v.get(columns, ..).transpose(),
            );
        });
    }

    fn for_panels(&self, mut visit: impl FnMut(std::ops::Range<usize>, std::ops::Range<usize>)) {
        match self.features.table {
            Some(_) => {
                self.cross.panels.iter().for_each(|panel| visit(panel.rows.clone(), panel.columns.clone()))
            }
            None => visit(0..self.cross.rank, 0..self.cross.width),
        }
    }

    /// Adds up what `work` collects for each of `count` pieces, on all threads.
    pub fn sum(&self, count: usize, work: impl Fn(usize, &mut [Mat<f64>]) + Sync) -> Vec<f64> {
        let leaves = count.min(SUM_PARTS);
        let leaf = |leaf: usize| {
            let mut sums = self.cross.zeros();
            // A cancelled run skips the rest, and its monitor then fails the fit.
            if self.pairs.monitor.is_some_and(|monitor| monitor.pulse().is_err()) {
                return sums;
            }
            (leaf * count / leaves..(leaf + 1) * count / leaves).for_each(|piece| work(piece, &mut sums));
            sums
        };
        self.lower(dense::reduce(0..leaves, &leaf, &|sums, parts| {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part)
        }))
    }
}

/// Replaces a matrix by `factor` times its sum with its transpose.
pub(super) fn symmetrize(mut matrix: MatMut<f64>, factor: f64) {
    for j in 0..matrix.ncols() {
        for i in j..matrix.nrows() {
            let sum = factor * (matrix[(i, j)] + matrix[(j, i)]);
            (matrix[(i, j)], matrix[(j, i)]) = (sum, sum);
        }
    }
}
