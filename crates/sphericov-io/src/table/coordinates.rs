//! A pair of coordinate columns, with the checks that need the whole of them.

use sphere_core::Point;

use super::{Role, Row, Table, cells, is_missing};
use crate::error::{content, quoted};
use crate::{Angles, Reader, Result};

/// Fewer rows than this near (0, 0) are no sign of radians.
const TELLING_ROWS: usize = 8;

pub(crate) struct Coordinates<'a> {
    table: &'a Table,
    pub columns: [usize; 2],
    angles: Option<Angles>,
    /// Whether every row so far would make sense in radians, and how many have decimals.
    small: bool,
    fractional: usize,
}

impl<'a> Coordinates<'a> {
    pub fn new(table: &'a Table, roles: [Role; 2], reader: &Reader) -> Result<Self> {
        let columns = [table.require(roles[0], reader)?, table.require(roles[1], reader)?];
        if columns[0] == columns[1] {
            return Err(table.header_fault(
                "one column cannot be both latitude and longitude; give both --lat and --lon".into(),
            ));
        }
        let hint = format!("{} {}", table.header[columns[0]], table.units[columns[0]]).to_lowercase();
        let marked = [("deg", Angles::Degrees), ("°", Angles::Degrees), ("rad", Angles::Radians)]
            .into_iter()
            .find(|(sign, _)| hint.contains(sign));
        Ok(Self {
            table,
            columns,
            angles: reader.angles.or(marked.map(|found| found.1)),
            small: true,
            fractional: 0,
        })
    }

    /// The latitude and longitude in degrees, and their point. Nothing if either is missing.
    pub fn read(
        &mut self,
        row: &Row,
        is_sentinel: impl Fn(&str, f64) -> bool,
    ) -> Result<Option<([f64; 2], Point)>> {
        let mut degrees = [0.0; 2];
        for ((column, hemispheres), degrees) in self.columns.into_iter().zip(["NS", "EW"]).zip(&mut degrees) {
            let cell = row.cell(column);
            match cells::angle(cell, hemispheres) {
                // A sentinel that is also a possible coordinate is taken as one.
                Some(angle)
                    if angle.abs() <= if hemispheres == "NS" { 90.0 } else { 360.0 }
                        || !is_sentinel(cell, angle) =>
                {
                    *degrees = angle
                }
                None if !is_missing(cell) && !is_sentinel(cell, f64::NAN) => {
                    let swapped = if cells::angle(cell, "NSEW").is_some() {
                        "; if the columns are swapped, name them with --lat and --lon"
                    } else {
                        ""
                    };
                    return Err(self.table.fault(
                        row.line,
                        column,
                        format!("{} is not a number{swapped}", quoted(cell)),
                    ));
                }
                _ => return Ok(None),
            }
        }
        self.small &= degrees[0].abs() <= 1.5709 && (-3.1417..=6.2833).contains(&degrees[1]);
        self.fractional += usize::from(self.small && (2.0 * degrees[0]).fract() != 0.0);
        if self.angles == Some(Angles::Radians) {
            degrees = degrees.map(f64::to_degrees);
            degrees[0] = if degrees[0].abs() < 90.01 { degrees[0].clamp(-90.0, 90.0) } else { degrees[0] };
        }
        let point =
            Point::from_lat_lon(degrees[0], degrees[1]).map_err(|_| self.out_of_range(row, degrees))?;
        Ok(Some((degrees, point)))
    }

    fn out_of_range(&self, row: &Row, [lat, lon]: [f64; 2]) -> crate::Error {
        let [lat_name, lon_name] = self.columns.map(|column| quoted(&self.table.header[column]));
        let mut swappable = lat.abs() <= 360.0;
        let _ = self.table.for_each(|row| {
            swappable &= cells::angle(row.cell(self.columns[1]), "NSEW").is_none_or(|lon| lon.abs() <= 90.0);
            Ok(())
        });
        let hint = match () {
            () if swappable => format!("; if the columns are swapped, give --lat {lon_name} --lon {lat_name}"),
            () if lat.abs() > 360.0 && lon.abs() > 360.0 && lat != lon => "; these look like projected coordinates, so convert them, or name columns in degrees with --lat and --lon".into(),
            () if lat.abs() > 360.0 => format!("; if it marks a missing value, give --missing {lat}"),
            () => String::new(),
        };
        self.table.fault(row.line, self.columns[0], format!("the latitude {lat} is outside -90 to 90{hint}"))
    }

    pub fn finish(self) -> Result<()> {
        if self.angles.is_none() && self.small && self.fractional >= TELLING_ROWS {
            return Err(content(
                &self.table.name,
                "all latitudes are within ±π/2 and all longitudes from -π to 2π, which looks like radians; give --angles radians or --angles degrees",
            ));
        }
        Ok(())
    }
}
