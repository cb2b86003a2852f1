//! A function of two points as a matrix of coefficients on kernel translates.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;

use crate::basis::kernel::Tile;

/// The matrix B of a function Σ B_jk ψ(u, z_j) ψ(v, z_k), as its dense blocks.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Coefficients(pub Vec<Patch>);

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Patch {
    pub row: usize,
    pub column: usize,
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub entries: Mat<f64>,
}

impl Coefficients {
    pub fn dense(entries: Mat<f64>) -> Self {
        Self(vec![Patch { row: 0, column: 0, entries }])
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.0.iter_mut().for_each(|patch| patch.entries *= factor);
        self
    }

    /// B, or Bᵀ if `transposed`, times a matrix with a row for each centre.
    pub fn times(&self, transposed: bool, right: MatRef<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(right.nrows(), right.ncols());
        for Patch { row, column, entries } in &self.0 {
            let (row, column, entries) = if transposed {
                (*column, *row, entries.transpose())
            } else {
                (*row, *column, entries.as_ref())
            };
            let right = right.subrows(column, entries.ncols());
            dense::add_product_parallel(out.subrows_mut(row, entries.nrows()), 1.0, entries, right);
        }
        out
    }

    #[cfg(feature = "serde")]
    pub fn fits(&self, centres: usize) -> bool {
        let inside =
            |start: usize, length: usize| start.checked_add(length).is_some_and(|end| end <= centres);
        self.0.iter().all(|patch| {
            inside(patch.row, patch.entries.nrows()) && inside(patch.column, patch.entries.ncols())
        })
    }
}

/// ψ(u)ᵀ B ψ(v) for each pair (u, v).
pub(crate) fn spline_pairs(
    kernel: &Kernel,
    centres: &Points,
    coefficients: &Coefficients,
    u: &Points,
    v: &Points,
) -> Vec<f64> {
    const CHUNK: usize = 96;
    let chunk = |chunk: usize| {
        let [u, v] = [u, v].map(|points| {
            Tile::new(kernel, centres, &points.select(chunk * CHUNK..points.len().min((chunk + 1) * CHUNK)))
        });
        let right = coefficients.times(false, v.view());
        u.view()
            .col_iter()
            .zip(right.col_iter())
            .map(|(u, right)| u.transpose() * right)
            .collect::<Vec<f64>>()
    };
    (0..u.len().div_ceil(CHUNK)).into_par_iter().flat_map_iter(chunk).collect()
}
