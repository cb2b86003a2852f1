//! Carrying a file's variables over to a new one, as they were stored.

use std::collections::HashMap;
use std::ops::Range;

use netcdf_reader::{NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable};

use super::schema::{Attributes, OutputVariable, Schema, VariableData, attributes};
use super::types::Type;
use crate::netcdf::arrays::text;
use crate::netcdf::blocks::{for_pairs, strides};
use crate::netcdf::file::{File, Hyperslab, is_text, range, shape};
use crate::time::{FieldAxis, Stamp};
use crate::{Cells, FieldKeys, Result};

/// The attributes that name other variables.
const REFERENCES: [&str; 7] = [
    "coordinates",
    "bounds",
    "grid_mapping",
    "climatology",
    "cell_measures",
    "ancillary_variables",
    "formula_terms",
];
/// The starts of the names of attributes that are about one file's storage.
const STORAGE: &str =
    "_Netcdf4 _NC _nc3 _InMemory _Chunk _Storage _Deflate _Shuffle _Endian _Format _Quantize _Filter";

/// The attributes that still hold in another file.
pub(super) fn carried(all: &[NcAttribute]) -> Attributes {
    let mut kept = Attributes::new();
    for NcAttribute { name, value } in all {
        let is_plain =
            matches!(value, NcAttrValue::Chars(_) | NcAttrValue::Strings(_)) || value.as_f64_vec().is_some();
        if is_plain
            && !STORAGE.split(' ').any(|start| name.starts_with(start))
            && kept.iter().all(|own| own.0 != *name)
        {
            kept.push((name.clone(), value.clone()));
        }
    }
    kept
}

/// Whether the format can hold a variable.
pub(super) fn is_carried(variable: &NcVariable) -> bool {
    Type::of(&variable.dtype).is_some() && variable.dimensions.iter().all(|own| own.size > 0)
}

pub(super) fn set(all: &mut Attributes, name: &str, value: &str) {
    all.retain(|own| own.0 != name);
    all.extend(attributes(&[(name, value)]));
}

pub(super) fn get(all: &Attributes, name: &str) -> String {
    all.iter().find(|own| own.0 == name).and_then(|own| own.1.as_string()).unwrap_or_default()
}

/// The global attributes that CF asks for, added to some others.
pub(super) fn globals(mut all: Attributes, title: &str, history: &str) -> Attributes {
    let conventions = get(&all, "Conventions");
    if !conventions.contains("CF-") {
        set(&mut all, "Conventions", format!("CF-1.8, {conventions}").trim_end_matches([',', ' ']));
    }
    let history = [history, &get(&all, "history")].join("\n");
    set(&mut all, "history", history.trim());
    for (name, value) in [("title", title), ("source", "sphericov")]
        .into_iter()
        .filter(|(name, _)| get(&all, name).is_empty())
        .collect::<Vec<_>>()
    {
        set(&mut all, name, value);
    }
    all
}

pub(super) fn name_if_nameless(all: &mut Attributes, name: &str) {
    if get(all, "long_name").is_empty() && get(all, "standard_name").is_empty() {
        set(all, "long_name", name);
    }
}

