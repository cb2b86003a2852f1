//! A file of maps written again, with its gaps filled and the results beside them.

use std::io::Write;
use std::path::{Path, PathBuf};

use netcdf_reader::NcAttrValue;

use super::copy::{carried, get, globals, is_carried, set};
use super::ending::{self, Format};
use super::form::{FillForm, Quantity};
use super::geotiff::{Bands, ImageFrame};
use super::schema::{OutputVariable, Schema, VariableData};
use super::spool::{Spool, stored_type};
use super::types::Type;
use super::{classic, csv};
use crate::error::{content, io};
use crate::netcdf::arrays::text;
use crate::netcdf::file::Hyperslab;
use crate::{MapRecord, Result, atomic};

/// Which of a fill's columns is the standard deviation.
const SD: usize = 2;

/// Takes the steps of a fill in any order, keeps them on disk beside the target, and then writes the file.
pub struct FilledFile<'a> {
    /// The record of each layer.
    records: Vec<&'a MapRecord>,
    form: &'a FillForm,
    path: PathBuf,
    spool: Spool,
}

impl MapRecord {
    /// The variables of its file that have a type of their own or no entries, and so cannot be written again.
    pub fn uncopied(&self) -> Vec<&str> {
        self.cube.file.variables().iter().filter(|own| !is_carried(own)).map(|own| &*own.name).collect()
    }
}

impl<'a> FilledFile<'a> {
    /// Whether a path's ending asks for NetCDF. Fails if it asks for a format that only other grids have.
    pub fn is_netcdf(path: &Path) -> Result<bool> {
        if !Self::is_geotiff(path)? {
            crate::Output::for_rows(0).check_path(path)?;
        }
        Ok(ending::format(path)?.0 == Format::NetCdf)
    }

    /// Whether it asks for GeoTIFF.
    pub fn is_geotiff(path: &Path) -> Result<bool> {
        Ok(ending::format(path)?.0 == Format::GeoTiff)
    }

    /// For the layers that a form was made from.
    pub fn new(records: Vec<&'a MapRecord>, form: &'a FillForm, path: &Path) -> Result<Self> {
        let folder = (!atomic::is_stream(path)).then(|| atomic::folder(path));
        Ok(Self {
            records,
            form,
            path: path.to_owned(),
            spool: Spool::new(folder.as_deref()).map_err(io(path.display()))?,
        })
    }

    /// Keeps one step of a layer: for each column, a value at each of the cells' points.
    pub fn push(&mut self, layer: usize, step: usize, columns: &[Vec<f64>]) -> Result<()> {
        let cells = self.records[layer].cells_at(step)?;
        for (&(index, first), values) in self.form.slots[layer].iter().zip(columns) {
            let outcome = &self.form.outcomes[index];
            let bytes = stored_type(outcome).encode(&outcome.spread(&cells, values));
            self.spool.push((index, first + step), &bytes).map_err(io(self.path.display()))?;
        }
        Ok(())
    }

