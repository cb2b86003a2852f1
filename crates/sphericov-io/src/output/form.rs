//! What a fill adds to a file of maps: the variables of its results, and where each filled map goes in them.

use std::collections::HashMap;

use netcdf_reader::{NcAttrValue, NcType};

use super::copy::{carried, name_if_nameless};
use super::schema::{Attributes, attributes};
use crate::netcdf::arrays::{numbers, text};
use crate::netcdf::file::{Hyperslab, range};
use crate::netcdf::unpack::{is_packing, unpacked_type};
use crate::{Cells, MapRecord};

/// What a column of a fill holds.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Quantity {
    /// The data themselves.
    Value,
    /// Something in their units.
    Measure,
    /// A number with no units.
    Ratio,
    /// 0 or 1.
    Flag,
}

/// A column of a fill. Those with one name are stacked, as draws may be.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Heading {
    /// Its name in the output.
    pub name: String,
    /// Its description.
    pub words: String,
    /// What it holds.
    pub quantity: Quantity,
    /// Whether it lies along a dimension of draws.
    pub is_stacked: bool,
}

/// The name under which an input's own variable or column is kept, if a result takes its name.
pub(crate) fn kept_as(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = format!("input_{name}");
    while is_taken(&name) {
        name.insert_str(0, "input_");
    }
    name
}

/// A variable of results.
#[derive(Debug, Clone)]
pub struct Outcome {
    /// Its name.
    pub name: String,
    /// The variable that it is a result for.
    pub of: String,
    /// What it holds.
    pub quantity: Quantity,
    /// Whether single precision is enough.
    pub is_single: bool,
    /// Its dimensions in the output.
    pub dimensions: Vec<String>,
    /// The same with their sizes, in the order of its maps: draws, levels, steps, and then the cells.
    pub order: Vec<(String, usize)>,
    /// The cells in a map.
    pub cells: usize,
    /// Its attributes.
    pub attributes: Vec<(String, NcAttrValue)>,
    /// The scale and offset that its observed values were packed with.
    packing: [f64; 2],
}

impl Outcome {
    /// The number of its values.
    pub fn count(&self) -> usize {
        self.order.iter().map(|own| own.1).product()
    }

    /// A map over all the cells, from the values at their points.
    pub fn spread(&self, cells: &Cells, values: &[f64]) -> Vec<f64> {
        let mut all = cells.spread(values);
        let [scale, offset] = self.packing;
        // Readers unpack in the attributes' own precision, so an observed cell gets the bits that they gave it.
        for value in all.iter_mut().filter(|_| self.is_single && self.packing != [1.0, 0.0]) {
            let stored = (*value - offset) / scale;
            if (stored - stored.round()).abs() < 1e-6 {
                *value = f64::from(stored.round() as f32 * scale as f32 + offset as f32);
            }
        }
        all
    }
}

/// The output of a fill is its input, cut to any level that was chosen, with these changes.
#[derive(Debug, Clone)]
pub struct FillForm {
    /// The variables of results, of which a filled one replaces the input's.
    pub outcomes: Vec<Outcome>,
    /// The dimensions that are cut to one index.
    pub cuts: Hyperslab,
    /// The new names of the input's variables that would clash with results.
    pub renames: HashMap<String, String>,
    /// For each layer and column, its outcome and the position there of its first step's map.
    pub slots: Vec<Vec<(usize, usize)>>,
}

fn described(heading: &Heading, record: &MapRecord) -> Attributes {
    let (data, Heading { name, words, .. }) = (&record.cube.data, heading);
    let mut own = match heading.quantity {
        Quantity::Value => carried(&data.attributes).into_iter().filter(|own| !is_packing(&own.0)).collect(),
        Quantity::Measure => attributes(&[("long_name", words), ("units", &record.units())]),
        Quantity::Ratio => attributes(&[("long_name", words), ("units", "1")]),
        Quantity::Flag => {
            let bare = name.rsplit('_').next().unwrap_or(name);
            // xarray reads bytes with this dtype as truth values.
            let mut own = attributes(&[
                ("long_name", words),
                ("flag_meanings", &format!("not_{bare} {bare}")),
                ("dtype", "bool"),
            ]);
            own.push(("flag_values".into(), NcAttrValue::Bytes(vec![0, 1])));
            own
        }
    };
    name_if_nameless(&mut own, name);
    if heading.quantity != Quantity::Value {
        own.extend(attributes(&[("grid_mapping", &text(data, "grid_mapping"))]));
    }
    own
}

impl FillForm {
    /// For the layers of one input: each a record with its columns, and whether it is one of all its variable's levels.
    pub fn new(layers: &[(&MapRecord, &[Heading], bool)]) -> Self {
        let mut form =
            Self { outcomes: Vec::new(), cuts: Hyperslab::new(), renames: HashMap::new(), slots: Vec::new() };
        for &(record, headings, is_one_of_all) in layers {
            let (cube, level) = (&record.cube, record.cube.level_dimension().filter(|_| is_one_of_all));
            let (open, cuts): (Hyperslab, Hyperslab) =
                cube.fixed.iter().cloned().partition(|cut| Some(&*cut.0) == level);
            form.cuts.extend(cuts.iter().filter(|cut| !form.cuts.contains(cut)).cloned().collect::<Vec<_>>());
            let mut order = cube.data.dimensions.clone();
            order
                .sort_by_key(|own| (record.cells.dimensions.contains(own), Some(&*own.name) == cube.along()));
            let order: Vec<(String, usize)> =
                order.iter().map(|own| (own.name.clone(), range(&cuts, own).len())).collect();
            let maps = order.iter().map(|own| own.1).product::<usize>() / record.cells.count.max(1);
            let first = open.first().map_or(0, |cut| cut.1.start) * record.steps.len();
            let is_taken = |name: &str| {
                cube.file
                    .variables()
                    .iter()
                    .any(|own| own.name == name || own.dimensions.iter().any(|own| own.name == name))
            };
            let along_draws = if is_taken("draw") { "sphericov_draw" } else { "draw" };
            let mut slots = Vec::new();
            for (index, heading) in headings.iter().enumerate() {
                let among = |some: &[Heading]| some.iter().filter(|own| own.name == heading.name).count();
                let stack = heading.is_stacked.then(|| (along_draws.to_owned(), among(headings)));
                let is_value = heading.quantity == Quantity::Value;
                let position =
                    form.outcomes.iter().position(|own| own.name == heading.name).unwrap_or_else(|| {
                        let packing = |name: &str, absent: f64| {
                            numbers(&cube.data, name).first().copied().filter(|_| is_value).unwrap_or(absent)
                        };
                        form.outcomes.push(Outcome {
                            name: heading.name.clone(),
                            of: cube.data.name.clone(),
                            quantity: heading.quantity,
                            is_single: unpacked_type(&cube.data) == NcType::Float,
                            dimensions: stack
                                .iter()
                                .map(|own| own.0.clone())
                                .chain(cube.data.dimensions.iter().map(|own| own.name.clone()))
                                .collect(),
                            order: stack.iter().chain(&order).cloned().collect(),
                            cells: record.cells.count,
                            attributes: described(heading, record),
                            packing: [packing("scale_factor", 1.0), packing("add_offset", 0.0)],
                        });
                        form.outcomes.len() - 1
                    });
                slots.push((position, among(&headings[..index]) * maps + first));
                if !is_value && cube.file.find(&heading.name).is_some() {
                    form.renames.insert(heading.name.clone(), kept_as(&heading.name, is_taken));
                }
            }
            form.slots.push(slots);
        }
        form
    }
}
