//! The variables of all the files, each with its joined dimensions and type.

use std::collections::HashMap;

use netcdf_reader::{NcAttribute, NcDimension, NcType, NcVariable};

use super::grids::JoinedGrid;
use super::members::{JoinedFiles, Member, Recipe};
use crate::error::{content, quoted};
use crate::netcdf::arrays::{numbers, text};
use crate::netcdf::cube::Cube;
use crate::netcdf::file::{Hyperslab, is_text, shape};
use crate::netcdf::roles::is_axis;
use crate::netcdf::unpack::{fill_attribute, is_packing, unpacked_type};
use crate::{Cells, Result, units};

/// Whether two variables' stored numbers mean the same.
fn is_alike(one: &NcVariable, other: &NcVariable) -> bool {
    let bits =
        |own: &NcVariable, name: &str| Vec::from_iter(numbers(own, name).into_iter().map(f64::to_bits));
    let mut packing = one.attributes.iter().chain(&other.attributes).filter(|own| is_packing(&own.name));
    one.dtype == other.dtype
        && text(one, "units") == text(other, "units")
        && packing.all(|own| own.name == "actual_range" || bits(one, &own.name) == bits(other, &own.name))
}

/// The median of a variable's first map, which tells temperatures from their anomalies.
fn typical(member: &Member, variable: &NcVariable) -> Result<Option<f64>> {
    let leading = &variable.dimensions[..variable.dimensions.len().saturating_sub(2)];
    let mut values = member
        .file
        .values(variable, &Hyperslab::from_iter(leading.iter().map(|own| (own.name.clone(), 0..1))))?;
    values.retain(|x| !x.is_nan());
    values.sort_by(f64::total_cmp);
    Ok(values.get(values.len() / 2).copied())
}

impl JoinedFiles {
    /// The factor and offset that bring each file's values of a variable to the units of the first that has it.
    fn conversions(&self, name: &str, (first, wanted): (&Member, &NcVariable)) -> Result<Vec<[f64; 2]>> {
        let conversion = |member: &Member| {
            let is_stated = name == self.data && member.file.reader.units.is_some();
            let differs = |own: &&NcVariable| text(own, "units") != text(wanted, "units") && !is_stated;
            let Some(own) = member.variable(name).filter(differs) else { return Ok([1.0, 0.0]) };
            let [from, to] = [own, wanted].map(|own| text(own, "units"));
            let found = units::conversion((&from, typical(member, own)?), (&to, typical(first, wanted)?));
            found.or((name != self.data).then_some([1.0, 0.0])).ok_or_else(|| {
                let [from, to] = [&from, &to].map(|own| quoted(own));
                content(member.file.name(), format!("its values are in {from}, but the files before it are in {to}, and there is no sure conversion; if they are the same units, say so with --units {to}"))
            })
        };
        self.members.iter().map(conversion).collect()
    }

    /// Replaces a variable's values, and its type if that cannot hold them.
    pub(super) fn set_numbers(&mut self, name: &str, values: Vec<f64>) {
        let Some(position) = self.variables.iter().position(|own| own.name == name) else { return };
        let first = self.members.iter().find_map(|member| member.variable(name));
        let holds = |own: &NcVariable| match own.dtype {
            _ if own.attribute("scale_factor").or(own.attribute("add_offset")).is_some() => false,
            NcType::Float => values.iter().all(|&x| f64::from(x as f32) == x),
            NcType::Int | NcType::Int64 => {
                values.iter().all(|&x| x.fract() == 0.0 && (own.dtype == NcType::Int64 || x.abs() < 2e9))
            }
            _ => false,
        };
        self.variables[position].dtype =
            first.filter(|own| holds(own)).map_or(NcType::Double, |own| own.dtype.clone());
        self.variables[position].attributes.retain(|own| !is_packing(&own.name));
        self.recipes.insert(name.to_owned(), Recipe::Numbers(values));
    }

    pub(super) fn add_variables(&mut self, lead: &Cube, cells: &Cells, grid: &JoinedGrid) -> Result<()> {
        let steps = self.step_dimension();
        let mut sizes = HashMap::<String, u64>::new();
        for member in &self.members {
            for own in member.file.variables().iter().flat_map(shape) {
                let size = sizes.entry(member.joined(&own.name).to_owned()).or_default();
                *size = own.size.max(*size);
            }
        }
        sizes.extend(grid.axes.iter().map(|(name, entries)| (name.clone(), entries.len() as u64)));
        let time = lead.file.find(lead.time_name());
        let mut found: Vec<(NcVariable, Recipe)> = Vec::new();
        for (member, own) in self
            .members
            .iter()
            .flat_map(|member| member.file.variables().iter().map(move |own| (member, own)))
        {
            let name = member.joined(&own.name);
            if found.iter().any(|other| other.0.name == name) || !own.dtype.is_primitive() && !is_text(own) {
                continue;
            }
            let dimension = |own: &NcDimension| match member.joined(&own.name) {
                name if name == self.along => steps.clone(),
                name => NcDimension { name: name.to_owned(), size: sizes[name], is_unlimited: false },
            };
            let mut dimensions: Vec<NcDimension> = shape(own).iter().map(dimension).collect();
            let on_cells = cells
                .dimensions
                .iter()
                .filter(|cell| dimensions.iter().any(|own| own.name == cell.name))
                .count();
            let is_of_places = lead.places.names.iter().any(|own| own == name)
                || member.file.is_referenced(own, &["coordinates", "bounds", "cell_measures"]);
            // A file of one step need not say that its maps are of that step.
            let gains_steps = time.is_some_and(|time| name == time.name || name == text(time, "bounds"))
                || grid.is_moving && on_cells > 0 && !is_axis(own)
                || member.own(&self.along) == self.along
                    && lead.along().is_none()
                    && on_cells == cells.dimensions.len()
                    && !is_of_places;
            if (gains_steps || name == self.data) && !dimensions.contains(&steps) {
                dimensions.insert(0, steps.clone());
            }
            let all = || self.members.iter().filter_map(|member| member.variable(name));
            let mut variable = NcVariable { name: name.to_owned(), dimensions, ..own.clone() };
            let recipe = if all().any(is_text) {
                variable.dtype = NcType::String;
                Recipe::Stored
            } else if all().all(|other| is_alike(own, other)) {
                let size =
                    |own: &NcVariable| own.dimensions.iter().map(|own| own.size as f64).product::<f64>();
                let has_holes =
                    all().map(size).sum::<f64>() < size(&variable) && own.attribute("_FillValue").is_none();
                variable.attributes.extend(
                    has_holes.then(|| NcAttribute { name: "_FillValue".into(), value: fill_attribute(own) }),
                );
                Recipe::Stored
            } else {
                let conversions = self.conversions(name, (member, own))?;
                let is_single = all().all(|own| unpacked_type(own) == NcType::Float);
                variable.dtype = if is_single { NcType::Float } else { NcType::Double };
                variable.attributes.retain(|own| !is_packing(&own.name));
                Recipe::Unpacked(conversions)
            };
            found.push((variable, recipe));
        }
        for (variable, recipe) in found {
            self.recipes.insert(variable.name.clone(), recipe);
            self.variables.push(variable);
        }
        grid.axes.iter().for_each(|(name, entries)| self.set_numbers(name, entries.clone()));
        Ok(())
    }
}
