//! Results as CF NetCDF.

use netcdf_reader::NcAttrValue;

use super::copy::{get, globals, set};
use super::layout::{OutputLayout, Results};
use super::schema::{Attributes, OutputVariable, Schema, VariableData, attributes};
use super::types::Type;
use crate::grid::GridKind;
use crate::roles::Role;
use crate::table::typed::Typed;
use crate::{Query, Result};

fn angle(schema: &mut Schema, role: Role, dimension: usize, degrees: Vec<f64>) -> &'static str {
    let name = role.aliases()[0];
    let (standard, units) =
        if name.starts_with("lat") { ("latitude", "degrees_north") } else { ("longitude", "degrees_east") };
    schema.numbers(name, &[dimension], degrees, attributes(&[("standard_name", standard), ("units", units)]));
    name
}

/// A name that NetCDF and CF allow, and that nothing has yet.
fn allowed(name: &str, number: usize, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name: String =
        name.chars().take(100).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    while !name.starts_with(char::is_alphabetic) || is_taken(&name) {
        name = format!("column{number}_{name}");
    }
    name
}

fn with_fill(mut own: Attributes, values: &[f64]) -> Attributes {
    own.extend(
        values
            .iter()
            .any(|x| x.is_nan())
            .then(|| ("_FillValue".to_owned(), NcAttrValue::Doubles(vec![f64::NAN]))),
    );
    own
}

/// The input's other columns.
fn echo(schema: &mut Schema, results: &Results, query: &Query, dimension: usize) -> Result<()> {
    for column in results
        .kept(query)
        .into_iter()
        .filter(|&column| query.coordinates.iter().all(|coordinate| coordinate.0 != column))
    {
        let header = &query.table.header[column];
        // The coordinate of the times says the same.
        if query.fields.as_ref().is_some_and(|own| own.0.column_name() == header) {
            continue;
        }
        let name = allowed(header, column + 1, |name| {
            schema.has(name) || name == "point" || results.columns.iter().any(|result| result.name == name)
        });
        let own = attributes(&[("long_name", if header.is_empty() { &name } else { header })]);
        match query.table.typed(column)? {
            Typed::Numbers(values) => {
                schema.numbers(&name, &[dimension], values.clone(), with_fill(own, &values))
            }
            Typed::Texts(cells) => schema.strings(&name, &[dimension], None, &cells, own),
            Typed::Integers(all) => {
                let kind =
                    if all.iter().all(|&x| i32::try_from(x).is_ok()) { Type::Int } else { Type::Int64 };
                let bytes =
                    all.iter().flat_map(|x| x.to_be_bytes().into_iter().skip(8 - kind.size())).collect();
                schema.variables.push(OutputVariable {
                    name,
                    dimensions: vec![dimension],
                    kind,
                    attributes: own,
                    data: VariableData::Bytes(bytes),
                });
            }
        }
    }
    Ok(())
}

