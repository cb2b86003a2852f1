//! Cholesky factors and products of small matrices, on one thread.
//!
//! A fit or a fill factors up to a million matrices of 30 to 150 rows. At that size faer spends most of its time
//! between its kernels. Here a matrix is held in strips of eight rows, so that every step is the same short loop over
//! two contiguous strips.

use std::array::from_fn;
use std::ops::Range;

use faer::{Mat, MatRef};

use crate::Result;
use crate::lanes::{Lanes, Wide, on_lanes};

pub(crate) const HEIGHT: usize = 8;
/// The columns of a result that are summed at once.
const WIDTH: usize = 4;

/// One column of a strip, on one line of the cache.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Octet(pub [f64; HEIGHT]);

/// A matrix in strips, with zeros up to a multiple of eight rows and columns.
#[derive(Clone)]
pub(crate) struct Strips {
    rows: usize,
    columns: usize,
    /// Whether it is zero below its diagonal, which products then skip.
    is_upper: bool,
    entries: Vec<Octet>,
}

/// Σ a·bᵀ over the columns of two strips, for the lanes of `a` from one row on and four rows of `b`.
#[inline(always)]
fn tile<S: Wide>(simd: S, a: &[Octet], row: usize, b: &[Octet], other: usize) -> [Lanes<S>; WIDTH] {
    let (mut sums, other) = ([Lanes::splat(simd, 0.0); WIDTH], other & WIDTH);
    for (a, b) in a.iter().zip(b) {
        let a = Lanes::load(simd, &a.0[row..]);
        for (sum, &b) in sums.iter_mut().zip(&b.0[other..]) {
            *sum = sum.plus(a, a.like(b));
        }
    }
    sums
}

#[inline(always)]
fn lane_count<S: Wide>(_: S) -> usize {
    Lanes::<S>::COUNT
}

/// The first eight of some numbers, or as many as there are.
#[inline(always)]
fn copy_first(numbers: &[f64], octet: &mut [f64; HEIGHT]) {
    match numbers.first_chunk() {
        Some(whole) => *octet = *whole,
        None => octet[..numbers.len()].copy_from_slice(numbers),
    }
}

