//! The part of the sphere that samples cover.

use sphere_core::{Healpix, Neighbours, PixelOrder, Points, chord};

use crate::error::check_dimension;
use crate::kernel::spread;
use crate::{Error, Result};

/// The points of S² within a small distance of some sample.
///
/// The distance is three quarters of that to the fourth nearest place, at its 90th percentile: enough to close the
/// gaps of a grid or of scattered points, but not to bridge a continent.
#[derive(Debug, Clone)]
pub struct Region {
    places: Points,
    tree: Neighbours,
    radius: f64,
    nodes: Points,
    area: f64,
}

/// A quantile of the distance from a place to its `rank`th nearest neighbour.
pub(crate) fn spacing(places: &Points, tree: &Neighbours, rank: usize, quantile: f64) -> f64 {
    let gap = |i: usize| {
        tree.nearest(&places[i], rank + 1, |_| true).last().map_or(0.0, |&j| chord(&places[i], &places[j]))
    };
    let mut gaps: Vec<f64> = spread(places.len(), 2000).map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get((quantile * gaps.len() as f64) as usize).copied().unwrap_or(0.0)
}

impl Region {
    /// The region around some distinct places, such as [`Covariance::places`](crate::Covariance::places).
    ///
    /// ```
    /// # use sphericov::{Points, Region};
    /// let northern = Region::around(&Points::fibonacci(8000).select(0..4000))?;
    /// assert!((northern.area() / std::f64::consts::TAU - 1.0).abs() < 0.04);
    /// # Ok::<(), sphericov::Error>(())
    /// ```
    pub fn around(places: &Points) -> Result<Self> {
        check_dimension(2, places.dimension())?;
        let tree = Neighbours::new(places);
        if places.is_empty() {
            return Err(Error::Empty);
        }
        let radius =
            (0.75 * spacing(places, &tree, 4, 0.9)).max(crate::search::extent(places) / 60.0).max(3e-4);
        let mut region = Self { places: places.clone(), tree, radius, nodes: Points::default(), area: 0.0 };

        // Down the HEALPix quadtree, only through cells that may reach the region.
        let (mut grid, mut cells) = (Healpix::new(1, PixelOrder::Nested)?, (0..12).collect::<Vec<usize>>());
        loop {
            let mut near = Vec::new();
            region.nodes = Points::default();
            for cell in cells {
                let centre = grid.centre(cell)?;
                let distance = region.distance(centre);
                if distance <= radius {
                    region.nodes.push(centre)?;
                }
                if distance <= radius + 1.1 / grid.nside() as f64 {
                    near.extend(4 * cell..4 * cell + 4);
                }
            }
            region.area = region.nodes.len() as f64 * grid.pixel_area();
            match Healpix::new(2 * grid.nside(), PixelOrder::Nested) {
                Ok(finer) if region.nodes.len() < 6000 => (grid, cells) = (finer, near),
                _ => return Ok(region),
            }
        }
    }

    /// The chord distance from a point to the nearest place; infinite for a point of another sphere.
    pub fn distance(&self, point: impl AsRef<[f64]>) -> f64 {
        let point = point.as_ref();
        self.tree
            .nearest(point, 1, |_| true)
            .first()
            .map_or(f64::INFINITY, |&i| chord(point, &self.places[i]))
    }

    /// The chord distance from the places up to which the region reaches.
    pub fn radius(&self) -> f64 {
        self.radius
    }

    /// The area in steradians.
    pub fn area(&self) -> f64 {
        self.area
    }

    /// Points that each stand for the same share of the area.
    pub fn points(&self) -> &Points {
        &self.nodes
    }
}
