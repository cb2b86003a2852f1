//! A pair of coordinate columns, with the checks that need the whole of them.

use std::collections::HashMap;

use sphere_core::Point;

use super::body::TableRow;
use super::cells::{self, is_missing};
use super::extras::Extras;
use super::rows::InputTable;
use crate::error::quoted;
use crate::roles::{AngleDoubt, Role, angle_unit, could_be_radians, hemisphere, plain_name};
use crate::{Angles, Reader, Result, sentinels};

/// In degrees.
const FAR_FROM_ORIGIN: f64 = 5.0;

pub(crate) struct CoordinateColumns<'a> {
    table: &'a InputTable,
    pub columns: [usize; 2],
    angles: Option<Angles>,
    /// Whether each column counts degrees south or west.
    negated: [bool; 2],
    /// The columns of each one's minutes, seconds and hemisphere, if it has them apart.
    parts: [[Option<usize>; 3]; 2],
    pub doubt: AngleDoubt,
}

/// The columns that share a coordinate's name and go on to say minutes, seconds or its hemisphere.
fn parts(table: &InputTable, column: usize) -> [Option<usize>; 3] {
    let (name, stem) = (table.header[column].to_lowercase(), plain_name(&table.header[column]));
    let beside =
        |endings: &str| endings.split(' ').find_map(|ending| table.named(&format!("{stem}{ending}")));
    // Beside a plain latitude, `lat_min` would be the least of a box.
    let is_apart = name.contains("deg") && beside("max").is_none();
    [
        beside("min minutes").filter(|_| is_apart),
        beside("sec seconds").filter(|_| is_apart),
        beside("hem hemisphere dir ns ew"),
    ]
}

impl<'a> CoordinateColumns<'a> {
    pub fn new(table: &'a InputTable, roles: [Role; 2], reader: &Reader) -> Result<Self> {
        let columns = [table.require(roles[0], reader)?, table.require(roles[1], reader)?];
        if columns[0] == columns[1] {
            return Err(table.header_fault(
                "one column cannot be both latitude and longitude; give both --lat and --lon".into(),
            ));
        }
        let hints = columns.map(|column| format!("{} {}", table.header[column], table.units[column]));
        let mut negated = [false; 2];
        // A column headed "°W" whose numbers are all negative has its signs already.
        for axis in (0..2).filter(|&axis| hemisphere(&hints[axis]) == Some(['S', 'W'][axis])) {
            table.for_each(|row| {
                negated[axis] |= cells::angle(row.cell(columns[axis]), "")
                    .is_some_and(|x| x > 0.0 && !sentinels::is_coordinate(x, axis == 0));
                Ok(())
            })?;
        }
        let angles = reader.angles.or(angle_unit(&hints[0]));
        Ok(Self {
            parts: columns.map(|column| parts(table, column)),
            negated,
            table,
            columns,
            angles,
            doubt: AngleDoubt { is_settled: angles.is_some(), fractional: 0 },
        })
    }

    pub fn companions(&self) -> impl Iterator<Item = usize> + use<> {
        self.parts.into_iter().flatten().flatten()
    }

    /// An angle with what the columns beside it add.
    fn completed(&self, row: &TableRow, axis: usize, angle: f64) -> f64 {
        let [minutes, seconds, hemisphere] =
            self.parts[axis].map(|column| column.map_or("", |column| row.cell(column)));
        let size = |cell: &str| cells::angle(cell, "").map_or(0.0, f64::abs);
        let size = angle.abs() + size(minutes) / 60.0 + size(seconds) / 3600.0;
        if hemisphere.starts_with(['S', 's', 'W', 'w']) { -size } else { size.copysign(angle) }
    }

