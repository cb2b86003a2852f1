//! Low-rank factors of a positive semi-definite matrix.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::error::{check_length, check_positive};
use crate::{Error, Result, dense};

const DRAWS: usize = 160;
const BATCH: usize = 32;

/// A symmetric positive semi-definite matrix whose entries are made on demand.
pub trait Entries: Sync {
    /// The diagonal, whose length is the size of the matrix.
    fn diagonal(&self) -> Vec<f64>;

    /// The `rows.len()` by `columns.len()` block at these indices. A [`Mat`] gives NaN at those beyond its size.
    fn block(&self, rows: &[usize], columns: &[usize]) -> Mat<f64>;
}

impl Entries for Mat<f64> {
    fn diagonal(&self) -> Vec<f64> {
        (0..self.nrows().min(self.ncols())).map(|i| self[(i, i)]).collect()
    }

    fn block(&self, rows: &[usize], columns: &[usize]) -> Mat<f64> {
        Mat::from_fn(rows.len(), columns.len(), |i, j| {
            let inside = rows[i] < self.nrows() && columns[j] < self.ncols();
            if inside { self[(rows[i], columns[j])] } else { f64::NAN }
        })
    }
}

/// A factor F with F·Fᵀ close to a matrix, grown on request from a few of its columns.
///
/// Candidates are drawn in proportion to weight times remaining diagonal, so that pivots follow where the data are,
/// and the best of each draw are taken greedily, so that they do not crowd. The draws are systematic rather than
/// random, and all heavy work is matrix products. Compare Chen, Epperly, Tropp and Webber, *Randomly pivoted
/// Cholesky*.
///
/// ```
/// # use rkhs_solve::{PivotedCholesky, faer::Mat};
/// let matrix = Mat::from_fn(50, 50, |i, j| (i as f64 - j as f64).cos());
/// let mut cholesky = PivotedCholesky::new(matrix, &[1.0; 50], 1e-12)?;
/// cholesky.grow(10)?;
/// assert_eq!(cholesky.pivots().len(), 2);
/// # Ok::<(), rkhs_solve::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct PivotedCholesky<E> {
    entries: E,
    weights: Vec<f64>,
    remaining: Vec<f64>,
    floor: f64,
    /// By columns, so that it grows without moving.
    factor: Vec<f64>,
    pivots: Vec<usize>,
}

impl<E: Entries> PivotedCholesky<E> {
    /// A factor of rank zero. Rows count by their positive `weights`, and a row is finished once its remaining
    /// diagonal is below `tolerance` times the largest at the start.
    ///
    /// # Errors
    /// If the weights do not suit the matrix, or an entry is not finite.
    pub fn new(entries: E, weights: &[f64], tolerance: f64) -> Result<Self> {
        let remaining = entries.diagonal();
        check_length("weights", remaining.len(), weights.len())?;
        check_positive("a weight", weights)?;
        check_positive("the tolerance", &[tolerance])?;
        if !remaining.iter().all(|x| x.is_finite()) {
            return Err(Error::NotFinite);
        }
        let floor = tolerance * remaining.iter().fold(0.0, |peak, x| x.max(peak));
        Ok(Self {
            entries,
            weights: weights.to_vec(),
            factor: Vec::new(),
            remaining,
            floor,
            pivots: Vec::new(),
        })
    }

    /// Adds columns until there are `rank` or the factor is complete. Earlier columns never change.
    ///
    /// # Errors
    /// If an entry is not finite, or a column has the wrong length.
    pub fn grow(&mut self, rank: usize) -> Result<()> {
        let size = self.weights.len();
        let rank = rank.min(self.weights.len());
        self.factor.par_extend(
            rayon::iter::repeat_n(0.0, (size * rank).saturating_sub(self.factor.len())).with_min_len(1 << 16),
        );
        while self.pivots.len() < rank && !self.is_complete() {
            let (pivots, lower) = self.choose(BATCH.min(rank - self.pivots.len()))?;
            let (known, new) =
                faer::MatMut::from_column_major_slice_mut(&mut self.factor[..size * rank], size, rank)
                    .split_at_col_mut(self.pivots.len());
            let known = known.rb();
            let new = new.subcols_mut(0, pivots.len());
            let at_pivots = Mat::from_fn(known.ncols(), pivots.len(), |k, j| known[(pivots[j], k)]);
            dense::row_chunks(new, 384).zip(self.remaining.par_chunks_mut(384)).try_for_each(
                |((first, mut new), remaining)| {
                    // The new columns are (A − F·Fᵀ)[:, pivots]·L⁻ᵀ, with L the factor of that matrix on the pivots.
                    let block =
                        self.entries.block(&(first..first + new.nrows()).collect::<Vec<_>>(), &pivots);
                    check_length("block rows", new.nrows(), block.nrows())?;
                    check_length("block columns", new.ncols(), block.ncols())?;
                    new.copy_from(block);
                    dense::add_product(
                        new.rb_mut(),
                        -1.0,
                        known.subrows(first, remaining.len()),
                        at_pivots.as_ref(),
                    );
                    faer::linalg::triangular_solve::solve_lower_triangular_in_place(
                        lower.as_ref(),
                        new.rb_mut().transpose_mut(),
                        faer::Par::Seq,
                    );
                    for column in new.rb().col_iter() {
                        remaining
                            .iter_mut()
                            .zip(column.iter())
                            .for_each(|(remaining, x)| *remaining -= x * x);
                    }
                    Ok::<(), Error>(())
                },
            )?;
            pivots.iter().for_each(|&pivot| self.remaining[pivot] = 0.0);
            self.pivots.extend(pivots);
        }
        Ok(())
    }

