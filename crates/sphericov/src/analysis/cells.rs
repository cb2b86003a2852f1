//! A quadrature rule with its nodes pooled into cells, few enough for double integrals.

use faer::Mat;
use rkhs_solve::dense;
use sphere_core::{Neighbours, Points};

use crate::data::places::at_most;

#[derive(Debug, Clone)]
pub(crate) struct PooledCells {
    /// One node of each cell, and the cell's area.
    pub centres: Points,
    pub areas: Vec<f64>,
    /// Each node's cell and weight.
    nodes: Vec<(usize, f64)>,
}

impl PooledCells {
    pub fn new(nodes: &Points, weights: &[f64], most: usize) -> Self {
        let centres = at_most(nodes, most);
        let tree = Neighbours::new(&centres);
        let nearest = nodes.iter().flat_map(|node| tree.nearest(node, 1, |_| true));
        let nodes: Vec<(usize, f64)> = nearest.zip(weights.iter().copied()).collect();
        let mut areas = vec![0.0; centres.len()];
        nodes.iter().for_each(|&(cell, weight)| areas[cell] += weight);
        Self { centres, areas, nodes }
    }

    /// The integrals over each cell of some functions, which have a row for each node.
    pub fn integrals(&self, at_nodes: &Mat<f64>) -> Mat<f64> {
        let mut sums = Mat::zeros(self.centres.len(), at_nodes.ncols());
        for k in 0..at_nodes.ncols() {
            let own = sums.col_as_slice_mut(k);
            self.nodes
                .iter()
                .zip(at_nodes.col_as_slice(k))
                .for_each(|(&(cell, weight), x)| own[cell] += weight * x);
        }
        sums
    }

    /// The mean by area of a value at each centre.
    pub fn mean(&self, values: &[f64]) -> f64 {
        dense::dot(&self.areas, values) / self.areas.iter().sum::<f64>()
    }
}
