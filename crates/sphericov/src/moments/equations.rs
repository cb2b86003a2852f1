//! The low-rank normal equations of a whole record, wherever its samples are.

use std::cell::OnceCell;

use faer::Mat;
use rkhs_solve::{Observer, Solution, dense};
use sphere_core::Points;

use super::design::symmetrize;
use super::hyperbolic_cross::HyperbolicCross;
use super::products::{ProductKind, ProductRequest, TableRoom};
use super::system::solve_with_ridge;
use crate::Result;
use crate::basis::features::Features;

/// Gives the sum of a product over all fields, which has the length that it is told.
pub(crate) type RecordSum<'a> = Box<dyn Fn(ProductRequest, usize) -> Result<Vec<f64>> + Sync + 'a>;

/// All that the low-rank solvers know of the samples.
pub(crate) struct Record<'a> {
    /// The places, or some that stand for them, with weights that add up to 1.
    pub places: &'a Points,
    pub weights: Vec<f64>,
    pub fields: usize,
    pub longest_field: usize,
    /// The number of blocks at each lag.
    pub blocks: Vec<usize>,
    pub sum: RecordSum<'a>,
}

/// H·S = b for one lag and one basis.
pub(super) struct Equations<'a> {
    record: &'a Record<'a>,
    features: &'a Features<'a>,
    pub cross: HyperbolicCross,
    lag: usize,
    room: TableRoom,
}

impl<'a> Equations<'a> {
    pub fn new(record: &'a Record<'a>, features: &'a Features<'a>, lag: usize, room: TableRoom) -> Self {
        let cross = HyperbolicCross::new(&features.eigenvalues, features.complete, lag == 0);
        Self { record, features, cross, lag, room }
    }

    fn mean(&self, product: ProductKind, length: usize, count: usize) -> Result<Vec<f64>> {
        let request =
            ProductRequest { basis: self.features.basis(), lag: self.lag, product, room: self.room };
        Ok((self.record.sum)(request, length)?.into_iter().map(|sum| sum / count as f64).collect())
    }

    /// b − H·S, or b if there is no S.
    pub fn residual(&self, packed: Option<Vec<f64>>) -> Result<Vec<f64>> {
        self.mean(ProductKind::Residual(packed), self.cross.packed_length(), self.record.blocks[self.lag])
    }

    /// H·S.
    pub fn apply(&self, packed: Vec<f64>) -> Result<Vec<f64>> {
        self.mean(ProductKind::Apply(packed), self.cross.packed_length(), self.record.blocks[self.lag])
    }

    /// The weighted mean of φᵀSφ over the samples, for a symmetric S.
    pub fn mean_diagonal(&self, packed: Vec<f64>) -> Result<f64> {
        Ok(self.mean(ProductKind::Diagonal(packed), 1, self.record.fields)?[0])
    }

    /// What the diagonal of H is in expectation.
    pub fn diagonal(&self) -> Vec<f64> {
        self.cross.outer(&self.features.eigenvalues)
    }

    /// Solves with the ridge added, preconditioned by the expected diagonal, until the observer accepts.
    pub fn solve(&self, ridge: f64, loads: &[f64], observer: impl Observer) -> Result<Solution> {
        // A product that is not a number ends the iteration, and the reason is then the error.
        let failure = OnceCell::new();
        let product = |x: &[f64]| {
            self.apply(x.to_vec()).unwrap_or_else(|error| {
                failure.get_or_init(|| error);
                vec![f64::NAN; x.len()]
            })
        };
        let outcome = solve_with_ridge(product, self.diagonal(), ridge, loads, None, 1e-15, observer);
        failure.into_inner().map_or(Ok(outcome), Err)?.map_err(Into::into)
    }

    /// B = W S Wᵀ: the coefficients of φᵀ S φ on the landmarks' kernels.
    pub fn on_landmarks(&self, packed: &[f64]) -> Mat<f64> {
        let w = self.features.transform.as_ref();
        let lead = w.subcols(0, self.cross.width);
        let halves: Vec<Mat<f64>> =
            self.cross.unpack(packed).iter().map(|half| dense::product(w, half.as_ref())).collect();
        let mut coefficients = dense::product(halves[0].as_ref(), lead.transpose());
        match halves.get(1) {
            Some(half) => dense::add_product_parallel(coefficients.as_mut(), 1.0, lead, half.transpose()),
            None => symmetrize(coefficients.as_mut(), 1.0),
        }
        coefficients
    }
}
