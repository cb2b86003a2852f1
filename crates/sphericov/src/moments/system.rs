//! The low-rank normal equations for one lag.
//!
//! With X the features of a block's samples, a column each, the product is Σ w·X (Xᵀ S X) Xᵀ without the squares.
//! It runs in three steps: U = Lᵀ X; V = (U and X combined by field or by place); and the staircase of X Vᵀ.

use std::borrow::Cow;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use rkhs_solve::{ConjugateGradient, Diagonal, Gram, MatrixFree, Observer, Solution, dense};

use super::pairs::Pairs;
use super::staircase::Staircase;
use super::{by_field, by_place};
use crate::features::Features;
use crate::kernel::{KERNEL_COST, Tile};

#[derive(Clone, Copy)]
pub(super) struct System<'a> {
    pub pairs: &'a Pairs<'a>,
    pub features: &'a Features<'a>,
    pub stairs: &'a Staircase,
    pooled: bool,
}

/// Some samples' columns. If the features are not kept, `x` is the bare kernel and W is applied to L instead.
pub(super) struct Columns<'a> {
    x: Cow<'a, Tile>,
    range: std::ops::Range<usize>,
    lead: Option<Mat<f64>>,
    width: usize,
}

impl Columns<'_> {
    /// The first `width` features.
    pub fn lead(&self) -> MatRef<'_, f64> {
        self.lead.as_ref().map_or_else(|| self.all().subrows(0, self.width), Mat::as_ref)
    }

    pub fn all(&self) -> MatRef<'_, f64> {
        self.x.view().get(.., self.range.clone())
    }
}

impl<'a> System<'a> {
    /// Pools the pairs by place if that is cheaper and its matrix is at most `room` numbers.
    pub fn new(pairs: &'a Pairs<'a>, features: &'a Features<'a>, stairs: &'a Staircase, room: f64) -> Self {
        let [by_field, by_place] = costs(pairs, stairs.area() as f64, stairs.width as f64);
        let places = pairs.samples.places.len() as f64;
        let pooled = by_place < by_field
            && places * places <= room
            && features.table.is_some()
            && pairs.mask.is_none();
        Self { pairs, features, stairs, pooled }
    }

    /// The right-hand side for products of these values.
    pub fn loads(&self, values: &[f64]) -> Vec<f64> {
        if self.pooled { by_place::loads(self, values) } else { by_field::loads(self, values) }
    }

    /// What the diagonal of the system is in expectation.
    pub fn diagonal(&self) -> Vec<f64> {
        self.stairs.outer(&self.features.eigenvalues)
    }

    /// Solves with the ridge added, preconditioned by the expected diagonal.
    pub fn solve(
        &self,
        ridge: f64,
        loads: &[f64],
        start: Option<&[f64]>,
        tolerance: f64,
        observer: impl Observer,
    ) -> rkhs_solve::Result<Solution> {
        let shifted = MatrixFree::new(loads.len(), |x| {
            let mut image = self.apply(x);
            dense::add_scaled(&mut image, ridge, x);
            image
        });
        let preconditioner = Diagonal::new(self.diagonal().into_iter().map(|x| x + ridge).collect())?;
        ConjugateGradient::default().tolerance(tolerance).solve(
            &shifted,
            &preconditioner,
            loads,
            start,
            observer,
        )
    }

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

    pub fn columns(&self, places: impl Iterator<Item = usize>) -> Columns<'a> {
        let places: Vec<usize> = places.collect();
        let (width, count) = (self.stairs.width, places.len());
        match &self.features.table {
            Some(table) if places.windows(2).all(|pair| pair[1] == pair[0] + 1) => {
                Columns { x: Cow::Borrowed(table), range: places[0]..places[0] + count, lead: None, width }
            }
            Some(table) => {
                Columns { x: Cow::Owned(table.gather(&places)), range: 0..count, lead: None, width }
            }
            None => {
                let (x, mut lead) = (self.features.tile(places.into_iter()), Mat::zeros(width, count));
                dense::set_product(
                    lead.as_mut(),
                    1.0,
                    self.features.transform.subcols(0, width).transpose(),
                    x.view(),
                );
                Columns { x: Cow::Owned(x), range: 0..count, lead: Some(lead), width }
            }
        }
    }

    /// The halves of S, ready for [`System::project`].
    pub fn lift(&self, packed: &[f64]) -> Vec<Mat<f64>> {
        let halves = self.stairs.unpack(packed);
        match self.features.table {
            Some(_) => halves,
            None => halves
                .iter()
                .map(|half| dense::product(self.features.transform.as_ref(), half.as_ref()))
                .collect(),
        }
    }

    /// Packs the sums that [`System::collect`] made.
    pub fn lower(&self, mut sums: Vec<Mat<f64>>) -> Vec<f64> {
        if self.features.table.is_none() {
            sums = sums
                .iter()
                .map(|sum| dense::product(self.features.transform.transpose(), sum.as_ref()))
                .collect();
        }
        self.stairs.pack(|half, a, b| sums[half][(a, b)])
    }

    /// U = Lᵀ X.
    pub fn project(&self, half: &Mat<f64>, x: MatRef<f64>) -> Mat<f64> {
        let mut u = Mat::zeros(self.stairs.width, x.ncols());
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

    /// Adds the staircase of X Vᵀ to `sum`.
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
                self.stairs.panels.iter().for_each(|panel| visit(panel.rows.clone(), panel.columns.clone()))
            }
            None => visit(0..self.stairs.rank, 0..self.stairs.width),
        }
    }

    /// Adds up what `work` collects for each of `count` pieces, on all threads.
    pub fn sum(&self, count: usize, work: impl Fn(usize, &mut [Mat<f64>]) + Sync) -> Vec<f64> {
        let leaves = count.min(32);
        let leaf = |leaf: usize| {
            let mut sums = self.stairs.zeros();
            (leaf * count / leaves..(leaf + 1) * count / leaves).for_each(|piece| work(piece, &mut sums));
            sums
        };
        self.lower(dense::reduce(0..leaves, &leaf, &|sums, parts| {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part)
        }))
    }
}

impl Gram for System<'_> {
    fn shape(&self) -> (usize, usize) {
        let size = self.stairs.halves * self.stairs.area();
        (size, size)
    }

    fn apply(&self, packed: &[f64]) -> Vec<f64> {
        if self.pooled { by_place::apply(self, packed) } else { by_field::apply(self, packed) }
    }
}

/// The operations in one product by field and by place, for a staircase of this area and width.
pub(super) fn costs(pairs: &Pairs, area: f64, width: f64) -> [f64; 2] {
    let (halves, places) = (if pairs.is_symmetric() { 1.0 } else { 2.0 }, pairs.samples.places.len() as f64);
    let field = |count: f64| count * (4.0 * area + width * (4.0 * count).min(6.0 * width));
    let by_field: f64 = pairs.blocks.iter().map(|block| field(block.later.len() as f64)).sum();
    // Making the weights is shared among the ten or more products that follow.
    let by_place =
        places * (4.0 * area + places * (6.0 * width + 0.2 * pairs.blocks.len() as f64 + 0.5 * KERNEL_COST));
    [halves * by_field, halves * by_place]
}
