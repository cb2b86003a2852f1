//! A quadrature rule for the whole sphere that is fine only near some places.

use rand::SeedableRng;
use sphere_core::{Healpix, Neighbours, PixelOrder, Points, chord, surface_area};

use crate::Result;

/// A cell is split until it is this small beside the distance to its second nearest centre.
const FINENESS: f64 = 0.2;
/// Cells of 800 m on the Earth.
const FINEST: usize = 8192;
/// Off S² the nodes are this many random ones, which integrate to about a percent.
const RANDOM_NODES: usize = 20_000;

/// Nodes and weights for functions that are sums of kernels on these centres.
pub(crate) fn around(centres: &Points) -> Result<(Points, Vec<f64>)> {
    let dimension = centres.dimension();
    if dimension != 2 {
        let nodes = Points::uniform(dimension, RANDOM_NODES, &mut rand_chacha::ChaCha8Rng::seed_from_u64(0))?;
        return Ok((nodes, vec![surface_area(dimension) / RANDOM_NODES as f64; RANDOM_NODES]));
    }
    let tree = Neighbours::new(centres);
    let mut nodes = Points::default();
    let mut weights = Vec::new();
    let mut grid = Healpix::new(16, PixelOrder::Nested)?;
    let mut cells: Vec<usize> = (0..grid.pixel_count()).collect();
    while !cells.is_empty() {
        for cell in std::mem::take(&mut cells) {
            let node = grid.centre(cell)?;
            let gap = tree.nearest(node, 2, |_| true).last().map_or(2.0, |&j| chord(node, &centres[j]));
            if grid.pixel_area().sqrt() > FINENESS * gap && grid.nside() < FINEST {
                cells.extend(4 * cell..4 * cell + 4);
            } else {
                nodes.push(node)?;
                weights.push(grid.pixel_area());
            }
        }
        grid = Healpix::new(FINEST.min(2 * grid.nside()), PixelOrder::Nested)?;
    }
    Ok((nodes, weights))
}