impl Schema<'_> {
    /// A file's dimension within a window. One of another group that has its name but not its size is told apart.
    pub fn copy_dimension(&mut self, own: &NcDimension, window: &Hyperslab) -> usize {
        let size = range(window, own).len();
        let mut index = self.dimension(&own.name, size);
        if self.dimensions[index].1 != size {
            index = self.dimension(&format!("{}_{size}", own.name), size);
        }
        self.unlimited.extend((own.is_unlimited && !self.unlimited.contains(&index)).then_some(index));
        index
    }

    /// Copies a variable within a window. Its numbers are read when they are written.
    pub fn copy(&mut self, file: &File, variable: &NcVariable, window: &Hyperslab) -> Result<()> {
        let Some(kind) =
            Type::of(&variable.dtype).filter(|_| is_carried(variable) && !self.has(&variable.name))
        else {
            return Ok(());
        };
        let dimensions: Vec<usize> =
            shape(variable).iter().map(|own| self.copy_dimension(own, window)).collect();
        let (name, attributes) = (variable.name.clone(), carried(&variable.attributes));
        let cuts: Vec<Range<usize>> = shape(variable).iter().map(|own| range(window, own)).collect();
        let data = if variable.dtype == NcType::Char && variable.dimensions.is_empty() {
            // Such a variable, as for a grid mapping, is there for its attributes.
            VariableData::Bytes(vec![0])
        } else if is_text(variable) {
            let (all, mut texts) = (file.strings(variable)?, Vec::new());
            let whole = Vec::from_iter(shape(variable).iter().map(|own| 0..own.size as usize));
            let axes =
                cuts.into_iter().zip(strides(&whole)).map(|(cut, by)| cut.map(|i| [i * by, 0]).collect());
            for_pairs(&Vec::from_iter(axes), [0; 2], &mut |at, _| {
                texts.push(all.get(at).cloned().unwrap_or_default())
            });
            let width = variable.dimensions.get(dimensions.len()).map(|own| self.copy_dimension(own, window));
            self.strings(&name, &dimensions, width, &texts, attributes);
            return Ok(());
        } else {
            let (file, variable) = (file.clone(), variable.clone());
            VariableData::Windows(Box::new(move |ranges| {
                let within = |((own, cut), part): ((&NcDimension, &Range<usize>), &Range<usize>)| {
                    (own.name.clone(), cut.start + part.start..cut.start + part.end)
                };
                let window: Hyperslab =
                    variable.dimensions.iter().zip(&cuts).zip(ranges).map(within).collect();
                let bytes = match kind {
                    Type::Int64 | Type::UInt64 => file
                        .integers(&variable, &window)
                        .map(|all| all.into_iter().flat_map(i64::to_be_bytes).collect()),
                    _ => file.stored(&variable, &window).map(|all| kind.encode(&all)),
                };
                bytes.map_err(std::io::Error::other)
            }))
        };
        self.variables.push(OutputVariable { name, dimensions, kind, attributes, data });
        Ok(())
    }

    /// Copies the coordinates of some cells, and gives their dimensions and the attributes of a variable on them.
    pub fn copy_cells(&mut self, cells: &Cells) -> Result<(Vec<usize>, Attributes)> {
        let (file, whole) = (&cells.file, Hyperslab::new());
        let dimensions = cells.dimensions.iter().map(|own| self.copy_dimension(own, &whole)).collect();
        let on_cells =
            |variable: &&NcVariable| shape(variable).iter().all(|own| cells.dimensions.contains(own));
        let mapping = text(&cells.data, "grid_mapping");
        let names = cells.dimensions.iter().map(|own| &*own.name).chain(mapping.split([' ', ':']));
        let places = cells.names.iter().filter_map(|name| file.find(name));
        for variable in places.chain(names.filter_map(|name| file.find(name)).filter(on_cells)) {
            self.copy(file, variable, &whole)?;
            if let Some(own) = self.variables.iter_mut().find(|own| own.name == variable.name) {
                name_if_nameless(&mut own.attributes, &variable.name);
            }
            file.find(&text(variable, "bounds")).map_or(Ok(()), |bounds| self.copy(file, bounds, &whole))?;
        }
        let auxiliary = self.describe_cells(cells).join(" ");
        Ok((dimensions, attributes(&[("coordinates", &auxiliary), ("grid_mapping", &mapping)])))
    }

    /// Marks the latitudes and longitudes of some cells as CF does, and gives the names of those that are no axes.
    pub fn describe_cells<'c>(&mut self, cells: &'c Cells) -> Vec<&'c str> {
        for (name, [standard, units]) in
            cells.names.iter().zip([["latitude", "degrees_north"], ["longitude", "degrees_east"]])
        {
            let stated = cells
                .file
                .find(name)
                .map_or(String::new(), |variable| text(variable, "units").to_lowercase());
            let is_plain = !cells.is_indirect
                && !["rad", "west", "south"].iter().any(|word| stated.contains(word))
                && cells.file.reader.angles != Some(crate::Angles::Radians);
            for variable in self.variables.iter_mut().filter(|variable| variable.name == *name && is_plain) {
                set(&mut variable.attributes, "standard_name", standard);
                set(&mut variable.attributes, "units", units);
            }
        }
        cells
            .names
            .iter()
            .map(String::as_str)
            .filter(|name| self.dimensions.iter().all(|own| own.0 != *name))
            .collect()
    }

    /// Gives some variables new names, in the attributes that name them too.
    pub fn rename(&mut self, names: &HashMap<String, String>) {
        for index in 0..self.variables.len() {
            self.relink(index, names);
            let own = &mut self.variables[index].name;
            *own = names.get(own).unwrap_or(own).clone();
        }
    }

    /// Changes the names in one variable's attributes.
    pub fn relink(&mut self, variable: usize, names: &HashMap<String, String>) {
        let attributes = &mut self.variables[variable].attributes;
        for (reference, listed) in REFERENCES.map(|own| (own, get(attributes, own))) {
            if listed.split(' ').any(|word| names.contains_key(word)) {
                let words: Vec<&str> =
                    listed.split(' ').map(|word| names.get(word).map_or(word, String::as_str)).collect();
                set(attributes, reference, &words.join(" "));
            }
        }
    }

    /// Takes the names of variables that are not there out of every attribute that lists some.
    pub fn drop_dangling(&mut self) {
        let names: Vec<String> = self.variables.iter().map(|variable| variable.name.clone()).collect();
        for variable in &mut self.variables {
            for reference in REFERENCES {
                let listed = get(&variable.attributes, reference);
                let is_there = |word: &&str| word.ends_with(':') || names.iter().any(|name| name == word);
                let kept: Vec<&str> = listed.split_whitespace().filter(is_there).collect();
                if kept.len() < listed.split_whitespace().count() {
                    set(
                        &mut variable.attributes,
                        reference,
                        &if listed.contains(':') { String::new() } else { kept.join(" ") },
                    );
                }
            }
        }
    }

    /// A variable of labels, steps or dates, each so far into its step. Entries beyond them are missing.
    pub fn fields(&mut self, name: &str, keys: &FieldKeys, fields: &[(i64, f64)], dimension: usize) {
        let rest = self.dimensions[dimension].1.saturating_sub(fields.len());
        let calendar = keys.axis.calendar();
        let start = |key: i64| {
            keys.axis.start(key).map_or(keys.axis.number(key) as f64, |(_, start)| {
                (start - keys.axis.early() - calendar.seconds(Stamp::from_months(12 * 1970))) as f64
                    / 86_400.0
            })
        };
        let times: Vec<f64> = fields
            .iter()
            .map(|&(key, time)| start(key) + time * (start(key + 1) - start(key)))
            .chain(std::iter::repeat_n(f64::NAN, rest))
            .collect();
        match keys.axis {
            FieldAxis::Labels => self.strings(
                name,
                &[dimension],
                None,
                &fields
                    .iter()
                    .map(|field| keys.label(field.0))
                    .chain(vec![String::new(); rest])
                    .collect::<Vec<_>>(),
                attributes(&[("long_name", "replicate")]),
            ),
            FieldAxis::Steps { .. } => self.numbers(
                name,
                &[dimension],
                times,
                attributes(&[("long_name", "time step"), ("units", "1")]),
            ),
            FieldAxis::Dates { .. } => self.numbers(
                name,
                &[dimension],
                times,
                attributes(&[
                    ("standard_name", "time"),
                    ("units", "days since 1970-01-01"),
                    ("calendar", calendar.name()),
                ]),
            ),
        }
    }
}
