//! Tables of places at which results are wanted.

use sphere_core::Points;

use crate::table::{Coordinates, FieldColumns, Role, Table};
use crate::{FieldKeys, Reader, Result};

/// A table of points or pairs of points, whose columns an [`Output`](crate::Output) repeats.
#[derive(Debug, Clone)]
pub struct Query {
    pub(crate) table: Table,
    points: Vec<Points>,
    /// Each coordinate's column, role and degrees.
    pub(crate) coordinates: Vec<(usize, Role, Vec<f64>)>,
}

impl Query {
    pub(crate) fn new(table: Table, reader: &Reader, sides: &[[Role; 2]]) -> Result<Self> {
        let mut all = Vec::new();
        let mut coordinates = Vec::new();
        for &roles in sides {
            let mut place = Coordinates::new(&table, roles, reader)?;
            let mut points = Points::default();
            let mut degrees = [Vec::new(), Vec::new()];
            table.for_each(|row| {
                let absent =
                    place.columns[usize::from(!crate::table::is_missing(row.cell(place.columns[0])))];
                let (angles, point) = place
                    .read(row, |_, _| false)?
                    .ok_or_else(|| table.fault(row.line, absent, "the coordinate is missing"))?;
                degrees.iter_mut().zip(angles).for_each(|(all, angle)| all.push(angle));
                Ok(points.push(point).map_err(sphericov::Error::from)?)
            })?;
            coordinates.extend(
                place
                    .columns
                    .into_iter()
                    .zip(roles)
                    .zip(degrees)
                    .map(|((column, role), degrees)| (column, role, degrees)),
            );
            place.finish()?;
            all.push(points);
        }
        Ok(Self { table, points: all, coordinates })
    }

    /// Each row's point, or the first of its pair.
    pub fn points(&self) -> &Points {
        &self.points[0]
    }

    /// The second point of each row's pair; in a table of single points, that point again.
    pub fn second_points(&self) -> &Points {
        &self.points[self.points.len() - 1]
    }

    pub(crate) fn keys(&self, reader: &Reader, keys: &mut FieldKeys) -> Result<Vec<i64>> {
        let mut field = FieldColumns::new(&self.table, reader)?;
        let mut entries = Vec::new();
        self.table.for_each(|row| {
            entries.push(
                field
                    .read(row)
                    .ok_or_else(|| self.table.fault(row.line, field.columns[0], "the field is missing"))?,
            );
            Ok(())
        })?;
        let tags = field.tags(reader)?;
        let of_entry = tags
            .iter()
            .enumerate()
            .map(|(i, tag)| keys.of_tag(tag).map_err(|cause| field.fault(i, cause)))
            .collect::<Result<Vec<_>>>()?;
        Ok(entries.into_iter().map(|entry| of_entry[entry as usize]).collect())
    }
}
