//! Results as CF NetCDF.

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcWriteOptions, VariableId};

use super::{Layout, Output};
use crate::grid::Kind;
use crate::table::{Role, is_missing};
use crate::time::{Axis, Stamp};
use crate::{FieldKeys, Query};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Default)]
struct Builder {
    file: NcFileBuilder,
    taken: Vec<String>,
    /// The auxiliary coordinates of every result.
    coordinates: Vec<String>,
}

impl Builder {
    fn attributes(&mut self, variable: VariableId, attributes: &[(&str, &str)]) -> Result<()> {
        for (name, value) in attributes.iter().filter(|(_, value)| !value.is_empty()) {
            self.file.add_variable_attribute(variable, *name, NcAttrValue::Chars((*value).to_owned()))?;
        }
        Ok(())
    }

    fn numbers(
        &mut self,
        name: &str,
        dimensions: &[DimensionId],
        values: &[f64],
        attributes: &[(&str, &str)],
    ) -> Result<()> {
        let variable = self.file.add_variable::<f64>(name, dimensions)?;
        self.taken.push(name.to_owned());
        self.attributes(variable, attributes)?;
        Ok(self.file.write_variable(variable, values)?)
    }

    fn strings(&mut self, name: &str, dimension: DimensionId, values: &[String]) -> Result<()> {
        let width = self.file.add_dimension(
            format!("{name}_length"),
            values.iter().map(String::len).max().unwrap_or(0).max(1) as u64,
        )?;
        let variable = self.file.add_char_variable(name, &[dimension, width])?;
        self.taken.push(name.to_owned());
        self.attributes(variable, &[("_Encoding", "utf-8")])?;
        Ok(self.file.write_char_variable_strings(variable, values)?)
    }

    fn angle(&mut self, role: Role, dimension: DimensionId, degrees: &[f64]) -> Result<()> {
        let name = role.aliases()[0];
        let (standard, units) = if name.starts_with("lat") {
            ("latitude", "degrees_north")
        } else {
            ("longitude", "degrees_east")
        };
        self.numbers(name, &[dimension], degrees, &[("standard_name", standard), ("units", units)])
    }

    fn fields(&mut self, keys: &FieldKeys, fields: &[i64], dimension: DimensionId) -> Result<()> {
        let name = keys.column_name();
        let calendar = keys.axis.calendar();
        let days = |&key: &i64| {
            keys.axis.start(key).map_or(key as f64, |(_, start)| {
                (start - calendar.seconds(Stamp::from_months(12 * 1970))) as f64 / 86_400.0
            })
        };
        let times: Vec<f64> = fields.iter().map(days).collect();
        match keys.axis {
            Axis::Labels => {
                self.strings(name, dimension, &fields.iter().map(|&key| keys.label(key)).collect::<Vec<_>>())
            }
            Axis::Steps { .. } => self.numbers(name, &[dimension], &times, &[("long_name", "time step")]),
            Axis::Dates { .. } => self.numbers(
                name,
                &[dimension],
                &times,
                &[
                    ("standard_name", "time"),
                    ("units", "days since 1970-01-01"),
                    ("calendar", calendar.name()),
                ],
            ),
        }
    }

    /// The input's other columns, under names that NetCDF allows.
    fn echo(&mut self, output: &Output, query: &Query, dimension: DimensionId) -> Result<()> {
        for column in output
            .kept(query)
            .into_iter()
            .filter(|&column| query.coordinates.iter().all(|coordinate| coordinate.0 != column))
        {
            let mut name: String = query.table.header[column]
                .chars()
                .take(100)
                .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
                .collect();
            let is_taken = |name: &String| {
                self.taken.contains(name)
                    || name == "point"
                    || output.columns.iter().any(|result| result.name == *name)
            };
            while !name.starts_with(char::is_alphabetic) || is_taken(&name) {
                name = format!("column{}_{name}", column + 1);
            }
            let mut cells = Vec::new();
            query.table.for_each(|row| {
                cells.push(row.cell(column).to_owned());
                Ok(())
            })?;
            match cells
                .iter()
                .map(|cell| if is_missing(cell) { Some(f64::NAN) } else { cell.parse().ok() })
                .collect::<Option<Vec<f64>>>()
            {
                Some(values) => self.numbers(&name, &[dimension], &values, &[])?,
                None => self.strings(&name, dimension, &cells)?,
            }
        }
        Ok(())
    }
}

pub(super) fn encode(output: &Output) -> Result<Vec<u8>> {
    if output.row_count() == 0 {
        return Err("there are no rows to write".into());
    }
    let mut builder = Builder::default();
    let mut dimensions = Vec::new();
    builder.file.add_attribute("Conventions", NcAttrValue::Chars("CF-1.8".into()))?;
    builder.file.add_attribute("source", NcAttrValue::Chars("sphericov".into()))?;
    let mut dimension = |builder: &mut Builder, name: &str, size: usize| {
        builder.file.add_dimension(name, size as u64).inspect(|&id| dimensions.push(id))
    };
    if let Some((keys, fields)) = &output.fields {
        let on_grid = matches!(output.layout, Layout::Grid(_));
        let id = dimension(&mut builder, if on_grid { keys.column_name() } else { "row" }, fields.len())?;
        builder.fields(keys, fields, id)?;
        builder.coordinates.extend((!on_grid).then(|| keys.column_name().to_owned()));
    }
    match output.layout {
        Layout::Grid(grid @ crate::Grid(Kind::LatLon(rows))) => {
            for (axis, (role, count, stride)) in
                [(Role::Lat, rows, 2 * rows), (Role::Lon, 2 * rows, 1)].into_iter().enumerate()
            {
                let id = dimension(&mut builder, role.aliases()[0], count)?;
                builder.angle(
                    role,
                    id,
                    &(0..count).map(|i| grid.degrees(i * stride)[axis]).collect::<Vec<_>>(),
                )?;
            }
        }
        Layout::Grid(grid) => {
            let id = dimension(&mut builder, "pixel", grid.cell_count())?;
            for (axis, role) in [Role::Lat, Role::Lon].into_iter().enumerate() {
                builder.angle(
                    role,
                    id,
                    &(0..grid.cell_count()).map(|cell| grid.degrees(cell)[axis]).collect::<Vec<_>>(),
                )?;
                builder.coordinates.push(role.aliases()[0].to_owned());
            }
            builder.file.add_attribute("healpix_order", NcAttrValue::Chars("ring".into()))?;
        }
        Layout::Query(query) => {
            let id = dimension(&mut builder, "point", output.row_count())?;
            for (_, role, degrees) in &query.coordinates {
                builder.angle(*role, id, degrees)?;
                builder.coordinates.push(role.aliases()[0].to_owned());
            }
            builder.echo(output, query, id)?;
        }
        Layout::Rows(count) if output.fields.is_none() => _ = dimension(&mut builder, "row", count)?,
        Layout::Rows(_) => {}
    }
    let coordinates = builder.coordinates.join(" ");
    for column in &output.columns {
        builder.numbers(
            &column.name,
            &dimensions,
            &column.values,
            &[("long_name", &column.name), ("units", &column.units), ("coordinates", &coordinates)],
        )?;
    }
    Ok(builder.file.to_vec(NcWriteOptions::offset64())?.1)
}
