//! Output grids.

use sphere_core::{Healpix, PixelOrder, Point, Points};

use crate::error::quoted;
use crate::{Error, limits};

/// A grid over the whole sphere, parsed from `healpix:NSIDE` (RING order) or `latlon:DEGREES` (cell centres, from
/// the south and from 180°W, with longitude varying fastest), or over a [`Grid::region`].
///
/// ```
/// # use sphericov_io::Grid;
/// assert_eq!("latlon:30".parse::<Grid>()?.cell_count(), 72);
/// assert_eq!(Grid::region(0.5, [-1.0, 1.0, 179.0, -179.0])?.cell_count(), 16);
/// # Ok::<(), sphericov_io::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid(pub(crate) GridKind);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum GridKind {
    Healpix(Healpix),
    /// The number of latitudes. There are twice as many longitudes.
    LatLon(usize),
    /// The south-west corner, the spacing, and the numbers of latitudes and longitudes.
    Region([f64; 2], f64, [usize; 2]),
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
                .map(|grid| Self(GridKind::Healpix(grid)))
                .ok_or_else(|| fault("needs a whole number for nside"));
        }
        let rows = (180.0 / size).round();
        if (rows * size - 180.0).abs() < 0.02 {
            Ok(Self(GridKind::LatLon(rows as usize)))
        } else {
            Err(fault("needs a spacing that divides 180"))
        }
    }
}

impl Grid {
    /// The cells `step` degrees wide that cover a region: its south, north, west and east edges. It crosses the date
    /// line if the east is less than the west. Cells start at its south-west corner.
    ///
    /// # Errors
    /// If the region is empty or off the globe, or has more than [`limits::GRID_CELLS`] cells.
    pub fn region(step: f64, [south, north, west, east]: [f64; 4]) -> Result<Self, Error> {
        let width = if east > west { east - west } else { east + 360.0 - west };
        if !(step > 0.0 && -90.0 <= south && south < north && north <= 90.0 && width > 0.0 && width <= 360.0)
        {
            return Err(Error::Setting(
                "a region is SOUTH,NORTH,WEST,EAST in degrees, with the south below the north".into(),
            ));
        }
        // The last row may reach beyond the region, but its centre not beyond the pole.
        let counts = [
            ((north - south) / step - 1e-6).ceil().min(((90.0 - south) / step + 0.5).floor()),
            (width / step - 1e-6).ceil(),
        ]
        .map(|count| count.max(1.0));
        if counts[0] * counts[1] > limits::GRID_CELLS as f64 || south + 0.5 * step > 90.0 {
            return Err(Error::Setting(format!(
                "the region must have from 1 to the limit of {} cells at this spacing",
                limits::GRID_CELLS
            )));
        }
        Ok(Self(GridKind::Region([south, west], step, counts.map(|count| count as usize))))
    }

    /// The numbers of latitudes and longitudes; for HEALPix, one row of all the pixels.
    pub fn shape(self) -> [usize; 2] {
        match self.0 {
            GridKind::Healpix(grid) => [1, grid.pixel_count()],
            GridKind::LatLon(rows) => [rows, 2 * rows],
            GridKind::Region(.., counts) => counts,
        }
    }

    /// The number of cells.
    pub fn cell_count(self) -> usize {
        self.shape().iter().product()
    }

    /// The cells' centres.
    pub fn points(self) -> Points {
        match self.0 {
            GridKind::Healpix(grid) => grid.centres(),
            _ => (0..self.cell_count())
                .map(|cell| self.degrees(cell))
                .flat_map(|[lat, lon]| Point::from_lat_lon(lat, lon))
                .collect(),
        }
    }

    /// The latitude and longitude of a cell's centre.
    pub fn degrees(self, cell: usize) -> [f64; 2] {
        match self.0 {
            GridKind::Region(corner, step, [_, columns]) => [(0, cell / columns), (1, cell % columns)]
                .map(|(axis, i)| ((corner[axis] + (i as f64 + 0.5) * step) * 1e10).round() / 1e10),
            GridKind::Healpix(grid) => {
                grid.centre(cell).map_or([f64::NAN; 2], |centre| [centre.lat(), centre.lon()])
            }
            GridKind::LatLon(rows) => [(cell / (2 * rows), rows), (cell % (2 * rows), 2 * rows)]
                .map(|(i, count)| ((2 * i + 1) as f64 - count as f64) * 90.0 / rows as f64),
        }
    }
}
