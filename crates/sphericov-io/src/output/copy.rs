//! Carrying a file's coordinates over to a new one, within the CF conventions.

use netcdf_reader::{NcAttrValue, NcAttribute, NcType, NcVariable};

use super::schema::{Attributes, Data, Schema, Type, Variable, attributes};
use crate::netcdf::arrays::text;
use crate::netcdf::file::{File, Window, is_text, range, shape};
use crate::time::{Axis, Stamp};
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
/// The attributes that describe how values were stored, which no longer holds once they are unpacked.
const PACKING: &str =
    "scale_factor add_offset valid_range valid_min valid_max missing_value actual_range unpacked_valid_range";

/// The attributes that still hold, in types that every format has.
pub(super) fn carried(all: &[NcAttribute]) -> Attributes {
    let mut kept = Attributes::new();
    for NcAttribute { name, value } in all
        .iter()
        .filter(|own| !own.name.starts_with('_') && !PACKING.split(' ').any(|name| name == own.name))
    {
        let value = match value {
            NcAttrValue::Strings(texts) => Some(NcAttrValue::Chars(texts.join(", "))),
            NcAttrValue::Chars(_) | NcAttrValue::Bytes(_) | NcAttrValue::Ints(_) | NcAttrValue::Floats(_) => {
                Some(value.clone())
            }
            _ => value.as_f64_vec().map(NcAttrValue::Doubles),
        };
        let is_new = kept.iter().all(|own| own.0 != *name);
        kept.extend(value.filter(|_| is_new).map(|value| (name.clone(), value)));
    }
    kept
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
    set(&mut all, "Conventions", "CF-1.8");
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
    /// Copies a variable within a window, and then those that it names.
    pub fn copy(&mut self, file: &File, variable: &NcVariable, window: &Window) -> Result<()> {
        if self.has(&variable.name) || variable.name.contains('/') {
            return Ok(());
        }
        let dimensions: Vec<usize> =
            shape(variable).iter().map(|own| self.dimension(&own.name, range(window, own).len())).collect();
        let mut own = carried(&variable.attributes);
        let is_bounds = file.variables().iter().any(|other| text(other, "bounds") == variable.name);
        if !is_bounds {
            name_if_nameless(&mut own, &variable.name);
        }
        if is_text(variable) {
            let texts = file.texts(variable)?;
            self.strings(
                &variable.name,
                &dimensions,
                shape(variable)
                    .first()
                    .filter(|_| dimensions.len() == 1)
                    .map_or(&texts, |only| &texts[range(window, only)]),
                own,
            );
        } else {
            let values = file.values(variable, window)?;
            let is_packed = variable.attribute("scale_factor").or(variable.attribute("add_offset")).is_some();
            let is_whole = !matches!(variable.dtype, NcType::Float | NcType::Double)
                && values.iter().all(|x| x.fract() == 0.0 && x.abs() < 2e9);
            let kind = match variable.dtype {
                NcType::Float if !is_packed => Type::Float,
                _ if is_whole || dimensions.is_empty() && values[0].is_nan() => Type::Int,
                _ => Type::Double,
            };
            for (_, value) in own.iter_mut().filter(|own| own.0 == "flag_values" || own.0 == "flag_masks") {
                *value = kind.attribute(&value.as_f64_vec().unwrap_or_default());
            }
            own.extend(
                (kind != Type::Int && values.iter().any(|x| x.is_nan()))
                    .then(|| ("_FillValue".to_owned(), kind.attribute(&[f64::NAN]))),
            );
            self.variables.push(Variable {
                name: variable.name.clone(),
                dimensions,
                kind,
                attributes: own,
                data: Data::Numbers(values.into()),
            });
        }
        let is_small = |other: &&NcVariable| {
            shape(other).len() <= shape(variable).len() + 1
                && other.dimensions.iter().all(|own| variable.dimensions.contains(own) || own.size <= 64)
        };
        text(variable, "bounds")
            .split_whitespace()
            .filter_map(|name| file.find(name))
            .filter(is_small)
            .try_for_each(|other| self.copy(file, other, window))
    }

    /// Copies the coordinates of some cells, and gives their dimensions and the attributes of a variable on them.
    pub fn copy_cells(&mut self, cells: &Cells) -> Result<(Vec<usize>, Attributes)> {
        let file = &cells.file;
        let dimensions =
            cells.dimensions.iter().map(|own| self.dimension(&own.name, own.size as usize)).collect();
        let on_cells =
            |variable: &&NcVariable| shape(variable).iter().all(|own| cells.dimensions.contains(own));
        let mapping = text(&cells.data, "grid_mapping");
        let names = cells.dimensions.iter().map(|own| &*own.name).chain(mapping.split([' ', ':']));
        for variable in cells
            .names
            .iter()
            .filter_map(|name| file.find(name))
            .chain(names.filter_map(|name| file.find(name)).filter(on_cells))
        {
            self.copy(file, variable, &Window::new())?;
        }
        let mut auxiliary = Vec::new();
        for (name, [standard, units]) in
            cells.names.iter().zip([["latitude", "degrees_north"], ["longitude", "degrees_east"]])
        {
            let is_axis = self.dimensions.iter().any(|own| own.0 == *name);
            auxiliary.extend((!is_axis).then_some(name.as_str()));
            let stated =
                file.find(name).map_or(String::new(), |variable| text(variable, "units").to_lowercase());
            let is_plain = !cells.is_rotated
                && !stated.contains("rad")
                && !stated.contains("west")
                && !stated.contains("south")
                && file.reader.angles != Some(crate::Angles::Radians);
            for variable in self.variables.iter_mut().filter(|variable| variable.name == *name && is_plain) {
                set(&mut variable.attributes, "standard_name", standard);
                set(&mut variable.attributes, "units", units);
            }
        }
        Ok((dimensions, attributes(&[("coordinates", &auxiliary.join(" ")), ("grid_mapping", &mapping)])))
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

    /// A variable of labels, steps or dates, each so far into its step.
    pub fn fields(&mut self, name: &str, keys: &FieldKeys, fields: &[(i64, f64)], dimension: usize) {
        let calendar = keys.axis.calendar();
        let start = |key: i64| {
            keys.axis.start(key).map_or(key as f64, |(_, start)| {
                (start - calendar.seconds(Stamp::from_months(12 * 1970))) as f64 / 86_400.0
            })
        };
        let times: Vec<f64> =
            fields.iter().map(|&(key, time)| start(key) + time * (start(key + 1) - start(key))).collect();
        match keys.axis {
            Axis::Labels => self.strings(
                name,
                &[dimension],
                &fields.iter().map(|field| keys.label(field.0)).collect::<Vec<_>>(),
                attributes(&[("long_name", "replicate")]),
            ),
            Axis::Steps { .. } => self.numbers(
                name,
                &[dimension],
                times,
                attributes(&[("long_name", "time step"), ("units", "1")]),
            ),
            Axis::Dates { .. } => self.numbers(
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
