//! A mask as a function of place, and the barrier that it makes.

use sphere_core::{Neighbours, Point, Points};
use sphericov::sphere_gp::internal::{Barrier, spacing};

/// The finest step in degrees on which the coasts are followed, and the steps across a region if that is coarser.
const COAST: (f64, f64) = (0.01, 400.0);

/// Which places are wanted.
#[derive(Debug)]
pub(super) enum Cover {
    /// The land, or else the sea.
    Coast {
        /// Whether it is the land.
        is_land: bool,
    },
    /// Those whose nearest cell is.
    Cells {
        /// The cells, indexed.
        tree: Neighbours,
        /// Whether each is wanted.
        wanted: Vec<bool>,
        /// Their box, and the degrees between two of them.
        edges: ([f64; 4], f64),
    },
}

impl Cover {
    pub fn of_cells(cells: &Points, wanted: Vec<bool>) -> Self {
        let tree = Neighbours::new(cells);
        let step = spacing(cells, &tree, 1, 0.5).max(1e-7).to_degrees();
        Self::Cells { tree, wanted, edges: (cells.bounding_box().unwrap_or_default(), step) }
    }

    fn has_degrees(&self, lat: f64, lon: f64) -> bool {
        match self {
            Self::Coast { is_land } => sphericov_plot::is_land(lat, lon) == *is_land,
            Self::Cells { tree, wanted, .. } => Point::from_lat_lon(lat, lon)
                .is_ok_and(|place| tree.nearest(place, 1, |_| true).iter().all(|&cell| wanted[cell])),
        }
    }

    /// Whether a place is wanted.
    pub fn has(&self, place: &[f64]) -> bool {
        Point::from_vector(place).is_ok_and(|place| self.has_degrees(place.lat(), place.lon()))
    }

    /// What the other places put in the way among these.
    pub fn barrier(&self, places: &Points) -> Option<Barrier> {
        let ([south, north, west, east], step, margin) = match self {
            Self::Cells { wanted, .. } if !wanted.contains(&false) => return None,
            Self::Cells { edges: (edges, step), .. } => (*edges, 0.5 * step, 0.5 * step),
            Self::Coast { .. } => {
                // A way round may leave the box of the samples.
                let edges = places.bounding_box()?;
                let span = (edges[1] - edges[0]).max(edges[3] - edges[2]);
                (edges, (span / COAST.1).clamp(COAST.0, 0.25), 0.3 * span + 0.5)
            }
        };
        let is_all_round = east - west + 2.0 * margin > 359.0;
        let [west, east] = if is_all_round { [-180.0, 180.0] } else { [west - margin, east + margin] };
        Barrier::new([south - margin, north + margin, west, east], step, |lat, lon| {
            self.has_degrees(lat, lon)
        })
    }
}
