//! Dense algebra shared by the sphericov crates. Not part of the stable interface.
//!
//! faer runs sequentially inside tiles of fixed size, and rayon spreads the tiles. That is faster than faer's
//! own threads on narrow products, and gives the same bits at any thread count.

use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::reborrow::ReborrowMut;
use faer::traits::RealField;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

use crate::{Error, Result};

const TILE: usize = 192;

/// The inner product of two slices.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    faer::RowRef::from_slice(a) * faer::ColRef::from_slice(b)
}

/// `out` += `factor`·`x`.
#[inline]
pub fn add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out += factor * x);
}

/// A slice as a matrix of one column.
pub fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// A mutable slice as a matrix of one column.
pub fn column_mut(values: &mut [f64]) -> MatMut<'_, f64> {
    let length = values.len();
    MatMut::from_column_major_slice_mut(values, length, 1)
}

/// `out` = `factor`·`a`·`b` on this thread.
pub fn set_product<T: RealField>(out: MatMut<T>, factor: T, a: MatRef<T>, b: MatRef<T>) {
    matmul(out, Accum::Replace, a, b, factor, Par::Seq);
}

/// `out` += `factor`·`a`·`b` on this thread.
pub fn add_product<T: RealField>(out: MatMut<T>, factor: T, a: MatRef<T>, b: MatRef<T>) {
    matmul(out, Accum::Add, a, b, factor, Par::Seq);
}

/// Adds `a`·`b` to the lower triangle of `out`, on this thread.
pub fn add_lower_product(out: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>) {
    use triangular::BlockStructure::{Rectangular, TriangularLower};
    triangular::matmul(out, TriangularLower, Accum::Add, a, Rectangular, b, Rectangular, 1.0, Par::Seq);
}

/// `out` += `factor`·`a`·`b` on all threads.
pub fn add_product_parallel(out: MatMut<f64>, factor: f64, a: MatRef<f64>, b: MatRef<f64>) {
    let (rows, columns) = out.shape();
    if rows.max(columns) <= TILE || rows * columns * a.ncols() < 1 << 24 {
        add_product(out, factor, a, b);
    } else if rows >= columns {
        let out = out.split_at_row_mut(half(rows));
        let a = a.split_at_row(half(rows));
        rayon::join(
            || add_product_parallel(out.0, factor, a.0, b),
            || add_product_parallel(out.1, factor, a.1, b),
        );
    } else {
        let out = out.split_at_col_mut(half(columns));
        let b = b.split_at_col(half(columns));
        rayon::join(
            || add_product_parallel(out.0, factor, a, b.0),
            || add_product_parallel(out.1, factor, a, b.1),
        );
    }
}

fn half(length: usize) -> usize {
    (length / 2).next_multiple_of(12)
}

/// `a`·`b` on all threads.
pub fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    add_product_parallel(out.as_mut(), 1.0, a, b);
    out
}

/// `a`ᵀ·diag(`weights`)·`a` on all threads.
pub fn weighted_gram(a: MatRef<f64>, weights: &[f64]) -> Mat<f64> {
    const ROWS: usize = 512;
    let leaf = |chunk: usize| {
        let first = chunk * ROWS;
        let rows = a.subrows(first, ROWS.min(a.nrows() - first));
        let scaled = faer::ColRef::from_slice(&weights[first..first + rows.nrows()]).as_diagonal() * rows;
        let mut part = Mat::zeros(a.ncols(), a.ncols());
        add_lower_product(part.as_mut(), rows.transpose(), scaled.as_ref());
        part
    };
    let mut gram = reduce(0..a.nrows().div_ceil(ROWS).max(1), &leaf, &|sum, part| *sum += part);
    mirror_lower(gram.as_mut());
    gram
}

/// Copies the lower triangle over the upper.
pub fn mirror_lower(mut matrix: MatMut<f64>) {
    for j in 0..matrix.ncols() {
        for i in 0..j {
            matrix[(i, j)] = matrix[(j, i)];
        }
    }
}

/// Merges `leaf(i)` over a non-empty range on all threads, along a tree that depends only on the range.
pub fn reduce<T: Send>(
    range: std::ops::Range<usize>,
    leaf: &(impl Fn(usize) -> T + Sync),
    merge: &(impl Fn(&mut T, T) + Sync),
) -> T {
    if range.len() <= 1 {
        return leaf(range.start);
    }
    let middle = range.start + range.len() / 2;
    let (mut first, second) =
        rayon::join(|| reduce(range.start..middle, leaf, merge), || reduce(middle..range.end, leaf, merge));
    merge(&mut first, second);
    first
}

/// Eigenvalues, largest first, and eigenvectors of the symmetric matrix with this lower triangle.
pub fn eigen(matrix: MatRef<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), Mat::new()));
    }
    if !matrix.is_all_finite() {
        return Err(Error::NotFinite);
    }
    let unit = matrix.norm_max().max(1e-300);
    let eigen = (matrix / unit).self_adjoint_eigen(Side::Lower).map_err(|_| Error::NotFinite)?;
    Ok((
        eigen.S().column_vector().iter().rev().map(|x| x * unit).collect(),
        eigen.U().reverse_cols().to_owned(),
    ))
}

