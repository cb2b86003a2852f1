//! Symmetric operators, stored or not.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use sprs::CsMat;

use crate::dense;

/// A symmetric positive semi-definite matrix, known by its action.
pub trait Gram {
    /// The numbers of rows and columns. Solvers refuse a shape that is not square.
    fn shape(&self) -> (usize, usize);

    /// The product with a vector of matching length.
    fn apply(&self, vector: &[f64]) -> Vec<f64>;

    /// The matrix itself, for direct solves. The default applies it to each unit vector.
    fn to_dense(&self) -> Mat<f64> {
        let (rows, columns) = self.shape();
        let (mut dense, mut unit) = (Mat::zeros(rows, columns), vec![0.0; columns]);
        for j in 0..columns {
            unit[j] = 1.0;
            dense.col_as_slice_mut(j).iter_mut().zip(self.apply(&unit)).for_each(|(entry, x)| *entry = x);
            unit[j] = 0.0;
        }
        dense
    }
}

impl Gram for MatRef<'_, f64> {
    fn shape(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn apply(&self, vector: &[f64]) -> Vec<f64> {
        dense::product(*self, dense::column(vector)).col_as_slice(0).to_vec()
    }

    fn to_dense(&self) -> Mat<f64> {
        MatRef::to_owned(self)
    }
}

impl Gram for Mat<f64> {
    fn shape(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn apply(&self, vector: &[f64]) -> Vec<f64> {
        self.as_ref().apply(vector)
    }

    fn to_dense(&self) -> Mat<f64> {
        self.clone()
    }
}

/// Both triangles must be stored, by rows or by columns.
impl Gram for CsMat<f64> {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols())
    }

    fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let line =
            |i| self.outer_view(i).map_or(0.0, |line| line.iter().map(|(j, entry)| entry * vector[j]).sum());
        (0..self.outer_dims()).into_par_iter().with_min_len(256).map(line).collect()
    }
}

/// A [`Gram`] operator from a closure.
#[derive(Debug, Clone, Copy)]
pub struct MatrixFree<F> {
    size: usize,
    product: F,
}

impl<F: Fn(&[f64]) -> Vec<f64>> MatrixFree<F> {
    /// The operator on vectors of length `size` that `product` applies.
    ///
    /// ```
    /// # use rkhs_solve::{Gram, MatrixFree};
    /// let doubling = MatrixFree::new(2, |x| x.iter().map(|x| 2.0 * x).collect());
    /// assert_eq!(doubling.apply(&[1.0, 3.0]), [2.0, 6.0]);
    /// ```
    pub fn new(size: usize, product: F) -> Self {
        Self { size, product }
    }
}

impl<F: Fn(&[f64]) -> Vec<f64>> Gram for MatrixFree<F> {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, vector: &[f64]) -> Vec<f64> {
        (self.product)(vector)
    }
}

pub(crate) fn check_shape(gram: &(impl Gram + ?Sized), size: usize) -> crate::Result<()> {
    crate::error::check_length("rows", size, gram.shape().0)?;
    crate::error::check_length("columns", size, gram.shape().1)
}