impl Strips {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let entries = vec![Octet::default(); rows.div_ceil(HEIGHT) * columns.next_multiple_of(HEIGHT)];
        Self { rows, columns, is_upper: false, entries }
    }

    pub fn new(matrix: MatRef<f64>) -> Self {
        Self::copied(matrix, false)
    }

    /// From a matrix, or from what lies in and below the strips' corners on its diagonal.
    fn copied(matrix: MatRef<f64>, is_lower: bool) -> Self {
        match matrix.try_as_col_major() {
            Some(plain) => Self::of_octets(matrix.shape(), is_lower, |first, j, octet| {
                copy_first(&plain.col(j).as_slice()[first..], octet);
            }),
            None => Self::of_entries(matrix.shape(), is_lower, |i, j| matrix[(i, j)]),
        }
    }

    #[inline(always)]
    fn of_entries(shape: (usize, usize), is_lower: bool, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self::of_octets(shape, is_lower, |first, j, octet| {
            (0..HEIGHT).for_each(|i| octet[i] = entry((first + i).min(shape.0 - 1), j));
        })
    }

    /// `write` sets the eight entries of a column from a strip's first row on. Those beyond the last row may be anything.
    #[inline(always)]
    fn of_octets(
        (rows, columns): (usize, usize),
        is_lower: bool,
        write: impl Fn(usize, usize, &mut [f64; HEIGHT]),
    ) -> Self {
        let mut strips = Self::zeros(rows, columns);
        for first in (0..rows).step_by(HEIGHT) {
            let strip =
                &mut strips.strip_mut(first)[..if is_lower { columns.min(first + HEIGHT) } else { columns }];
            for (j, octet) in strip.iter_mut().enumerate() {
                write(first, j, &mut octet.0);
            }
            for beyond in rows - first..HEIGHT {
                strip.iter_mut().for_each(|octet| octet.0[beyond] = 0.0);
            }
        }
        strips
    }

    fn stride(&self) -> usize {
        self.columns.next_multiple_of(HEIGHT)
    }

    /// The strip that has a row.
    #[inline(always)]
    pub fn strip(&self, row: usize) -> &[Octet] {
        &self.entries[row / HEIGHT * self.stride()..][..self.stride()]
    }

    #[inline(always)]
    fn strip_mut(&mut self, row: usize) -> &mut [Octet] {
        let stride = self.stride();
        &mut self.entries[row / HEIGHT * stride..][..stride]
    }

    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.strip(row)[column].0[row % HEIGHT]
    }

    /// The transpose of some of its columns.
    pub fn transposed(&self, columns: Range<usize>) -> Mat<f64> {
        let mut matrix = Mat::zeros(columns.len(), self.rows);
        for i in 0..self.rows {
            let row = self.strip(i)[columns.clone()].iter().map(|own| own.0[i % HEIGHT]);
            matrix.col_as_slice_mut(i).iter_mut().zip(row).for_each(|(entry, value)| *entry = value);
        }
        matrix
    }

    /// For each row, its sum of squares over some columns, and its product there with some weights if they are given.
    pub fn row_sums(&self, columns: Range<usize>, weights: &[f64]) -> Vec<[f64; 2]> {
        let mut sums = Vec::with_capacity(self.rows + HEIGHT);
        on_lanes!(|simd| for first in (0..self.rows).step_by(HEIGHT) {
            for row in (0..HEIGHT).step_by(lane_count(simd)) {
                let [mut squares, mut products] = [Lanes::splat(simd, 0.0); 2];
                for (j, own) in self.strip(first)[columns.clone()].iter().enumerate() {
                    let own = Lanes::load(simd, &own.0[row..]);
                    squares = squares.plus(own, own);
                    products = products.plus(own, own.like(weights.get(j).copied().unwrap_or(0.0)));
                }
                sums.extend(squares.numbers().iter().zip(products.numbers()).map(|(&a, &b)| [a, b]));
            }
        });
        sums.truncate(self.rows);
        sums
    }

    /// A·Bᵀ over some columns of both, in its first `rows` rows.
    pub fn product(a: &Self, b: &Self, columns: Range<usize>, rows: usize) -> Self {
        let mut product = Self::zeros(rows, b.rows);
        on_lanes!(|simd| product.add(simd, 1.0, [a, b], columns, false));
        product
    }

    /// Adds a factor times A·Aᵀ over some of A's columns, on and below the diagonal. A may have fewer rows.
    pub fn add_square(&mut self, factor: f64, a: &Self, columns: Range<usize>) {
        on_lanes!(|simd| self.add(simd, factor, [a, a], columns, true));
    }

    #[inline(always)]
    fn add<S: Wide>(
        &mut self,
        simd: S,
        factor: f64,
        [a, b]: [&Self; 2],
        columns: Range<usize>,
        is_lower: bool,
    ) {
        for first in (0..self.rows.min(a.rows)).step_by(HEIGHT) {
            let start = if a.is_upper { first.clamp(columns.start, columns.end) } else { columns.start };
            let (own, out) = (&a.strip(first)[start..columns.end], self.strip_mut(first));
            for j in (0..if is_lower { b.rows.min(first + HEIGHT) } else { b.rows }).step_by(WIDTH) {
                for row in (0..HEIGHT).step_by(Lanes::<S>::COUNT) {
                    let sums = tile(simd, own, row, &b.strip(j)[start..columns.end], j);
                    for (out, sum) in out[j..j + WIDTH].iter_mut().zip(sums) {
                        (sum * factor).add_to(&mut out.0[row..]);
                    }
                }
            }
        }
    }
}

/// The factor L of a positive matrix L·Lᵀ.
pub struct Cholesky {
    lower: Strips,
    /// Of its diagonal.
    reciprocals: Vec<f64>,
}

