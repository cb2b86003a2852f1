//! A record with its gaps filled, written in the shape that it came in.

use std::io::Write;
use std::path::{Path, PathBuf};

use netcdf_reader::{NcType, NcVariable};

use super::copy::{carried, get, globals, name_if_nameless, set};
use super::schema::{Data, Schema, Type, Variable, attributes};
use super::{classic, ending};
use crate::error::{content, io};
use crate::netcdf::arrays::{numbers, text};
use crate::netcdf::file::{range, shape};
use crate::record::Record;
use crate::{Result, atomic};

/// Up to this many bytes a file is compressed, which takes about four times as much memory.
const MOST_COMPRESSED: usize = 100_000_000;

/// Takes a record's steps in any order, keeps them on disk beside the target, and then writes the file.
pub struct FilledFile<'a> {
    record: &'a Record,
    path: PathBuf,
    /// The variable itself, then the results, each with its description.
    columns: Vec<(String, String, Type, std::fs::File)>,
}

/// The type that holds a variable's unpacked values exactly, by CF's rule for packed data.
fn unpacked_type(variable: &NcVariable) -> Type {
    let packing = variable.attribute("scale_factor").or(variable.attribute("add_offset"));
    match (&variable.dtype, packing.map(|attribute| &attribute.value)) {
        (
            NcType::Float | NcType::Byte | NcType::UByte | NcType::Short | NcType::UShort,
            None | Some(netcdf_reader::NcAttrValue::Floats(_)),
        ) => Type::Float,
        _ => Type::Double,
    }
}

impl<'a> FilledFile<'a> {
    /// For results with these names and descriptions. The first is the filled variable, and `filled` is its flag.
    pub fn new(record: &'a Record, path: &Path, names: &[(String, String)]) -> Result<Self> {
        let kind = if record.cubes.iter().all(|cube| unpacked_type(&cube.data) == Type::Float) {
            Type::Float
        } else {
            Type::Double
        };
        let column = |(index, (name, words)): (usize, &(String, String))| {
            let spool = tempfile::tempfile_in(atomic::folder(path))
                .or_else(|_| tempfile::tempfile())
                .map_err(io(path.display()))?;
            Ok((
                name.clone(),
                words.clone(),
                if index > 0 && ["filled", "suspect"].contains(&&**name) { Type::Byte } else { kind },
                spool,
            ))
        };
        Ok(Self {
            record,
            path: path.to_owned(),
            columns: names.iter().enumerate().map(column).collect::<Result<_>>()?,
        })
    }

    /// Keeps one step: for each column, a value at each of the cells' points.
    pub fn push(&mut self, step: usize, columns: &[Vec<f64>]) -> Result<()> {
        use std::io::Seek;
        let cells = &self.record.cells;
        let data = &self.record.cubes[self.record.steps[step].cube].data;
        let [scale, offset] = [("scale_factor", 1.0), ("add_offset", 0.0)]
            .map(|(name, absent)| numbers(data, name).first().copied().unwrap_or(absent));
        for (index, ((_, _, kind, spool), values)) in self.columns.iter_mut().zip(columns).enumerate() {
            let mut all = vec![f64::NAN; cells.count];
            cells.positions.iter().zip(values).for_each(|(&position, &value)| all[position] = value);
            // Readers unpack in the attributes' own precision, so an observed cell gets the bits that they gave it.
            for value in
                all.iter_mut().filter(|_| index == 0 && *kind == Type::Float && [scale, offset] != [1.0, 0.0])
            {
                let stored = (*value - offset) / scale;
                *value = if (stored - stored.round()).abs() < 1e-6 {
                    f64::from(stored.round() as f32 * scale as f32 + offset as f32)
                } else {
                    *value
                };
            }
            let mut bytes = Vec::new();
            kind.encode(all.into_iter(), &mut bytes);
            spool
                .seek(std::io::SeekFrom::Start((step * bytes.len()) as u64))
                .and_then(|_| spool.write_all(&bytes))
                .map_err(io(self.path.display()))?;
        }
        Ok(())
    }