pub(super) fn schema<'a>(results: &'a Results) -> Result<Schema<'a>> {
    if results.row_count() == 0 {
        return Err(crate::Error::Setting("there are no rows to write".into()));
    }
    let mut schema = Schema {
        attributes: globals(Vec::new(), "Results of sphericov", "written by sphericov"),
        ..Default::default()
    };
    let mut dimensions = Vec::new();
    let mut auxiliary = Vec::new();
    let mut shared = Attributes::new();
    if let Some((keys, fields)) = &results.fields {
        let on_grid = results.cell_count().is_some();
        dimensions.push(schema.dimension(if on_grid { keys.column_name() } else { "row" }, fields.len()));
        schema.fields(
            keys.column_name(),
            keys,
            &fields.iter().map(|&key| (key, keys.labelled_fraction(key))).collect::<Vec<_>>(),
            dimensions[0],
        );
        auxiliary.extend((!on_grid).then(|| keys.column_name()));
    }
    match results.layout {
        OutputLayout::Grid(grid @ crate::Grid(GridKind::Healpix(_))) => {
            let id = schema.dimension("pixel", grid.cell_count());
            for (axis, role) in [Role::Lat, Role::Lon].into_iter().enumerate() {
                auxiliary.push(angle(
                    &mut schema,
                    role,
                    id,
                    (0..grid.cell_count()).map(|cell| grid.degrees(cell)[axis]).collect(),
                ));
            }
            set(&mut schema.attributes, "healpix_order", "ring");
            dimensions.push(id);
        }
        OutputLayout::Grid(grid) => {
            let [rows, columns] = grid.shape();
            for (axis, (role, count, stride)) in
                [(Role::Lat, rows, columns), (Role::Lon, columns, 1)].into_iter().enumerate()
            {
                let id = schema.dimension(role.aliases()[0], count);
                angle(&mut schema, role, id, (0..count).map(|i| grid.degrees(i * stride)[axis]).collect());
                dimensions.push(id);
            }
        }
        OutputLayout::Cells(cells) => {
            let own;
            (own, shared) = schema.copy_cells(cells)?;
            dimensions.extend(own);
        }
        OutputLayout::Query(query) => {
            let id = schema.dimension("point", query.row_count());
            if let Some((keys, fields)) = &query.fields {
                schema.fields(keys.column_name(), keys, fields, id);
                auxiliary.push(keys.column_name());
            }
            let is_dated = |keys: &crate::FieldKeys| keys.calendar().is_some();
            if results.fields.iter().any(|own| is_dated(&own.0)) {
                set(&mut schema.attributes, "featureType", "timeSeries");
            } else if query.fields.iter().any(|own| is_dated(&own.0)) {
                set(&mut schema.attributes, "featureType", "point");
            }
            auxiliary.extend(
                query
                    .coordinates
                    .iter()
                    .map(|(_, role, degrees)| angle(&mut schema, *role, id, degrees.clone())),
            );
            echo(&mut schema, results, query, id)?;
            dimensions.push(id);
        }
        OutputLayout::Rows(count) if results.fields.is_none() => {
            dimensions.push(schema.dimension("row", count))
        }
        OutputLayout::Rows(_) => {}
    }
    if let Some((name, cells)) = &results.labels {
        schema.strings(name, &dimensions, None, cells, attributes(&[("long_name", name)]));
        auxiliary.push(name);
    }
    let coordinates = [auxiliary.join(" "), get(&shared, "coordinates")].join(" ");
    set(&mut shared, "coordinates", coordinates.trim());
    for (index, column) in results.columns.iter().enumerate() {
        let values: std::borrow::Cow<[f64]> = match results.layout {
            OutputLayout::Cells(cells) if cells.count > cells.positions.len() => column
                .values
                .chunks(cells.positions.len())
                .flat_map(|map| cells.spread(map))
                .collect::<Vec<f64>>()
                .into(),
            _ => (&column.values).into(),
        };
        let mut own =
            [attributes(&[("long_name", &column.name), ("units", &column.units)]), shared.clone()].concat();
        for (name, standard) in
            [("lat", "latitude"), ("lon", "longitude")].into_iter().filter(|(name, _)| column.name == *name)
        {
            set(&mut own, "standard_name", standard);
            set(&mut own, "long_name", name);
        }
        own.extend(column.facts.iter().map(|fact| (fact.0.clone(), NcAttrValue::Doubles(vec![fact.1]))));
        let own = with_fill(own, &values);
        let count = results
            .columns
            .iter()
            .filter(|other| other.stack.is_some() && other.stack == column.stack)
            .count();
        match &column.stack {
            None => schema.numbers(
                &allowed(&column.name, index + 1, |name| schema.has(name)),
                &dimensions,
                values,
                own,
            ),
            Some(name) => match schema.variables.iter_mut().find(|other| other.name == *name) {
                Some(OutputVariable { data: VariableData::Numbers(all), .. }) => {
                    all.to_mut().extend_from_slice(&values)
                }
                _ => {
                    let dimensions = [&[schema.dimension("draw", count)], &dimensions[..]].concat();
                    schema.numbers(name, &dimensions, values, own);
                }
            },
        }
    }
    schema.drop_dangling();
    Ok(schema)
}
