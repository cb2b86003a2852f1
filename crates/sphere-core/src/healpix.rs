//! The HEALPix grid (Górski et al. 2005).
//!
//! Both numberings go through one description of a pixel: its base face, and its position (x, y) on that face.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::error::check_range;
use crate::{Error, Point, Points, Result};

const MAX_NSIDE: usize = 8192;

/// How HEALPix pixels are numbered.
///
/// ```
/// # use sphere_core::*;
/// assert!(Healpix::new(3, PixelOrder::Ring).is_ok() && Healpix::new(3, PixelOrder::Nested).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum PixelOrder {
    /// Along rings of equal latitude, north to south.
    Ring,
    /// Down a quadtree: the children of pixel p at twice the resolution are 4p to 4p + 3.
    Nested,
}

/// A HEALPix grid of 12·nside² pixels of equal area, in one numbering.
///
/// ```
/// # use sphere_core::{Healpix, PixelOrder};
/// let grid = Healpix::new(8, PixelOrder::Nested)?;
/// assert_eq!(grid.pixel(grid.centre(100)?), 100);
/// # Ok::<(), sphere_core::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Healpix {
    nside: usize,
    order: PixelOrder,
}

crate::checked_serde!(
    Healpix,
    |grid| Healpix::new(grid.nside, grid.order).is_ok(),
    {
        nside: usize,
        order: PixelOrder,
    }
);

/// A ring of equally spaced points.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ring {
    pub z: f64,
    pub sine: f64,
    pub first: usize,
    pub count: usize,
    /// The longitude of the first point, in steps: 0 or a half.
    pub shift: f64,
}

#[derive(Clone, Copy)]
struct Cell {
    face: i64,
    x: i64,
    y: i64,
}

/// The longitude of a face's centre in eighths of a turn.
fn face_longitude(face: i64) -> i64 {
    2 * (face % 4) + i64::from(face / 4 != 1)
}

impl Healpix {
    /// The grid with `nside` from 1 to 8192, which for NESTED order must be a power of two.
    ///
    /// # Errors
    /// If `nside` is out of range, or does not suit the order.
    pub fn new(nside: usize, order: PixelOrder) -> Result<Self> {
        check_range("nside", nside, 1, MAX_NSIDE)?;
        if order == PixelOrder::Nested && !nside.is_power_of_two() {
            return Err(Error::Nested(nside));
        }
        Ok(Self { nside, order })
    }

    /// The resolution.
    pub fn nside(self) -> usize {
        self.nside
    }

    /// The numbering.
    pub fn order(self) -> PixelOrder {
        self.order
    }

    /// The number of pixels.
    pub fn pixel_count(self) -> usize {
        12 * self.nside * self.nside
    }

    /// The area of one pixel in steradians.
    pub fn pixel_area(self) -> f64 {
        4.0 * PI / self.pixel_count() as f64
    }

    /// The centre of a pixel.
    ///
    /// # Errors
    /// If there is no such pixel.
    pub fn centre(self, pixel: usize) -> Result<Point> {
        check_range("the pixel", pixel, 0, self.pixel_count() - 1)?;
        Ok(self.cell_centre(self.cell(pixel)))
    }

    /// All centres, in pixel order.
    pub fn centres(self) -> Points {
        (0..self.pixel_count()).map(|pixel| self.cell_centre(self.cell(pixel))).collect()
    }

    /// The pixel that holds a point.
    pub fn pixel(self, point: Point) -> usize {
        self.number(self.locate(point))
    }

    fn locate(self, point: Point) -> Cell {
        let [x, y, z] = point.0;
        let n = self.nside as i64;
        let size = self.nside as f64;
        let quarters = (y.atan2(x) / FRAC_PI_2).rem_euclid(4.0) % 4.0;
        if z.abs() <= 2.0 / 3.0 {
            let rising = (size * (0.5 + quarters - 0.75 * z)) as i64;
            let falling = (size * (0.5 + quarters + 0.75 * z)) as i64;
            let face = match (rising / n).cmp(&(falling / n)) {
                std::cmp::Ordering::Equal => 4 + rising / n % 4,
                std::cmp::Ordering::Less => rising / n % 4,
                std::cmp::Ordering::Greater => 8 + falling / n % 4,
            };
            Cell { face, x: falling % n, y: n - 1 - rising % n }
        } else {
            let from_pole = size * x.hypot(y) * (3.0 / (1.0 + z.abs())).sqrt();
            let east = ((quarters.fract() * from_pole) as i64).min(n - 1);
            let west = (((1.0 - quarters.fract()) * from_pole) as i64).min(n - 1);
            if z > 0.0 {
                Cell { face: quarters as i64, x: n - 1 - west, y: n - 1 - east }
            } else {
                Cell { face: 8 + quarters as i64, x: east, y: west }
            }
        }
    }