/// Replaces some columns X of a strip, before which it is zero, by X·L⁻ᵀ. `lower` has the strips of L.
#[inline(always)]
fn divide<S: Wide>(
    simd: S,
    strip: &mut [Octet],
    columns: Range<usize>,
    lower: &[Octet],
    reciprocals: &[f64],
) {
    let stride = strip.len();
    for j in columns.clone().step_by(WIDTH) {
        let (lower, reciprocals) = (&lower[j / HEIGHT * stride..][..j + WIDTH], &reciprocals[j..j + WIDTH]);
        for row in (0..HEIGHT).step_by(Lanes::<S>::COUNT) {
            // x_j = (x_j − Σ_k<j x_k·L_jk) / L_jj, with the terms before these four columns summed first.
            let mut found = tile(simd, &strip[columns.start..j], row, &lower[columns.start..j], j);
            let (own, corner) = (&mut strip[j..j + WIDTH], &lower[j..]);
            for c in 0..WIDTH {
                let mut x = Lanes::load(simd, &own[c].0[row..]) - found[c];
                for k in 0..c {
                    x = x.less(found[k], x.like(corner[k].0[(j & WIDTH) + c]));
                }
                found[c] = x * reciprocals[c];
                found[c].store(&mut own[c].0[row..]);
            }
        }
    }
}

impl Cholesky {
    /// From the lower triangle of the matrix.
    pub fn new(matrix: MatRef<f64>) -> Result<Self> {
        Self::of_strips(Strips::copied(matrix, true))
    }

    /// From entries that are held column after column. `diagonal` gives the position of each column's diagonal one.
    pub fn of_columns(size: usize, entries: &[f64], diagonal: impl Fn(usize) -> usize) -> Result<Self> {
        Self::of_strips(Strips::of_octets((size, size), true, |first, j, octet| {
            copy_first(&entries[diagonal(j) + first - j..], octet);
        }))
    }

    /// From the entries by row and column. Some above the diagonal are asked for, and not used.
    pub fn of_entries(size: usize, entry: impl Fn(usize, usize) -> f64) -> Result<Self> {
        Self::of_strips(Strips::of_entries((size, size), true, entry))
    }

    fn of_strips(lower: Strips) -> Result<Self> {
        let mut own = Self { reciprocals: vec![1.0; lower.stride()], lower };
        on_lanes!(|simd| own.factor(simd))?;
        Ok(own)
    }

    #[inline(always)]
    fn factor<S: Wide>(&mut self, simd: S) -> Result<()> {
        let (size, stride) = (self.lower.rows, self.lower.stride());
        for first in (0..size).step_by(HEIGHT) {
            let (done, rest) = self.lower.entries.split_at_mut(first / HEIGHT * stride);
            divide(simd, &mut rest[..stride], 0..first, done, &self.reciprocals);
            let (left, corner) = rest[..first + HEIGHT].split_at_mut(first);
            for j in [0, WIDTH] {
                for row in (0..HEIGHT).step_by(Lanes::<S>::COUNT) {
                    for (out, sum) in corner[j..].iter_mut().zip(tile(simd, left, row, left, j)) {
                        (sum * -1.0).add_to(&mut out.0[row..]);
                    }
                }
            }
            for c in 0..HEIGHT.min(size - first) {
                let pivot = corner[c].0[c];
                if !(pivot > 0.0 && pivot.is_finite()) {
                    return Err(rkhs_solve::Error::Indefinite.into());
                }
                self.reciprocals[first + c] = pivot.sqrt().recip();
                let (mut column, reciprocal) = (corner[c], self.reciprocals[first + c]);
                for (i, entry) in column.0.iter_mut().enumerate() {
                    *entry = if i < c { 0.0 } else { *entry * reciprocal };
                }
                corner[c] = column;
                for (later, &factor) in corner.iter_mut().zip(&column.0).skip(c + 1) {
                    for row in (0..HEIGHT).step_by(Lanes::<S>::COUNT) {
                        let own = Lanes::load(simd, &later.0[row..]);
                        own.less(Lanes::load(simd, &column.0[row..]), own.like(factor))
                            .store(&mut later.0[row..]);
                    }
                }
            }
        }
        Ok(())
    }