    /// The dimensions of the results and the one of them along the steps, with the variables that describe them.
    fn coordinates(&self, schema: &mut Schema) -> Result<(Vec<usize>, usize, super::schema::Attributes)> {
        let Record { cubes, cells, steps, keys, .. } = self.record;
        let cube = &cubes[0];
        let file = &cubes[0].file;
        let time = file.find(cube.time_name());
        let along = self.record.dimension().or(time
            .and_then(|time| shape(time).first())
            .map(|own| &*own.name)
            .filter(|name| cube.data.dimensions.iter().any(|own| own.name == *name)));
        let is_joined = cubes.len() > 1;
        let name = along.unwrap_or(keys.column_name());
        let mut dimensions: Vec<usize> =
            (is_joined && along.is_none()).then(|| schema.dimension(name, steps.len())).into_iter().collect();
        for own in &cube.data.dimensions {
            dimensions.push(schema.dimension(
                &own.name,
                if Some(&*own.name) == along { steps.len() } else { range(&cube.fixed, own).len() },
            ));
        }
        let position =
            dimensions.iter().position(|&dimension| schema.dimensions[dimension].0 == name).unwrap_or(0);
        if is_joined {
            let fields: Vec<(i64, f64)> = steps
                .iter()
                .map(|step| (step.key, step.slice.tag.as_ref().map_or(0.0, |tag| keys.axis.fraction(tag))))
                .collect();
            schema.fields(name, keys, &fields, dimensions[position]);
        }
        let (_, mut shared) = schema.copy_cells(cells)?;
        // Whatever else describes the variable comes along, unless it is as large.
        let varies = |variable: &NcVariable, wanted: &dyn Fn(&str) -> bool| {
            variable.dimensions.iter().any(|own| wanted(&own.name))
        };
        let listed = ["coordinates", "cell_measures"].map(|name| text(&cube.data, name)).join(" ");
        for variable in file.variables().iter().filter(|variable| {
            variable.name != cube.data.name && self.columns.iter().all(|column| column.0 != variable.name)
        }) {
            let in_time = varies(variable, &|name| Some(name) == along)
                || Some(&variable.name) == time.map(|time| &time.name);
            let on_cells = varies(variable, &|name| cells.dimensions.iter().any(|own| own.name == name));
            let fits = shape(variable).iter().all(|own| cube.data.dimensions.contains(own));
            let is_wanted = !shape(variable).is_empty()
                || in_time
                || listed.split_whitespace().any(|name| name == variable.name);
            if fits
                && is_wanted
                && !(in_time && (on_cells || is_joined))
                && (variable.dtype.is_primitive() || variable.dtype == NcType::String)
            {
                schema.copy(file, variable, &cube.fixed)?;
            }
        }
        for time in schema.variables.iter_mut().filter(|own| {
            own.name == cube.time_name()
                && get(&own.attributes, "units").contains("since")
                && get(&own.attributes, "standard_name").is_empty()
        }) {
            set(&mut time.attributes, "standard_name", "time");
        }
        let mut auxiliary: Vec<String> = [text(&cube.data, "coordinates"), get(&shared, "coordinates")]
            .join(" ")
            .split_whitespace()
            .map(String::from)
            .collect();
        auxiliary.sort();
        auxiliary.dedup();
        set(&mut shared, "coordinates", &auxiliary.join(" "));
        Ok((dimensions, position, shared))
    }

