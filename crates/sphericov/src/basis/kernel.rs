//! Kernel matrices, and an operator reduced to the kernels that a model keeps.

use faer::{MatMut, MatRef};
use rayon::prelude::*;
use sph_operators::{Kernel, Operator, OperatorExt};
use sphere_core::{Neighbours, Points};
use sprs::CsMat;

use crate::Result;
use crate::data::places::evenly_spaced;
use crate::error::check_dimension;

/// One kernel value costs about as much as this many operations of a matrix product.
pub(crate) const KERNEL_COST: f64 = 50.0;

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Smoother {
    pub name: String,
    pub order: f64,
    /// ψ, the Green kernel of D*D.
    pub kernel: Kernel,
    /// The L² inner product of two translates of ψ, unless the fit was at a set rank and had no use for it.
    pub overlap: Option<Kernel>,
}

impl Smoother {
    pub fn new(operator: &dyn Operator, dimension: usize) -> Result<Self> {
        check_dimension(dimension, operator.dimension())?;
        let kernel = if operator.is_proved() { operator.kernel()? } else { operator.checked_kernel()? };
        let overlap = Some(operator.adjoint_product().kernel()?);
        Ok(Self { name: operator.name(), order: operator.order(), kernel, overlap })
    }

    pub fn overlap(&self) -> Result<&Kernel> {
        self.overlap
            .as_ref()
            .ok_or(crate::Error::Unsupported("the model lacks its kernel's L² inner product"))
    }
}

/// A matrix of kernel values.
#[derive(Debug, Clone)]
pub struct Tile {
    values: Vec<f64>,
    shape: (usize, usize),
}

impl Tile {
    /// The kernel between two lists of points, which must be on one sphere.
    pub fn new(kernel: &Kernel, rows: &Points, columns: &Points) -> Self {
        let mut tile = Self::zeros(rows.len(), columns.len());
        tile.refill(kernel, rows, columns);
        tile
    }

    /// Zeros. The system provides their pages when first written, so threads share that cost.
    pub(crate) fn zeros(rows: usize, columns: usize) -> Self {
        Self { values: vec![0.0; rows * columns], shape: (rows, columns) }
    }

    /// Some of the columns.
    pub(crate) fn gather(&self, columns: &[usize]) -> Self {
        let rows = self.shape.0;
        let mut values = Vec::with_capacity(self.shape.0 * columns.len());
        columns.iter().for_each(|j| values.extend_from_slice(&self.values[j * rows..][..rows]));
        Self { values, shape: (rows, columns.len()) }
    }

    /// The kernel between two lists of points, in this tile's memory.
    pub(crate) fn refill(&mut self, kernel: &Kernel, rows: &Points, columns: &Points) {
        self.shape = (rows.len(), columns.len());
        self.values.resize(rows.len() * columns.len(), 0.0);
        kernel.fill(rows, columns, &mut self.values).expect("spheres are checked where points come in");
    }

    /// The matrix.
    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.shape.0, self.shape.1)
    }

    /// Its entries, column after column.
    pub(crate) fn entries(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn into_entries(self) -> Vec<f64> {
        self.values
    }

    /// The matrix, to be changed.
    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.shape.0, self.shape.1)
    }
}

/// About how many entries of the kernel matrix are not zero, if they are few enough for sparse algebra to win.
pub(crate) fn sparse_count(kernel: &Kernel, points: &Points) -> Option<f64> {
    let radius = kernel.support()?;
    /// Places whose neighbours are counted, which fixes the share to about a tenth of itself.
    const PROBES: usize = 64;
    /// Beyond this share of entries, dense products are faster than sparse ones.
    const SPARSE_SHARE: f64 = 0.15;
    let probes = points.select(evenly_spaced(points.len(), PROBES));
    let near = |u| points.iter().filter(|v| sphere_core::chord(u, v) < radius).count();
    let share = probes.iter().map(near).sum::<usize>() as f64 / (probes.len() * points.len()) as f64;
    (share <= SPARSE_SHARE).then_some(share * (points.len() as f64).powi(2))
}

/// The matrix of a compactly supported kernel, by rows.
pub(crate) fn sparse_matrix(kernel: &Kernel, points: &Points) -> CsMat<f64> {
    let tree = Neighbours::new(points);
    let radius = kernel.support().unwrap_or(f64::INFINITY);
    let rows: Vec<Vec<usize>> =
        (0..points.len()).into_par_iter().map(|i| tree.within(&points[i], radius)).collect();
    let mut starts = vec![0];
    let mut indices = Vec::new();
    let mut values = Vec::new();
    for (row, u) in rows.into_iter().zip(points.iter()) {
        values.extend(row.iter().map(|&j| sphere_core::chord(u, &points[j]).powi(2)));
        indices.extend(row);
        starts.push(indices.len());
    }
    kernel.map_squared_chords(&mut values);
    CsMat::new((points.len(), points.len()), starts, indices, values)
}
