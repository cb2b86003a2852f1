//! The part of the sphere that samples cover.

use std::f64::consts::{PI, TAU};

use rkhs_solve::dense::dot;
use sphere_core::{Healpix, Neighbours, PixelOrder, Point, Points, chord};

use super::places::spacing;
use crate::error::check_dimension;
use crate::{Error, Result};

/// The part of S² that some places stand for: on a grid, their cells.
///
/// It closes the gaps between scattered places but does not bridge a continent. At its edge it reaches as far beyond
/// a place as that place's share of the area reaches inwards.
///
/// ```
/// # use sphericov::*;
/// let region = Region::around(&Points::fibonacci(500))?;
/// assert!(region.contains(Point::from_lat_lon(10.0, 20.0)?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Region {
    places: Points,
    tree: Neighbours,
    /// Three quarters of the distance to the fourth nearest place, at its 90th percentile.
    radius: f64,
    nodes: Points,
    area: f64,
}

impl Region {
    /// The region around some distinct places, such as [`Covariance::places`](crate::Covariance::places).
    ///
    /// ```
    /// # use sphericov::{Points, Region};
    /// let northern = Region::around(&Points::fibonacci(8000).select(0..4000))?;
    /// assert!((northern.area() / std::f64::consts::TAU - 1.0).abs() < 0.01);
    /// # Ok::<(), sphericov::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are no places, or they are not on S².
    pub fn around(places: &Points) -> Result<Self> {
        check_dimension(2, places.dimension())?;
        let tree = Neighbours::new(places);
        if places.is_empty() {
            return Err(Error::Empty);
        }
        let radius =
            (0.75 * spacing(places, &tree, 4, 0.9)).max(crate::data::places::extent(places) / 60.0).max(3e-4);
        let mut region = Self { places: places.clone(), tree, radius, nodes: Points::default(), area: 0.0 };

        // Down the HEALPix quadtree, only through cells that may reach the region.
        let mut grid = Healpix::new(1, PixelOrder::Nested)?;
        let mut cells = (0..12).collect::<Vec<usize>>();
        loop {
            let mut near = Vec::new();
            region.nodes = Points::default();
            for cell in cells {
                let centre = grid.centre(cell)?;
                let distance = region.distance(centre);
                if distance <= radius && region.contains(centre) {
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

    /// Whether a point lies in the region.
    pub fn contains(&self, point: Point) -> bool {
        let Some(&nearest) = self.tree.nearest(point, 1, |_| true).first() else { return false };
        let place = &self.places[nearest];
        let u = point.as_ref();
        // A grid's cells are symmetric about their places, so the inner half of an edge cell gives the outer half.
        let mirrored = [0, 1, 2].map(|axis| 2.0 * dot(u, place) * place[axis] - u[axis]);
        let distance = chord(u, place);
        distance <= self.radius && (self.distance(mirrored) >= 0.999_999 * distance || self.surrounds(u))
    }

    /// Whether no line through a point has all the places near it on one side.
    fn surrounds(&self, u: &[f64]) -> bool {
        let (sin, cos) = u[1].atan2(u[0]).sin_cos();
        let east = [-sin, cos, 0.0];
        let north = [-u[2] * cos, -u[2] * sin, u[0].hypot(u[1])];
        let bearing = |i: usize| dot(&self.places[i], &east).atan2(dot(&self.places[i], &north));
        let mut bearings: Vec<f64> =
            self.tree.within(u, 2.0 * self.radius).into_iter().map(bearing).collect();
        bearings.sort_by(f64::total_cmp);
        bearings.extend(bearings.first().map(|first| first + TAU));
        bearings.windows(2).all(|pair| pair[1] - pair[0] < PI)
    }

    /// The chord distance from a point to the nearest place; infinite for a point of another sphere.
    #[doc(hidden)]
    pub fn distance(&self, point: impl AsRef<[f64]>) -> f64 {
        let nearest = self.tree.nearest(&point, 1, |_| true);
        nearest.first().map_or(f64::INFINITY, |&i| chord(&point, &self.places[i]))
    }

    /// The chord distance from the places that the region never exceeds.
    #[doc(hidden)]
    pub fn radius(&self) -> f64 {
        self.radius
    }

    /// The area in steradians.
    pub fn area(&self) -> f64 {
        self.area
    }

    pub(crate) fn quadrature(&self) -> (Points, Vec<f64>) {
        (self.nodes.clone(), vec![self.area / self.nodes.len() as f64; self.nodes.len()])
    }

    /// Points that each stand for the same share of the area.
    pub fn points(&self) -> &Points {
        &self.nodes
    }
}