    /// An entry of L.
    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.lower.at(row, column)
    }

    /// Σ ln L_ii from one row on.
    pub(crate) fn log_diagonal(&self, first: usize) -> f64 {
        -self.reciprocals[first..].chunks(HEIGHT).map(|some| some.iter().product::<f64>().ln()).sum::<f64>()
    }

    /// X·L⁻ᵀ: each row of X whitened.
    pub(crate) fn whitened(&self, mut rows: Strips) -> Strips {
        debug_assert_eq!(rows.columns, self.lower.columns);
        on_lanes!(|simd| for first in (0..rows.rows).step_by(HEIGHT) {
            let columns = 0..rows.columns;
            divide(simd, rows.strip_mut(first), columns, &self.lower.entries, &self.reciprocals);
        });
        rows
    }

    /// Some rows of L⁻ᵀ. They cost least in increasing order.
    pub(crate) fn inverse_root_rows(&self, rows: &[usize]) -> Strips {
        let mut found = Strips::zeros(rows.len(), self.lower.rows);
        rows.iter().enumerate().for_each(|(i, &row)| found.strip_mut(i)[row].0[i % HEIGHT] = 1.0);
        on_lanes!(|simd| for (strip, own) in rows.chunks(HEIGHT).enumerate() {
            let columns = own.iter().min().map_or(0, |first| first / WIDTH * WIDTH)..found.columns;
            divide(simd, found.strip_mut(strip * HEIGHT), columns, &self.lower.entries, &self.reciprocals);
        });
        found
    }

    /// L⁻¹·y, for as many rows as y has.
    pub fn solve(&self, mut values: Vec<f64>) -> Vec<f64> {
        for first in (0..values.len()).step_by(HEIGHT) {
            let strip = self.lower.strip(first);
            let add = |sums: [f64; HEIGHT], column: &Octet, x: f64| from_fn(|i| sums[i] + column.0[i] * x);
            let (known, own) = values.split_at_mut(first);
            let mut sums =
                strip.iter().zip(&*known).fold([0.0; HEIGHT], |sums, (column, &x)| add(sums, column, x));
            for (i, value) in own.iter_mut().enumerate().take(HEIGHT) {
                *value = (*value - sums[i]) * self.reciprocals[first + i];
                sums = add(sums, &strip[first + i], *value);
            }
        }
        values
    }

    /// L⁻ᵀ.
    pub(crate) fn inverse_root(&self) -> Strips {
        let size = self.lower.rows;
        Strips { is_upper: true, ..self.inverse_root_rows(&Vec::from_iter(0..size)) }
    }

    /// L⁻ᵀ·y.
    pub fn solve_transposed(&self, mut values: Vec<f64>) -> Vec<f64> {
        for first in (0..values.len()).step_by(HEIGHT).rev() {
            let (strip, mut found) = (self.lower.strip(first), [0.0; HEIGHT]);
            let pull = |column: &Octet, found: &[f64; HEIGHT]| {
                let halves: [f64; WIDTH] =
                    from_fn(|i| column.0[i] * found[i] + column.0[WIDTH + i] * found[WIDTH + i]);
                (halves[0] + halves[2]) + (halves[1] + halves[3])
            };
            for row in (first..values.len().min(first + HEIGHT)).rev() {
                values[row] = (values[row] - pull(&strip[row], &found)) * self.reciprocals[row];
                found[row - first] = values[row];
            }
            values[..first].iter_mut().zip(strip).for_each(|(value, column)| *value -= pull(column, &found));
        }
        values
    }

    /// Visits each entry of the matrix's inverse on and below the diagonal, with its row and column.
    pub fn for_inverse(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let size = self.lower.rows;
        let mut square = Strips::zeros(size, size);
        square.add_square(1.0, &self.inverse_root(), 0..size);
        for first in (0..size).step_by(HEIGHT) {
            let end = size.min(first + HEIGHT);
            for (j, column) in square.strip(first)[..end].iter().enumerate() {
                (first.max(j)..end).for_each(|i| visit(i, j, column.0[i % HEIGHT]));
            }
        }
    }

    /// The inverse of the matrix.
    pub(crate) fn inverse(&self) -> Mat<f64> {
        let mut inverse = Mat::zeros(self.lower.rows, self.lower.rows);
        self.for_inverse(|i, j, entry| (inverse[(i, j)], inverse[(j, i)]) = (entry, entry));
        inverse
    }
}