    /// The number that a pixel of this grid has in another order.
    ///
    /// # Errors
    /// If there is no such pixel, or `nside` does not suit the order.
    pub fn convert(self, pixel: usize, to: PixelOrder) -> Result<usize> {
        check_range("the pixel", pixel, 0, self.pixel_count() - 1)?;
        Ok(Self::new(self.nside, to)?.number(self.cell(pixel)))
    }

    /// Ring `index`, from 1 in the north to 4·nside − 1.
    pub(crate) fn ring(self, index: usize) -> Ring {
        let n = self.nside;
        let from_pole = index.min(4 * n - index);
        if from_pole >= n {
            let z = (2.0 * n as f64 - index as f64) * 2.0 / (3 * n) as f64;
            let first = 2 * n * (n - 1) + 4 * n * (index - n);
            let shift = if (index - n).is_multiple_of(2) { 0.5 } else { 0.0 };
            return Ring { z, sine: ((1.0 - z) * (1.0 + z)).sqrt(), first, count: 4 * n, shift };
        }
        let gap = (from_pole * from_pole) as f64 / (3 * n * n) as f64;
        let (z, first) = if index < n {
            (1.0 - gap, 2 * from_pole * (from_pole - 1))
        } else {
            (gap - 1.0, self.pixel_count() - 2 * from_pole * (from_pole + 1))
        };
        Ring { z, sine: (gap * (2.0 - gap)).sqrt(), first, count: 4 * from_pole, shift: 0.5 }
    }

    /// The ring of a cell and the cell's position along it.
    fn place(self, cell: Cell) -> (Ring, usize) {
        let ring = self.ring(((2 + cell.face / 4) * self.nside as i64 - cell.x - cell.y - 1) as usize);
        let half_steps = face_longitude(cell.face) * (ring.count / 4) as i64 + cell.x - cell.y;
        (ring, half_steps.div_euclid(2).rem_euclid(ring.count as i64) as usize)
    }

    fn cell_centre(self, cell: Cell) -> Point {
        let (ring, along) = self.place(cell);
        ring.point(along)
    }

    fn number(self, cell: Cell) -> usize {
        match self.order {
            PixelOrder::Ring => {
                let (ring, along) = self.place(cell);
                ring.first + along
            }
            PixelOrder::Nested => {
                let spread =
                    |v: i64| (0..self.nside.ilog2()).map(|bit| (v >> bit & 1) << (2 * bit)).sum::<i64>();
                cell.face as usize * self.nside * self.nside + (spread(cell.x) + 2 * spread(cell.y)) as usize
            }
        }
    }

    fn cell(self, pixel: usize) -> Cell {
        let n = self.nside;
        if self.order == PixelOrder::Nested {
            let gather =
                |v: usize| (0..n.ilog2()).map(|bit| (v >> (2 * bit) & 1) << bit).sum::<usize>() as i64;
            return Cell { face: (pixel / (n * n)) as i64, x: gather(pixel), y: gather(pixel >> 1) };
        }
        let cap = 2 * n * (n - 1);
        let from_end = self.pixel_count() - 1 - pixel;
        let cap_ring = |p: usize| (1 + 2 * p).isqrt().div_ceil(2);
        let index = match (pixel < cap, from_end < cap) {
            (true, _) => cap_ring(pixel),
            (_, true) => 4 * n - cap_ring(from_end),
            _ => n + (pixel - cap) / (4 * n),
        };
        let ring = self.ring(index);
        // A centre is half a pixel from every edge, so locating it cannot be upset by rounding.
        self.locate(ring.point(pixel - ring.first))
    }
}

impl Ring {
    pub fn point(self, along: usize) -> Point {
        let (sin, cos) = (2.0 * PI * (along as f64 + self.shift) / self.count as f64).sin_cos();
        Point([self.sine * cos, self.sine * sin, self.z])
    }
}
