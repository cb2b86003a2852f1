//! Small pieces of dense algebra, on one thread.

use faer::{Mat, MatRef};
use rkhs_solve::dense;

use crate::Result;
use crate::strips::Cholesky;

/// Runs loops over slices with the widest vector instructions that the processor has.
#[doc(hidden)]
#[macro_export]
macro_rules! vectorised {
    ($($body:tt)*) => {
        $crate::internal::dispatch(#[inline(always)] || { $($body)* })
    };
}

/// The bound makes the closure a `FnOnce`. Any other kind is called through a shim that is not inlined, and so is
/// compiled without the vector instructions.
pub fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

pub(crate) fn times(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    dense::set_product(out.as_mut(), 1.0, a, b);
    out
}

/// L⁻¹, for the matrix L·Lᵀ with this lower triangle.
pub(crate) fn inverse_root(matrix: MatRef<f64>) -> Result<Mat<f64>> {
    Ok(Cholesky::new(matrix)?.inverse_root().transposed(0..matrix.nrows()))
}

/// The inverse of the positive matrix with this lower triangle.
pub fn inverse(matrix: MatRef<f64>) -> Result<Mat<f64>> {
    Ok(Cholesky::new(matrix)?.inverse())
}

/// A power of a positive matrix.
pub(crate) fn power(matrix: MatRef<f64>, exponent: f64) -> Result<Mat<f64>> {
    let (values, vectors) = dense::eigen(matrix)?;
    let powers: Vec<f64> = values.iter().map(|x| x.max(1e-14 * values[0]).powf(exponent)).collect();
    Ok(times(scaled_columns(vectors.clone(), &powers).as_ref(), vectors.transpose()))
}

/// As [`dense::eigen`], with signs that rounding does not flip.
pub(crate) fn eigen(matrix: MatRef<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    let (values, vectors) = dense::eigen(matrix)?;
    let sign = |k: usize| {
        let weighted = vectors.col_as_slice(k).iter().enumerate().map(|(i, x)| x * (1.0 + i as f64).sqrt());
        weighted.sum::<f64>().signum()
    };
    let signs: Vec<f64> = (0..values.len()).map(sign).collect();
    Ok((values, scaled_columns(vectors, &signs)))
}

pub(crate) fn scaled_columns(mut matrix: Mat<f64>, factors: &[f64]) -> Mat<f64> {
    (0..matrix.ncols()).for_each(|j| matrix.col_as_slice_mut(j).iter_mut().for_each(|x| *x *= factors[j]));
    matrix
}

/// The first rows of some of a matrix's columns.
pub(crate) fn columns(matrix: &Mat<f64>, rows: usize, chosen: &[usize]) -> Mat<f64> {
    let mut own = Mat::zeros(rows, chosen.len());
    for (i, &j) in chosen.iter().enumerate() {
        own.col_as_slice_mut(i).copy_from_slice(&matrix.col_as_slice(j)[..rows]);
    }
    own
}

/// The sum of the products of two matrices' entries.
pub(crate) fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|j| dense::dot(a.col_as_slice(j), b.col_as_slice(j))).sum()
}

/// Σ a·aᵀ over the columns of a wide matrix, on all threads.
pub(crate) fn gram(a: MatRef<f64>) -> Mat<f64> {
    const COLUMNS: usize = 1024;
    let leaf = |chunk: usize| {
        let own = a.get(.., chunk * COLUMNS..a.ncols().min((chunk + 1) * COLUMNS));
        let mut part = Mat::zeros(a.nrows(), a.nrows());
        dense::add_lower_product(part.as_mut(), own, own.transpose());
        part
    };
    let mut gram = dense::reduce(0..a.ncols().div_ceil(COLUMNS).max(1), &leaf, &|sum, part| *sum += part);
    dense::mirror_lower(gram.as_mut());
    gram
}

/// A matrix's entries, by column.
pub(crate) fn entries(matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
    (0..matrix.ncols()).flat_map(|j| matrix.col_as_slice(j)).copied()
}

/// The sum of so many parts that may fail, on all threads and in an order that does not depend on them.
pub(crate) fn try_sum<T: Send>(
    parts: usize,
    part: impl Fn(usize) -> Result<T> + Sync,
    add: impl Fn(&mut T, T) + Sync,
) -> Result<T> {
    let merge = |sum: &mut Result<T>, part: Result<T>| match (sum.as_mut(), part) {
        (Ok(sum), Ok(part)) => add(sum, part),
        (_, Err(error)) => *sum = Err(error),
        _ => {}
    };
    dense::reduce(0..parts.max(1), &part, &merge)
}
