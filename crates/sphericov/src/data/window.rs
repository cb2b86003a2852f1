//! A box of latitudes and longitudes.

use sphere_core::{Point, Points};

use crate::{Error, Result};

/// Degrees by which a place may miss an edge, since coordinates are often stored in single precision.
const SLACK: f64 = 2e-5;

/// A box that runs east from its western edge, across the date line if need be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Window {
    latitudes: [f64; 2],
    west: f64,
    width: f64,
}

impl Window {
    /// The whole sphere.
    pub const GLOBE: Self = Self { latitudes: [-90.0, 90.0], west: -180.0, width: 360.0 };

    /// From its south, north, west and east edges, in degrees.
    pub fn new([south, north, west, east]: [f64; 4]) -> Result<Self> {
        let width = if east >= west { east - west } else { east + 360.0 - west };
        if -90.0 <= south && south < north && north <= 90.0 && width > 0.0 && width <= 360.0 {
            return Ok(Self { latitudes: [south, north], west, width });
        }
        Err(Error::Unsupported(
            "a box is SOUTH,NORTH,WEST,EAST in degrees, with the south below the north and a width from 0 to 360",
        ))
    }

    /// Whether a place on S² lies in it or on its edge.
    pub fn contains(&self, place: &[f64]) -> bool {
        Point::from_vector(place).is_ok_and(|place| {
            (self.latitudes[0] - SLACK..=self.latitudes[1] + SLACK).contains(&place.lat())
                && (place.lon() - self.west + SLACK).rem_euclid(360.0) <= self.width + 2.0 * SLACK
        })
    }

    /// Those of some places that it contains.
    pub fn select(&self, places: &Points) -> Points {
        places.select((0..places.len()).filter(|&place| self.contains(&places[place])))
    }

    /// So many evenly spread points, which each stand for the same area.
    pub fn lattice(&self, count: usize) -> Points {
        let [low, high] = self.latitudes.map(|lat| lat.to_radians().sin());
        let point = |i: usize| {
            let height = low + (high - low) * (i as f64 + 0.5) / count as f64;
            let along = ((i as f64 + 0.5) * 0.618_033_988_749_895).fract();
            Point::from_lat_lon(height.asin().to_degrees(), self.west + self.width * along)
        };
        (0..count).flat_map(point).collect()
    }
}

#[test]
fn a_lattice_across_the_date_line_integrates_by_area() {
    let window = Window::new([0.0, 90.0, 170.0, -170.0]).unwrap();
    let lattice = window.lattice(2000);
    // Over a hemisphere the mean of z² is a third.
    assert!((lattice.iter().map(|u| u[2] * u[2]).sum::<f64>() / 2000.0 - 1.0 / 3.0).abs() < 1e-6);
    assert!(lattice.iter().all(|u| window.contains(u) && u[0] <= 0.0) && !window.contains(&[1.0, 0.0, 0.1]));
    assert!(Window::new([10.0, 5.0, 0.0, 20.0]).is_err());
}
