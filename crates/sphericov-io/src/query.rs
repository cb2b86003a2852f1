//! Tables of places at which results are wanted.

use sphere_core::Points;

use crate::roles::Role;
use crate::table::cells::is_missing;
use crate::table::coordinates::CoordinateColumns;
use crate::table::details::Numbers;
use crate::table::fields::FieldColumns;
use crate::table::rows::InputTable;
use crate::table::typed::Typed;
use crate::{FieldKeys, Reader, Result, units};

type Times = (FieldKeys, Vec<(i64, f64)>);

/// A table of points or pairs of points, whose columns an [`Output`](crate::Output) repeats.
///
/// ```no_run
/// # use sphericov_io::*;
/// let query = Reader::default().read_points("places.csv")?;
/// let mut output = Output::for_query(&query);
/// output.push("z", "", query.points().iter().map(|u| u[2]).collect())?;
/// output.save("heights.csv")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Query {
    pub(crate) table: InputTable,
    points: Vec<Points>,
    /// Each coordinate's column, role and degrees.
    pub(crate) coordinates: Vec<(usize, Role, Vec<f64>)>,
    /// For a completed table, each point's key and its time within that step.
    pub(crate) fields: Option<Times>,
}

impl Query {
    pub(crate) fn new(table: InputTable, reader: &Reader, sides: &[[Role; 2]]) -> Result<Self> {
        let mut all = Vec::new();
        let mut coordinates = Vec::new();
        for &roles in sides {
            let mut place = CoordinateColumns::new(&table, roles, reader)?;
            let mut points = Points::default();
            let mut degrees = [Vec::new(), Vec::new()];
            table.for_each(|row| {
                let absent = place.columns[usize::from(
                    row.number(place.columns[0]).is_some() || !is_missing(row.cell(place.columns[0])),
                )];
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
        Ok(Self { table, points: all, coordinates, fields: None })
    }

    /// Rows beyond the points have no place.
    pub(crate) fn of_points(
        table: InputTable,
        columns: [usize; 2],
        points: Points,
        fields: Option<Times>,
    ) -> Self {
        let places: Vec<sphere_core::Point> =
            points.iter().flat_map(sphere_core::Point::from_vector).collect();
        let mut degrees = [Vec::new(), Vec::new()];
        // A cell that says where its place is stays as it was written.
        let _ = table.for_each(|row| {
            for (axis, angle) in places
                .get(row.line)
                .map_or([f64::NAN; 2], |own| [own.lat(), own.lon()])
                .into_iter()
                .enumerate()
            {
                let written = row
                    .cell(columns[axis])
                    .parse()
                    .ok()
                    .filter(|x: &f64| ((x - angle + 180.0).rem_euclid(360.0) - 180.0).abs() < 1e-9);
                degrees[axis].push(written.unwrap_or((angle * 1e10).round() / 1e10));
            }
            Ok(())
        });
        let [lats, lons] = degrees;
        Self {
            table,
            points: vec![points],
            coordinates: vec![(columns[0], Role::Lat, lats), (columns[1], Role::Lon, lons)],
            fields,
        }
    }

    pub(crate) fn row_count(&self) -> usize {
        self.coordinates[0].2.len()
    }

    /// Each column with its name. Coordinates are in degrees.
    #[doc(hidden)]
    pub fn typed(&self) -> Result<Vec<(String, Typed)>> {
        let column = |(index, name): (usize, &String)| {
            let degrees = self
                .coordinates
                .iter()
                .find(|own| own.0 == index)
                .map(|own| Ok(Typed::Numbers(own.2.clone())));
            Ok((name.clone(), degrees.unwrap_or_else(|| self.table.typed(index))?))
        };
        self.table.header.iter().enumerate().map(column).collect()
    }

    /// A column's number in each row, with NaN where it is missing.
    ///
    /// # Errors
    /// If there is no such column, or it holds text.
    pub fn numbers(&self, name: &str, reader: &Reader) -> Result<Vec<f64>> {
        let column = Numbers::new(
            &self.table,
            self.table.column(name, "the covariate of that name")?,
            self.coordinates[0].0,
            reader,
        )?;
        self.read(column, reader)
    }

    /// The same for a covariate, in the units that it has in a model's data. Its words are the codes of classes.
    #[doc(hidden)]
    pub fn covariate(&self, name: &str, reader: &Reader, model: &crate::Description) -> Result<Vec<f64>> {
        self.read(Numbers::of_covariate(&self.table, name, self.coordinates[0].0, (reader, model))?, reader)
    }

    fn read(&self, column: Numbers, reader: &Reader) -> Result<Vec<f64>> {
        let mut numbers = Vec::new();
        self.table
            .for_each(|row| column.read(&self.table, row, reader).map(|number| numbers.push(number)))?;
        Ok(numbers)
    }

    /// Each row's standard error in the units of the reader's model, if either names a column that the table has.
    ///
    /// Errors with no units of their own are in those of the table's values, if it has any.
    pub fn errors(&self, reader: &Reader) -> Option<Vec<f64>> {
        let declared =
            |name: &str| self.table.column(name, "").map_or("", |column| &self.table.units[column]);
        let name = reader.error_name()?;
        let values = declared(reader.value.as_deref().unwrap_or(reader.like.value_name()));
        let factor = reader.error_factor(declared(name), values)
            * units::size_ratio(reader.units.as_deref().unwrap_or(values), reader.like.units());
        Some(self.numbers(name, reader).ok()?.into_iter().map(|error| factor * error).collect())
    }

    /// Whether the table says which field each row is of.
    pub fn names_fields(&self, reader: &Reader) -> bool {
        !matches!(FieldColumns::new(&self.table, reader), Ok(None))
    }

    /// Each row's point, or the first of its pair.
    pub fn points(&self) -> &Points {
        &self.points[0]
    }

    /// The second point of each row's pair; in a table of single points, that point again.
    pub fn second_points(&self) -> &Points {
        &self.points[self.points.len() - 1]
    }

    /// Each row's key, and its time within that step if the model's samples had theirs.
    ///
    /// # Errors
    /// If a row's field is missing, or is of another kind than the keys.
    pub fn fields(&self, reader: &Reader, keys: &mut FieldKeys) -> Result<Vec<(i64, Option<f64>)>> {
        let mut field = FieldColumns::new(&self.table, reader)?.ok_or_else(|| {
            self.table.header_fault(format!("no column among {} says which field a row is of; name one with --replicate or --time, or give --field", self.table.names()))
        })?;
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
            .map(|(i, tag)| {
                Ok((
                    keys.of_tag(tag).map_err(|cause| field.fault(i, cause))?,
                    reader.like.timed.then(|| keys.axis.fraction(tag)),
                ))
            })
            .collect::<Result<Vec<_>>>()?;
        Ok(entries.into_iter().map(|entry| of_entry[entry as usize]).collect())
    }
}