    /// Whether the place at latitude 0 and longitude 0 stands for none: it lies far from all the others, or its stations
    /// are mostly somewhere else.
    pub(super) fn is_origin_a_mark(&self, extras: &Extras) -> bool {
        let (mut rest, mut stations) = (Vec::new(), HashMap::<u32, [usize; 2]>::new());
        let _ = self.table.for_each(|row| {
            if let [Some(lat), Some(lon)] = self.columns.map(|column| cells::angle(row.cell(column), "NSEW"))
            {
                let distance =
                    Point::from_lat_lon(lat, lon).map_or(f64::NAN, |own| own.as_ref()[0].acos().to_degrees());
                let counts = stations.entry(extras.identity(row)).or_default();
                counts[0] += usize::from([lat, lon] == [0.0; 2]);
                counts[1] += usize::from(distance > FAR_FROM_ORIGIN);
                rest.extend(([lat, lon] != [0.0; 2] && !distance.is_nan()).then_some(distance));
            }
            Ok(())
        });
        let [nearest, farthest] =
            [f64::min, f64::max].map(|pick| rest.iter().copied().reduce(pick).unwrap_or(0.0));
        let is_away =
            extras.has_identities() && stations.len() > 1 && stations.values().all(|own| own[0] <= own[1]);
        nearest > FAR_FROM_ORIGIN && (rest.len() >= 20 && 3.0 * nearest > farthest || is_away)
    }

    /// The latitude and longitude in degrees, and their point. Nothing if either is missing.
    pub fn read(
        &mut self,
        row: &TableRow,
        is_sentinel: impl Fn(&str, f64) -> bool,
    ) -> Result<Option<([f64; 2], Point)>> {
        let mut degrees = [0.0; 2];
        for (axis, (column, hemispheres)) in self.columns.into_iter().zip(["NS", "EW"]).enumerate() {
            let number = row.number(column);
            let cell = if number.is_some() { "" } else { row.cell(column) };
            match number.or_else(|| cells::angle(cell, hemispheres)) {
                Some(angle) if sentinels::is_coordinate(angle, axis == 0) => return Ok(None),
                // A sentinel that is also a possible coordinate is taken as one.
                Some(angle) if angle.abs() <= [90.0, 360.0][axis] || !is_sentinel(cell, angle) => {
                    let angle =
                        if self.parts[axis] == [None; 3] { angle } else { self.completed(row, axis, angle) };
                    degrees[axis] = if self.negated[axis] && !cell.contains(['N', 'S', 'E', 'W']) {
                        -angle
                    } else {
                        angle
                    };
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
        self.doubt.is_settled |= !could_be_radians(degrees[0], degrees[1]);
        self.doubt.fractional += usize::from(!self.doubt.is_settled && (2.0 * degrees[0]).fract() != 0.0);
        if self.angles == Some(Angles::Radians) {
            degrees = degrees.map(f64::to_degrees);
            degrees[0] = if degrees[0].abs() < 90.01 { degrees[0].clamp(-90.0, 90.0) } else { degrees[0] };
        }
        let point =
            Point::from_lat_lon(degrees[0], degrees[1]).map_err(|_| self.out_of_range(row, degrees))?;
        Ok(Some((degrees, point)))
    }

    fn out_of_range(&self, row: &TableRow, [lat, lon]: [f64; 2]) -> crate::Error {
        let [lat_name, lon_name] = self.columns.map(|column| quoted(&self.table.header[column]));
        let mut swappable = lat.abs() <= 360.0;
        let _ = self.table.for_each(|row| {
            swappable &= cells::angle(row.cell(self.columns[1]), "NSEW").is_none_or(|lon| lon.abs() <= 90.0);
            Ok(())
        });
        let hint = match () {
            () if swappable => format!("; if the columns are swapped, give --lat {lon_name} --lon {lat_name}"),
            () if lat.abs() > 360.0 && lon.abs() > 360.0 && lat != lon => "; these look like projected coordinates, so give their system with --crs, or name columns in degrees with --lat and --lon".into(),
            () if lat.abs() > 360.0 => format!("; if it marks a missing value, give --missing {lat}"),
            () => String::new(),
        };
        self.table.fault(row.line, self.columns[0], format!("the latitude {lat} is outside -90 to 90{hint}"))
    }

    pub fn finish(self) -> Result<()> {
        self.doubt.check(&self.table.name)
    }
}
