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
use super::precision::Float;
use crate::basis::features::Features;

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
pub(super) struct FeatureColumns<'a, T: Float> {
    x: Cow<'a, [T]>,
    rank: usize,
    lead: Option<Mat<T>>,
    width: usize,
}

impl<T: Float> FeatureColumns<'_, T> {
    /// The first `width` features.
    pub fn lead(&self) -> MatRef<'_, T> {
        self.lead.as_ref().map_or_else(|| self.all().subrows(0, self.width), Mat::as_ref)
    }

    pub fn all(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.x, self.rank, self.x.len() / self.rank)
    }
}

impl<'a> PairDesign<'a> {
    /// The weighted sum over places of φᵀ S φ, for a symmetric S.
    pub fn mean_diagonal<T: Float + Into<f64>>(&self, packed: &[f64], weights: &[f64]) -> f64 {
        const CHUNK: usize = 384;
        let (halves, leading) = (self.lift::<T>(packed), self.leading());
        let leaf = |chunk: usize| {
            let places = chunk * CHUNK..weights.len().min((chunk + 1) * CHUNK);
            let columns = self.columns(places.clone(), &leading);
            let u = self.project(&halves[0], columns.all());
            let square = |j: usize| (u.col(j).transpose() * columns.lead().col(j)).into();
            places.enumerate().map(|(j, place)| 2.0 * weights[place] * square(j)).sum::<f64>()
        };
        dense::reduce(0..weights.len().div_ceil(CHUNK), &leaf, &|sum, part| *sum += part)
    }

    /// The rows of Wᵀ that give the first `width` features, unless the features are kept.
    pub fn leading<T: Float>(&self) -> Mat<T> {
        let width = if self.features.table.is_some() { 0 } else { self.cross.width };
        T::of_matrix(self.features.transform.subcols(0, width)).transpose().to_owned()
    }

    /// The features of the samples at some places, from [`PairDesign::leading`].
    pub fn columns<T: Float>(
        &self,
        places: impl Iterator<Item = usize>,
        leading: &Mat<T>,
    ) -> FeatureColumns<'a, T> {
        let (places, rank, width) = (Vec::from_iter(places), self.cross.rank, self.cross.width);
        let x = match self.features.table.as_deref() {
            Some(table) if places.windows(2).all(|pair| pair[1] == pair[0] + 1) => {
                Cow::Borrowed(&table.entries()[places[0] * rank..][..places.len() * rank])
            }
            Some(table) => table.gather(&places).into_entries().into(),
            None => self.features.tile(places.iter().copied()).into_entries().into(),
        };
        let mut columns = FeatureColumns { x: T::of_all(x), rank, lead: None, width };
        if self.features.table.is_none() {
            let mut lead = Mat::zeros(width, places.len());
            dense::set_product(lead.as_mut(), T::of(1.0), leading.as_ref(), columns.all());
            columns.lead = Some(lead);
        }
        columns
    }

    /// The halves of S, ready for [`PairDesign::project`].
    pub fn lift<T: Float>(&self, packed: &[f64]) -> Vec<Mat<T>> {
        let lifted = |half: &Mat<f64>| match self.features.table {
            Some(_) => T::of_matrix(half.as_ref()),
            None => T::of_matrix(dense::product(self.features.transform.as_ref(), half.as_ref()).as_ref()),
        };
        self.cross.unpack(packed).iter().map(lifted).collect()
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
    pub fn project<T: Float>(&self, half: &Mat<T>, x: MatRef<T>) -> Mat<T> {
        let mut u = Mat::zeros(self.cross.width, x.ncols());
        self.for_panels(|rows, columns| {
            dense::set_product(
                u.get_mut(columns.clone(), ..),
                T::of(1.0),
                half.get(rows.clone(), columns).transpose(),
                x.get(rows, ..),
            );
        });
        u
    }

    /// Adds the hyperbolic cross of X Vᵀ to `sum`.
    pub fn collect<T: Float>(&self, mut sum: MatMut<f64>, x: MatRef<T>, v: MatRef<T>) {
        self.for_panels(|rows, columns| {
            let (x, v) = (x.get(rows.clone(), ..), v.get(columns.clone(), ..));
            T::add_to(sum.rb_mut().get_mut(rows, columns), |sum| {
                dense::add_product(sum, T::of(1.0), x, v.transpose())
            });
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
pub(super) fn symmetrize<T: Float>(mut matrix: MatMut<T>, factor: T) {
    for j in 0..matrix.ncols() {
        for i in j..matrix.nrows() {
            let sum = factor * (matrix[(i, j)] + matrix[(j, i)]);
            (matrix[(i, j)], matrix[(j, i)]) = (sum, sum);
        }
    }
}
