//! The eigenfunctions of a Gaussian process, by Galerkin's method in the span of its splines.
//!
//! Its own modes lie in that span, and are integrated on all the nodes of a quadrature rule. The local fields need a
//! double integral, for which the nodes are pooled into cells.

use faer::Mat;
use rkhs_solve::dense::{self, product};
use sphere_core::Points;
use sphere_gp::Process;

use super::modes::{Modes, Unresolved, significant};
use crate::Result;
use crate::analysis::cells::PooledCells;
use crate::basis::expansion::Expansion;

/// Functions that are orthonormal under a quadrature rule, each the envelope times a spline.
pub(super) struct Span {
    splines: Expansion,
    envelope: Expansion,
    nodes: Points,
    weights: Vec<f64>,
    /// Their inner products with the envelope times each centre's kernel, and their integrals over each cell.
    overlap: Mat<f64>,
    cells: Points,
    pooled: Mat<f64>,
}

impl Span {
    /// The cells for modes that are shown, and for those that are only compared with each other.
    pub const FINE: usize = 2500;
    pub const COARSE: usize = 500;

    pub fn new(process: &Process, nodes: Points, weights: Vec<f64>, cells: usize) -> Result<Self> {
        // The kernel's translates are nearly dependent, so its eigenfunctions on the centres are taken first.
        let (mut splines, envelope) =
            (Expansion::from(process.splines().clone()), Expansion::from(process.envelope_spline()));
        let (values, vectors) =
            process.splines().with_tile(&splines.centres, |tile| Ok(dense::eigen(tile)?))?;
        let count = values.partition_point(|&value| value > 1e-10 * values[0]);
        splines.coefficients = Mat::from_fn(values.len(), count, |j, k| vectors[(j, k)] / values[k]);
        let mut at_nodes = splines.values(&nodes)?;
        let sizes: Vec<f64> =
            envelope.values(&nodes)?.col(0).iter().map(|&log| Process::envelope(log)).collect();
        (0..count).for_each(|k| {
            at_nodes.col_as_slice_mut(k).iter_mut().zip(&sizes).for_each(|(x, size)| *x *= size)
        });

        // A kernel's translates are those eigenfunctions times Λ·Uᵀ.
        let translates = Mat::from_fn(count, values.len(), |k, j| values[k] * vectors[(j, k)]);

        let gram = dense::weighted_gram(at_nodes.as_ref(), &weights);
        let (values, vectors) = dense::eigen(gram.as_ref())?;
        let kept = values.partition_point(|&value| value > 1e-11 * values[0]);
        let onto = Mat::from_fn(count, kept, |j, k| vectors[(j, k)] / values[k].sqrt());
        let overlap = product(product(onto.transpose(), gram.as_ref()).as_ref(), translates.as_ref());
        let cells = PooledCells::new(&nodes, &weights, cells);
        let (pooled, cells) =
            (product(onto.transpose(), cells.integrals(&at_nodes).transpose()), cells.centres);
        Ok(Self { splines: splines.combine(onto.as_ref()), envelope, nodes, weights, overlap, cells, pooled })
    }

    /// The span of a process's leading eigenfunctions alone.
    pub fn leading(self, process: &Process, count: usize) -> Result<Self> {
        let vectors = self.eigen(process)?.1;
        let kept = vectors.subcols(0, count.min(vectors.ncols()));
        let [overlap, pooled] =
            [&self.overlap, &self.pooled].map(|own| product(kept.transpose(), own.as_ref()));
        Ok(Self { splines: self.splines.combine(kept), overlap, pooled, ..self })
    }

    /// The eigenvalues and eigenvectors of the covariance of a process with the same splines and envelope.
    pub fn eigen(&self, process: &Process) -> Result<(Vec<f64>, Mat<f64>)> {
        let local = process.local_part().covariance(&self.cells, &self.cells, 0)?;
        let mut operator =
            product(product(self.pooled.as_ref(), local.as_ref()).as_ref(), self.pooled.transpose());
        let modes = product(self.overlap.as_ref(), process.mode_splines().coefficients.as_ref());
        dense::add_product(operator.as_mut(), 1.0, modes.as_ref(), modes.transpose());
        Ok(dense::eigen(operator.as_ref())?)
    }

    pub fn modes(&self, process: &Process) -> Result<Modes> {
        let (mut eigenvalues, vectors) = self.eigen(process)?;
        eigenvalues.truncate(significant(&eigenvalues, 1e-4));
        let functions = self.splines.combine(vectors.subcols(0, eigenvalues.len()));
        let modes =
            Modes { envelope: Some(self.envelope.clone()), ..Modes::new(functions, None, eigenvalues) };
        let variances = process.pairs(&self.nodes, &self.nodes, 0)?;
        Ok(Modes { unresolved: Unresolved::beyond(&modes, &variances, &self.weights), ..modes })
    }
}