/// The Cholesky factor L of the matrix with this lower triangle.
pub fn cholesky(matrix: MatRef<f64>) -> Result<Mat<f64>> {
    use faer::dyn_stack::{MemBuffer, MemStack};
    use faer::linalg::cholesky::llt::factor;
    let mut lower = Mat::zeros(matrix.nrows(), matrix.ncols());
    lower.copy_from_triangular_lower(matrix);
    let mut buffer =
        MemBuffer::new(factor::cholesky_in_place_scratch::<f64>(lower.nrows(), Par::Seq, Default::default()));
    factor::cholesky_in_place(
        lower.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut buffer),
        Default::default(),
    )
    .map_err(|_| Error::Indefinite)?;
    (0..lower.ncols()).for_each(|j| lower.col_as_slice_mut(j)[..j].fill(0.0));
    Ok(lower)
}

/// Replaces `rhs` by L⁻¹·`rhs`.
pub fn solve_lower(lower: MatRef<f64>, rhs: MatMut<f64>) {
    by_columns(rhs, &|rhs| solve_lower_triangular_in_place(lower, rhs, Par::Seq));
}

/// Replaces `rhs` by L⁻ᵀ·`rhs`.
pub fn solve_transposed(lower: MatRef<f64>, rhs: MatMut<f64>) {
    by_columns(rhs, &|rhs| solve_upper_triangular_in_place(lower.transpose(), rhs, Par::Seq));
}

/// Replaces `rhs` by (L·Lᵀ)⁻¹·`rhs`.
pub fn solve_factored(lower: MatRef<f64>, mut rhs: MatMut<f64>) {
    solve_lower(lower, rhs.rb_mut());
    solve_transposed(lower, rhs);
}

/// Solves (`matrix` + diag(`shift`))·x = `rhs` by Cholesky factorisation.
pub fn solve_shifted(matrix: MatRef<f64>, shift: impl Fn(usize) -> f64, rhs: &[f64]) -> Result<Vec<f64>> {
    let mut shifted = matrix.to_owned();
    let mut solution = rhs.to_vec();
    (0..rhs.len()).for_each(|i| shifted[(i, i)] += shift(i));
    solve_factored(cholesky(shifted.as_ref())?.as_ref(), column_mut(&mut solution));
    Ok(solution)
}

fn by_columns(matrix: MatMut<f64>, work: &(dyn Fn(MatMut<f64>) + Sync)) {
    if matrix.ncols() <= TILE {
        return work(matrix);
    }
    let split = half(matrix.ncols());
    let (left, right) = matrix.split_at_col_mut(split);
    rayon::join(|| by_columns(left, work), || by_columns(right, work));
}

/// Splits a matrix into runs of at most `height` rows, each with the index of its first, for all threads.
pub fn row_chunks(
    matrix: MatMut<f64>,
    height: usize,
) -> impl IndexedParallelIterator<Item = (usize, MatMut<f64>)> {
    let mut rest = matrix;
    let mut chunks = Vec::new();
    while rest.nrows() > 0 {
        let rows = height.min(rest.nrows());
        let (chunk, below) = rest.split_at_row_mut(rows);
        chunks.push((chunks.len() * height, chunk));
        rest = below;
    }
    chunks.into_par_iter()
}

/// Serialises a matrix as its row count, column count and finite entries by column.
#[cfg(feature = "serde")]
pub mod stored {
    use faer::{Mat, MatRef};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    /// The entries by column.
    #[doc(hidden)]
    pub fn entries(matrix: &Mat<f64>) -> Vec<f64> {
        (0..matrix.ncols()).flat_map(|j| matrix.col_as_slice(j)).copied().collect()
    }

    /// The matrix with these entries by column, or what is wrong with them.
    #[doc(hidden)]
    pub fn matrix(rows: usize, columns: usize, entries: &[f64]) -> Result<Mat<f64>, &'static str> {
        if rows.max(columns) > 1 << 28 || rows.checked_mul(columns) != Some(entries.len()) {
            return Err("a matrix does not have the size it declares");
        }
        if !entries.iter().all(|x| x.is_finite()) {
            return Err("a matrix holds a number that is not finite");
        }
        Ok(MatRef::from_column_major_slice(entries, rows, columns).to_owned())
    }

    /// For `#[serde(with)]`.
    pub fn serialize<S: Serializer>(matrix: &Mat<f64>, to: S) -> Result<S::Ok, S::Error> {
        (matrix.nrows(), matrix.ncols(), entries(matrix)).serialize(to)
    }

    /// For `#[serde(with)]`.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Mat<f64>, D::Error> {
        let (rows, columns, entries) = <(usize, usize, Vec<f64>)>::deserialize(from)?;
        matrix(rows, columns, &entries).map_err(serde::de::Error::custom)
    }
}