#[test]
fn factors_solves_and_products_are_faers_at_every_size() {
    use rkhs_solve::dense;
    for size in [0, 1, 3, 8, 9, 13, 31, 64, 70] {
        let wide = Mat::from_fn(size, size + 5, |i, j| ((i * i + 3 * j * (i + j)) as f64).sin());
        let matrix = &wide * wide.transpose() + Mat::<f64>::identity(size, size);
        let upper_unused = Mat::from_fn(size, size, |i, j| if i < j { f64::NAN } else { matrix[(i, j)] });
        let (found, lower) =
            (Cholesky::new(upper_unused.as_ref()).unwrap(), dense::cholesky(matrix.as_ref()).unwrap());
        let is_near = |a: Mat<f64>, b: MatRef<f64>| (a - b).norm_l2() < 1e-10;
        assert!(is_near(found.lower.transposed(0..size), lower.transpose()), "{size}");
        assert!(is_near(found.inverse() * &matrix, Mat::identity(size, size).as_ref()));
        let white = found.whitened(Strips::new(wide.transpose()));
        assert!(is_near(&lower * white.transposed(0..size), wide.as_ref()));
        assert!(is_near(
            &lower * dense::column(&found.solve(wide.col_as_slice(0).to_vec())),
            wide.subcols(0, 1)
        ));
        let solved = Strips::product(&found.inverse_root(), &white, 0..size, size).transposed(0..size + 5);
        assert!(is_near(&matrix * solved.transpose(), wide.as_ref()));

        let rows = Vec::from_iter((size / 3..size).chain(0..size / 2));
        let (all, some) = (found.inverse_root(), found.inverse_root_rows(&rows));
        let expected = Mat::from_fn(size, rows.len(), |j, i| all.at(rows[i], j));
        assert!(is_near(some.transposed(0..size), expected.as_ref()));

        let back = found.solve_transposed(wide.col_as_slice(0).to_vec());
        assert!(is_near(lower.transpose() * dense::column(&back), wide.subcols(0, 1)));

        let unfactored =
            || Cholesky { lower: Strips::new(matrix.as_ref()), reciprocals: vec![1.0; size + HEIGHT] };
        let (mut plain, mut narrow) = (unfactored(), unfactored());
        plain.factor(pulp::Scalar::new()).unwrap();
        let narrow = crate::lanes::usual().map(|simd| narrow.factor(simd)).map(|_| narrow);
        let by_entry = Cholesky::of_entries(size, |i, j| upper_unused[(i, j)]).unwrap();
        let triangle = Vec::from_iter((0..size).flat_map(|j| &matrix.col_as_slice(j)[j..]).copied());
        let by_column = Cholesky::of_columns(size, &triangle, |j| j * (2 * size + 1 - j) / 2).unwrap();
        for own in [plain, by_entry, by_column].into_iter().chain(narrow) {
            assert!((0..size).all(|i| (0..=i).all(|j| (own.at(i, j) - lower[(i, j)]).abs() < 1e-11)));
        }
    }
    assert!(Cholesky::new(faer::mat![[1.0, 2.0], [2.0, 1.0]].as_ref()).is_err());
}