    /// Whether every row is finished.
    pub fn is_complete(&self) -> bool {
        !self.remaining.iter().any(|&x| x > self.floor)
    }

    /// The rows whose columns were used, in order. F is lower triangular on them, to rounding.
    pub fn pivots(&self) -> &[usize] {
        &self.pivots
    }

    /// The factor F.
    pub fn factor(&self) -> MatRef<'_, f64> {
        let rows = self.weights.len();
        let columns = self.pivots.len();
        MatRef::from_column_major_slice(&self.factor[..rows * columns], rows, columns)
    }

    /// F's rows at the pivots: the Cholesky factor of the matrix restricted to them.
    pub fn triangle(&self) -> Mat<f64> {
        let rank = self.pivots.len();
        Mat::from_fn(rank, rank, |i, j| if i < j { 0.0 } else { self.factor()[(self.pivots[i], j)] })
    }

    fn draw(&self) -> Vec<usize> {
        let mass =
            |i: usize| if self.remaining[i] > self.floor { self.remaining[i] * self.weights[i] } else { 0.0 };
        let stride = (0..self.weights.len()).map(mass).sum::<f64>() / DRAWS as f64;
        let mut until_next = stride * (0.618_033_988_75 * (self.pivots.len() + 1) as f64).fract();
        let hit = |&i: &usize| {
            until_next -= mass(i);
            let hit = until_next < 0.0;
            if hit {
                until_next = until_next.rem_euclid(stride);
            }
            hit
        };
        (0..self.weights.len()).filter(hit).collect()
    }

    /// Up to `most` new pivots, and the Cholesky factor of what remains of the matrix on them.
    fn choose(&mut self, most: usize) -> Result<(Vec<usize>, Mat<f64>)> {
        let drawn = self.draw();
        let mut rest = self.entries.block(&drawn, &drawn);
        crate::gram::check_shape(&rest, drawn.len())?;
        if drawn.is_empty() || !rest.is_all_finite() {
            return Err(Error::NotFinite);
        }
        let known = Mat::from_fn(drawn.len(), self.pivots.len(), |i, k| self.factor()[(drawn[i], k)]);
        dense::add_product(rest.as_mut(), -1.0, known.as_ref(), known.transpose());
        let mut left: Vec<f64> = Entries::diagonal(&rest);
        drawn.iter().zip(&left).for_each(|(&i, &x)| self.remaining[i] = x);
        let worthwhile = self.floor.max(0.1 * left.iter().sum::<f64>() / drawn.len() as f64);
        let mut taken: Vec<usize> = Vec::new();
        let mut columns: Vec<Vec<f64>> = Vec::new();
        while taken.len() < most {
            // The slight tilt settles ties on regular grids, which rounding would otherwise decide.
            let score = |i: usize| if left[i] > worthwhile { left[i] * (1.0 - 1e-6 * i as f64) } else { 0.0 };
            let best = (1..drawn.len()).fold(0, |best, i| if score(i) > score(best) { i } else { best });
            if left[best] <= worthwhile {
                break;
            }
            let mut column = rest.col_as_slice(best).to_vec();
            let root = left[best].sqrt();
            columns.iter().for_each(|earlier| dense::add_scaled(&mut column, -earlier[best], earlier));
            for (x, left) in column.iter_mut().zip(&mut left) {
                *x /= root;
                *left -= *x * *x;
            }
            left[best] = 0.0;
            taken.push(best);
            columns.push(column);
        }
        let lower =
            Mat::from_fn(taken.len(), taken.len(), |i, j| if i < j { 0.0 } else { columns[j][taken[i]] });
        Ok((taken.into_iter().map(|i| drawn[i]).collect(), lower))
    }
}