    fn schema(&self, history: &str) -> Result<Schema<'_>> {
        let (FillForm { outcomes, cuts, renames, .. }, cube) = (self.form, &self.records[0].cube);
        let title = format!("{} with its gaps filled", cube.data.name);
        let mut schema = Schema {
            attributes: globals(carried(cube.file.arrays.attributes()), &title, history),
            ..Default::default()
        };
        for variable in cube.file.variables().iter().filter(|own| is_carried(own)) {
            if outcomes.iter().all(|own| own.of != variable.name) {
                schema.copy(&cube.file, variable, cuts)?;
            }
        }
        schema.rename(renames);
        for time in schema.variables.iter_mut().filter(|own| own.name == cube.time_name()) {
            if get(&time.attributes, "units").contains("since")
                && get(&time.attributes, "standard_name").is_empty()
            {
                set(&mut time.attributes, "standard_name", "time");
            }
        }
        for (index, outcome) in outcomes.iter().enumerate() {
            let Some(record) = self.records.iter().find(|own| own.name() == outcome.of) else { continue };
            record.cube.data.dimensions.iter().for_each(|own| _ = schema.copy_dimension(own, cuts));
            let size = |name: &String| outcome.order.iter().find(|own| own.0 == *name).map_or(1, |own| own.1);
            let dimensions =
                outcome.dimensions.iter().map(|name| schema.dimension(name, size(name))).collect();
            let listed = text(&record.cube.data, "coordinates");
            let mut auxiliary: Vec<&str> = listed.split_whitespace().collect();
            auxiliary.extend(
                schema
                    .describe_cells(&record.cells)
                    .into_iter()
                    .filter(|name| !listed.split_whitespace().any(|own| own == *name)),
            );
            let (mut attributes, kind) = (outcome.attributes.clone(), stored_type(outcome));
            set(&mut attributes, "coordinates", &auxiliary.join(" "));
            attributes.extend(
                (outcome.quantity != Quantity::Flag)
                    .then(|| ("_FillValue".into(), NcAttrValue::Doubles(vec![f64::NAN]))),
            );
            let data =
                VariableData::Windows(Box::new(move |ranges| self.spool.window(index, outcome, ranges)));
            schema.variables.push(OutputVariable {
                name: outcome.name.clone(),
                dimensions,
                kind,
                attributes,
                data,
            });
            if outcome.quantity == Quantity::Value {
                schema.relink(schema.variables.len() - 1, renames);
            }
        }
        schema.drop_dangling();
        Ok(schema)
    }

    /// For each level, the layers that make its rows in a table.
    fn levels(&self) -> Result<Vec<Vec<usize>>> {
        let level = |layer: usize| self.form.slots[layer][0].1 / self.records[layer].steps.len();
        let at =
            |index: usize| Vec::from_iter((0..self.records.len()).filter(|&layer| level(layer) == index));
        let levels: Vec<Vec<usize>> = (0..).map(at).take_while(|own| !own.is_empty()).collect();
        if levels.iter().any(|own| own.len() != levels[0].len())
            || !self.records.iter().all(|own| own.has_rows_of(self.records[0]))
        {
            return Err(content(
                self.path.display(),
                "these variables have different dimensions, so they make no table; write .nc",
            ));
        }
        Ok(levels)
    }

    fn frame(&self) -> Result<ImageFrame> {
        match &self.records[..] {
            [only] => ImageFrame::needed(
                ImageFrame::of_cells(&only.cells).filter(|_| !only.is_moving()),
                &self.path,
            ),
            _ => Err(content(
                self.path.display(),
                "a GeoTIFF holds one variable at one level; choose it with --value and --level, or write .nc",
            )),
        }
    }

    fn bands(&self, column: usize) -> Bands<'_> {
        let (record, (index, first)) = (self.records[0], self.form.slots[0][column]);
        let outcome = &self.form.outcomes[index];
        let map = move |step: usize| {
            let bytes = self
                .spool
                .cells((index, first + step), stored_type(outcome), 0..outcome.cells)
                .map_err(io(self.path.display()))?;
            Ok(match outcome.is_single {
                true => bytes.as_chunks().0.iter().map(|own| f32::from_be_bytes(*own).into()).collect(),
                false => bytes.as_chunks().0.iter().map(|own| f64::from_be_bytes(*own)).collect(),
            })
        };
        Bands {
            labels: record.steps.iter().map(|step| step.label()).collect(),
            units: record.units(),
            is_single: outcome.is_single,
            map: Box::new(map),
        }
    }

    /// Fails if the file could not be laid out, which needs none of its values.
    pub fn check(&self) -> Result<()> {
        if Self::is_geotiff(&self.path)? {
            return self.frame().map(drop);
        }
        if Self::is_netcdf(&self.path)? { self.schema("").map(drop) } else { self.levels().map(drop) }
    }

    /// Writes the file, whole or not at all. NetCDF gets a line for its history.
    pub fn save(&self, history: &str) -> Result<()> {
        let gzip = ending::format(&self.path)?.1;
        if Self::is_geotiff(&self.path)? {
            return self.frame()?.save(&self.path, &[0, SD].map(|column| self.bands(column)));
        } else if Self::is_netcdf(&self.path)? {
            let schema = self.schema(history)?;
            return ending::save(&self.path, gzip, |out| classic::write(&schema, out));
        }
        let (levels, cube) = (self.levels()?, &self.records[0].cube);
        let axis = cube.level_dimension().and_then(|name| cube.file.find(name)).filter(|_| levels.len() > 1);
        let depths = axis
            .map(|axis| Ok::<_, crate::Error>((&*axis.name, cube.file.values(axis, &Hyperslab::new())?)))
            .transpose()?;
        ending::save(&self.path, gzip, |out| {
            let names = levels[0]
                .iter()
                .flat_map(|&layer| &self.form.slots[layer])
                .map(|slot| &*self.form.outcomes[slot.0].name);
            let leading = [self.records[0].keys.column_name()]
                .into_iter()
                .chain(depths.as_ref().map(|own| own.0))
                .chain(["lat", "lon"]);
            writeln!(out, "{}", leading.chain(names).map(csv::escaped).collect::<Vec<_>>().join(","))?;
            (0..self.records[0].steps.len()).try_for_each(|step| {
                levels.iter().enumerate().try_for_each(|(index, layers)| {
                    let depth =
                        depths.as_ref().map_or(String::new(), |own| format!(",{}", own.1[index] as f32));
                    self.rows(
                        layers,
                        step,
                        &(csv::escaped(&self.records[0].steps[step].label()) + &depth),
                        out,
                    )
                })
            })
        })
    }

    /// A row for each cell of a step at which some of these layers have a value.
    fn rows(&self, layers: &[usize], step: usize, label: &str, out: &mut dyn Write) -> std::io::Result<()> {
        let cells = self.records[0].cells_at(step).map_err(std::io::Error::other)?;
        let map = |&(index, first): &(usize, usize)| {
            let outcome = &self.form.outcomes[index];
            Ok((outcome, self.spool.cells((index, first + step), stored_type(outcome), 0..cells.count)?))
        };
        let maps = layers
            .iter()
            .flat_map(|&layer| &self.form.slots[layer])
            .map(map)
            .collect::<std::io::Result<Vec<_>>>()?;
        for (&position, place) in cells.positions.iter().zip(cells.points().iter()) {
            let cell = |(outcome, bytes): &(&super::form::Outcome, Vec<u8>)| match stored_type(outcome) {
                Type::Float => Some(f32::from_be_bytes(bytes.as_chunks().0[position]))
                    .filter(|x| !x.is_nan())
                    .map(|x| x.to_string()),
                Type::Double => Some(f64::from_be_bytes(bytes.as_chunks().0[position]))
                    .filter(|x| !x.is_nan())
                    .map(|x| x.to_string()),
                _ => Some(bytes[position].to_string()),
            };
            let has_value = maps.iter().any(|map| map.0.quantity == Quantity::Value && cell(map).is_some());
            if let Some(place) = has_value.then(|| sphere_core::Point::from_vector(place).ok()).flatten() {
                let [lat, lon] = [place.lat(), place.lon()].map(|angle| (angle * 1e10).round() / 1e10 + 0.0);
                let row: Vec<String> = maps.iter().map(|map| cell(map).unwrap_or_default()).collect();
                writeln!(out, "{label},{lat},{lon},{}", row.join(","))?;
            }
        }
        Ok(())
    }
}