    /// Writes the file, whole or not at all, with a line for its history.
    pub fn save(self, history: &str, memory: usize) -> Result<()> {
        let cube = &self.record.cubes[0];
        let mut schema = Schema {
            attributes: globals(
                carried(cube.file.arrays.attributes()),
                &format!("{} with its gaps filled", cube.data.name),
                history,
            ),
            ..Default::default()
        };
        let (dimensions, position, shared) = self.coordinates(&mut schema)?;
        let steps = self.record.steps.len();
        let outer = if steps > 1 {
            dimensions[..position].iter().map(|&dimension| schema.dimensions[dimension].1).product()
        } else {
            1
        };
        for (index, (name, words, kind, file)) in self.columns.into_iter().enumerate() {
            let mut own = match (index, kind) {
                (0, _) => carried(&cube.data.attributes),
                (_, Type::Byte) => [
                    attributes(&[("long_name", &words), ("flag_meanings", &format!("not_{name} {name}"))]),
                    vec![("flag_values".into(), kind.attribute(&[0.0, 1.0]))],
                ]
                .concat(),
                _ if name == "residual" => attributes(&[("long_name", &words), ("units", "1")]),
                _ => attributes(&[("long_name", &words), ("units", &self.record.units())]),
            };
            name_if_nameless(&mut own, &name);
            shared
                .iter()
                .for_each(|(name, value)| set(&mut own, name, &value.as_string().unwrap_or_default()));
            own.extend((kind != Type::Byte).then(|| ("_FillValue".into(), kind.attribute(&[f64::NAN]))));
            schema.variables.push(Variable {
                name,
                dimensions: dimensions.clone(),
                kind,
                attributes: own,
                data: Data::Spooled { file, steps, outer },
            });
        }
        schema.drop_dangling();
        let (_, gzip) = ending::format(&self.path)?;
        let size: usize = schema.variables.iter().map(|variable| schema.byte_count(variable)).sum();
        if gzip || size > MOST_COMPRESSED.min(memory / 8) {
            return ending::save(&self.path, gzip, |out| classic::write(&schema, out));
        }
        let bytes = schema.compressed().map_err(|error| content(self.path.display(), error))?;
        ending::save(&self.path, false, |out| out.write_all(&bytes))
    }

    /// Whether a path's ending asks for NetCDF.
    pub fn is_netcdf(path: &Path) -> Result<bool> {
        Ok(ending::format(path)?.0 == ending::Format::NetCdf)
    }

    /// The same record as rows of a table, one for each step and cell where `columns` has a number.
    pub fn save_table(self) -> Result<()> {
        use std::io::{Read, Seek};
        let Record { cells, steps, keys, .. } = self.record;
        let write = |out: &mut dyn Write| {
            writeln!(
                out,
                "{},lat,lon,{}",
                keys.column_name(),
                self.columns
                    .iter()
                    .map(|column| super::csv::escaped(&column.0))
                    .collect::<Vec<_>>()
                    .join(",")
            )?;
            self.columns.iter().try_for_each(|column| (&column.3).rewind())?;
            for step in steps {
                let mut maps = Vec::new();
                for (_, _, kind, spool) in &self.columns {
                    let mut bytes = vec![0; cells.count * kind.size()];
                    { spool }.read_exact(&mut bytes)?;
                    maps.push((kind, bytes));
                }
                let label =
                    super::csv::escaped(&step.slice.tag.as_ref().map_or(String::new(), ToString::to_string));
                for (&position, place) in cells
                    .positions
                    .iter()
                    .zip(cells.points().iter().flat_map(sphere_core::Point::from_vector))
                {
                    let cell = |(kind, bytes): &(&Type, Vec<u8>)| match kind {
                        Type::Float => f32::from_be_bytes(bytes.as_chunks().0[position]).to_string(),
                        Type::Double => f64::from_be_bytes(bytes.as_chunks().0[position]).to_string(),
                        _ => bytes[position].to_string(),
                    };
                    let row: Vec<String> = maps.iter().map(cell).collect();
                    if row[0] != "NaN" {
                        let [lat, lon] =
                            [place.lat(), place.lon()].map(|angle| (angle * 1e10).round() / 1e10 + 0.0);
                        writeln!(out, "{label},{lat},{lon},{}", row.join(",").replace("NaN", ""))?;
                    }
                }
            }
            Ok(())
        };
        match ending::format(&self.path)? {
            (ending::Format::Csv, gzip) => ending::save(&self.path, gzip, write),
            _ => Err(content(self.path.display(), "a filled record is written as .nc or .csv")),
        }
    }
}
