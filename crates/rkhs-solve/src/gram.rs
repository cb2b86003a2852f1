//! Symmetric operators, stored or not.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use sprs::CsMat;

use crate::error::check_length;
use crate::{Error, Result, dense};

/// The share of a Gram matrix's largest entry by which it may differ from its transpose: half the digits.
const ASYMMETRY: f64 = 1e-8;

/// A symmetric positive semi-definite matrix, known by its action.
pub trait Gram {
    /// The numbers of rows and columns. Solvers refuse a shape that is not square.
    fn shape(&self) -> (usize, usize);

    /// The product with a vector of matching length. This crate's matrices give NaN for any other.
    fn apply(&self, vector: &[f64]) -> Vec<f64>;

    /// The product, with the lengths of the vector and of the result checked.
    fn try_apply(&self, vector: &[f64]) -> Result<Vec<f64>> {
        let (rows, columns) = self.shape();
        check_length("vector entries", columns, vector.len())?;
        let image = self.apply(vector);
        check_length("product values", rows, image.len())?;
        Ok(image)
    }

    /// The matrix itself, for direct solves. The default applies it to each unit vector, and a product of the wrong
    /// length leaves a column of NaN.
    fn to_dense(&self) -> Mat<f64> {
        let (rows, columns) = self.shape();
        let mut dense = Mat::full(rows, columns, f64::NAN);
        let mut unit = vec![0.0; columns];
        for j in 0..columns {
            unit[j] = 1.0;
            if let Ok(image) = self.try_apply(&unit) {
                dense.col_as_slice_mut(j).copy_from_slice(&image);
            }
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
        if vector.len() != self.ncols() {
            return vec![f64::NAN; self.nrows()];
        }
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
        if vector.len() != self.inner_dims() {
            return vec![f64::NAN; self.rows()];
        }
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
        if vector.len() == self.size { (self.product)(vector) } else { vec![f64::NAN; self.size] }
    }
}

pub(crate) fn check_shape(gram: &(impl Gram + ?Sized), size: usize) -> Result<()> {
    check_length("rows", size, gram.shape().0)?;
    check_length("columns", size, gram.shape().1)
}

/// The matrix of a Gram operator, which must be of this size, finite and symmetric.
pub(crate) fn checked_dense(gram: &(impl Gram + ?Sized), size: usize) -> Result<Mat<f64>> {
    let matrix = gram.to_dense();
    check_shape(&matrix, size)?;
    if !matrix.is_all_finite() {
        // A product of the wrong length is the likelier cause, and has a better message.
        gram.try_apply(&vec![0.0; size])?;
        return Err(Error::NotFinite);
    }
    let allowed = ASYMMETRY * matrix.norm_max();
    let mut below = (0..size).flat_map(|column| (column + 1..size).map(move |row| (row, column)));
    match below.find(|&(i, j)| (matrix[(i, j)] - matrix[(j, i)]).abs() > allowed) {
        Some((row, column)) => Err(Error::Asymmetric { row, column }),
        None => Ok(matrix),
    }
}
