//! Global output grids.

use sphere_core::{Healpix, PixelOrder, Point, Points};

use crate::error::quoted;
use crate::{Error, limits};

/// A grid over the whole sphere, parsed from `healpix:NSIDE` (RING order) or `latlon:DEGREES` (cell centres, from
/// the south and from 180°W, with longitude varying fastest).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid(pub(crate) Kind);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Healpix(Healpix),
    /// The number of latitudes. There are twice as many longitudes.
    LatLon(usize),
}

impl std::str::FromStr for Grid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let fault = |cause: &str| Error::Setting(format!("{} {cause}", quoted(text)));
        let (name, size) = text
            .split_once(':')
            .and_then(|(name, size)| {
                Some((name, size.trim().parse::<f64>().ok().filter(|&size| size > 0.0)?))
            })
            .unwrap_or(("", 0.0));
        let cells = match name {
            "healpix" => 12.0 * size * size,
            "latlon" => 2.0 * (180.0 / size).powi(2),
            _ => return Err(fault("is not a grid; use healpix:32 or latlon:1")),
        };
        if cells > limits::GRID_CELLS as f64 {
            return Err(fault(&format!("has more than the limit of {} cells", limits::GRID_CELLS)));
        } else if name == "healpix" {
            let grid = Healpix::new(size as usize, PixelOrder::Ring).ok().filter(|_| size.fract() == 0.0);
            return grid
                .map(|grid| Self(Kind::Healpix(grid)))
                .ok_or_else(|| fault("needs a whole number for nside"));
        }
        let rows = (180.0 / size).round();
        if (rows * size - 180.0).abs() < 0.02 {
            Ok(Self(Kind::LatLon(rows as usize)))
        } else {
            Err(fault("needs a spacing that divides 180"))
        }
    }
}

impl Grid {
    /// The number of cells.
    pub fn cell_count(self) -> usize {
        match self.0 {
            Kind::Healpix(grid) => grid.pixel_count(),
            Kind::LatLon(rows) => 2 * rows * rows,
        }
    }

    /// The cells' centres.
    pub fn points(self) -> Points {
        match self.0 {
            Kind::Healpix(grid) => grid.centres(),
            Kind::LatLon(_) => (0..self.cell_count())
                .map(|cell| self.degrees(cell))
                .flat_map(|[lat, lon]| Point::from_lat_lon(lat, lon))
                .collect(),
        }
    }

    pub(crate) fn degrees(self, cell: usize) -> [f64; 2] {
        match self.0 {
            Kind::Healpix(grid) => {
                grid.centre(cell).map_or([f64::NAN; 2], |centre| [centre.lat(), centre.lon()])
            }
            Kind::LatLon(rows) => [(cell / (2 * rows), rows), (cell % (2 * rows), 2 * rows)]
                .map(|(i, count)| ((2 * i + 1) as f64 - count as f64) * 90.0 / rows as f64),
        }
    }
}
