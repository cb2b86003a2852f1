//! Several files of maps as one: their steps in order, equal times merged, tiles side by side, and swaths stacked.

mod grids;
mod members;
mod times;
mod variables;

use std::collections::HashMap;
use std::ops::Range;

use netcdf_reader::{NcAttribute, NcVariable};

pub(crate) use self::members::JoinedFiles;
use self::members::Recipe;
use super::arrays::{Arrays, Fetched};
use super::blocks::{count, for_pairs, strides};
use super::cube::Cube;
use super::file::{File, Hyperslab, shape};
use super::unpack::{absent, unpacker};
use crate::Result;

/// The part of a member's variable that lies in a window of the joined one.
struct Overlap<'a> {
    index: usize,
    file: &'a File,
    variable: &'a NcVariable,
    window: Hyperslab,
    axes: Vec<Vec<[usize; 2]>>,
}

impl JoinedFiles {
    /// Nothing unless the cubes are maps that fit together. With `all_steps`, absent steps are added with no values.
    pub fn new(cubes: impl Iterator<Item = Result<Option<Cube>>>, all_steps: bool) -> Result<Option<Self>> {
        let (mut first, mut members, mut clocks, mut is_moving) = (None, Vec::new(), Vec::new(), false);
        for cube in cubes {
            let Some((slices, cube)) = cube?.and_then(|cube| Some((cube.slices()?, cube))) else {
                return Ok(None);
            };
            let cells = cube.cells()?;
            let (lead, own) = first.get_or_insert_with(|| (cube.clone(), cells.clone()));
            let Some(member) = grids::member(lead, &cube) else { return Ok(None) };
            is_moving |= cube.is_moving() || !grids::is_same(own.points(), cells.points());
            clocks.push(times::Clock::new(&cube, slices)?);
            members.push(member);
        }
        let Some((lead, cells)) = first else { return Ok(None) };
        let steps = times::JoinedSteps::new(&lead, &clocks, cells.points().len(), all_steps)?;
        let Some(grid) = grids::JoinedGrid::new(
            &lead,
            &cells,
            &mut members,
            is_moving && !lead.places.is_on_axes(&lead.file),
        )?
        else {
            return Ok(None);
        };
        let mut by_step = vec![Vec::new(); steps.tags.len()];
        for (index, (member, clock)) in members.iter_mut().zip(&clocks).enumerate() {
            let places = steps.places(clock);
            places.iter().for_each(|&step| by_step[step].push(index));
            member.names.extend(clock.along.clone().map(|own| (steps.along.clone(), own)));
            member.places.insert(steps.along.clone(), places);
        }
        by_step.iter_mut().for_each(Vec::dedup);
        if grid.is_moving && by_step.iter().any(|own| own.len() > 1) {
            return Ok(None);
        }
        let name = match members.len() {
            1 => lead.file.name().to_owned(),
            count => format!("the {count} files from {}", lead.file.name()),
        };
        let mut joined = Self {
            name,
            members,
            along: steps.along.clone(),
            by_step,
            data: lead.data.name.clone(),
            variables: Vec::new(),
            recipes: HashMap::new(),
            attributes: lead.file.arrays.attributes().to_vec(),
        };
        joined.add_variables(&lead, &cells, &grid)?;
        joined.set_times(&lead, &steps, &clocks)?;
        Ok(Some(joined))
    }

    fn find(&self, name: &str) -> Fetched<(&NcVariable, &Recipe)> {
        let variable = self.variables.iter().find(|own| own.name == name);
        variable.zip(self.recipes.get(name)).ok_or_else(|| "it is not in the files".to_owned())
    }

    /// Each member that has a part in a window of a variable, in order.
    fn overlaps<'a>(&'a self, joined: &NcVariable, ranges: &[Range<usize>]) -> Vec<Overlap<'a>> {
        let mut indices = match joined.dimensions.iter().position(|own| own.name == self.along) {
            Some(position) => self.by_step[ranges[position].clone()].concat(),
            None => Vec::from_iter(0..self.members.len()),
        };
        indices.sort_unstable();
        indices.dedup();
        let overlap = |index: usize| {
            let member = &self.members[index];
            let variable = member.variable(&joined.name)?;
            let (mut window, mut inside) = (Hyperslab::new(), Vec::new());
            for (dimension, range) in joined.dimensions.iter().zip(ranges) {
                let own = shape(variable).iter().position(|own| own.name == member.own(&dimension.name));
                let pairs: Vec<[usize; 2]> = match member.places.get(&dimension.name) {
                    Some(places) => (0..places.len())
                        .filter(|&i| range.contains(&places[i]))
                        .map(|i| [i, places[i] - range.start])
                        .collect(),
                    None => (range.start..range.end.min(shape(variable)[own?].size as usize))
                        .map(|i| [i, i - range.start])
                        .collect(),
                };
                let span = pairs.first()?[0]..pairs.last()?[0] + 1;
                window.extend(own.map(|own| (shape(variable)[own].name.clone(), span)));
                inside.push((own, pairs));
            }
            let own: Vec<_> = shape(variable).iter().map(|own| super::file::range(&window, own)).collect();
            let from = strides(&own);
            // A variable that lacks the dimension of the steps is the same in each of its file's.
            let axis = |((position, pairs), to): ((Option<usize>, Vec<[usize; 2]>), usize)| {
                pairs
                    .iter()
                    .map(|[i, j]| [position.map_or(0, |at| (i - own[at].start) * from[at]), j * to])
                    .collect()
            };
            let axes = inside.into_iter().zip(strides(ranges)).map(axis).collect();
            Some(Overlap { index, file: &member.file, variable, window, axes })
        };
        indices.into_iter().filter_map(overlap).collect()
    }

    /// A window of a variable. `read` gives each element of a part with its rank, and of equal ranks the first file wins.
    fn gather<T: Clone>(
        &self,
        joined: &NcVariable,
        ranges: &[Range<usize>],
        absent: T,
        read: impl Fn(&Overlap) -> Result<(Vec<T>, Vec<bool>)>,
    ) -> Fetched<Vec<T>> {
        let (mut all, mut ranks) = (vec![absent; count(ranges)], vec![0u8; count(ranges)]);
        let (overlaps, is_static) =
            (self.overlaps(joined, ranges), joined.dimensions.iter().all(|own| own.name != self.along));
        for (number, part) in overlaps.iter().enumerate() {
            // A file that only repeats an earlier one's cells adds nothing to what is the same at all times.
            if is_static && overlaps[..number].iter().any(|earlier| earlier.axes == part.axes) {
                continue;
            }
            let (own, is_present) = read(part).map_err(|error| error.to_string())?;
            // A flag or an error comes from the same file as the value that it is about.
            let data = self.members[part.index].variable(&self.data).filter(|data| {
                overlaps.len() > 1
                    && data.name != part.variable.name
                    && data.dimensions == part.variable.dimensions
            });
            let values = data.map(|data| part.file.values(data, &part.window)).transpose();
            let values = values.map_err(|error| error.to_string())?.unwrap_or_default();
            for_pairs(&part.axes, [0; 2], &mut |from, to| {
                let rank = 1 + u8::from(is_present[from])
                    * (1 + u8::from(values.get(from).is_some_and(|x| !x.is_nan())));
                if rank > ranks[to] {
                    (all[to], ranks[to]) = (own[from].clone(), rank);
                }
            });
        }
        Ok(all)
    }
}

/// The elements of a whole variable within some ranges.
fn cut<T: Clone>(all: &[T], variable: &NcVariable, ranges: &[Range<usize>]) -> Vec<T> {
    let whole: Vec<_> = variable.dimensions.iter().map(|own| 0..own.size as usize).collect();
    let axis = |(range, by): (&Range<usize>, usize)| range.clone().map(|i| [i * by, 0]).collect();
    let (axes, mut found) = (Vec::from_iter(ranges.iter().zip(strides(&whole)).map(axis)), Vec::new());
    for_pairs(&axes, [0; 2], &mut |from, _| found.push(all[from].clone()));
    found
}

impl Arrays for JoinedFiles {
    fn name(&self) -> &str {
        &self.name
    }

    fn variables(&self) -> &[NcVariable] {
        &self.variables
    }

    fn attributes(&self) -> &[NcAttribute] {
        &self.attributes
    }

    fn numbers(&self, name: &str, ranges: &[Range<usize>]) -> Fetched<Vec<f64>> {
        match self.find(name)? {
            (variable, Recipe::Numbers(all)) => Ok(cut(all, variable, ranges)),
            (variable, Recipe::Unpacked(conversions)) => self.gather(variable, ranges, f64::NAN, |part| {
                let [factor, offset] = conversions[part.index];
                let values = part.file.values(part.variable, &part.window)?;
                Ok(values.into_iter().map(|x| (factor * x + offset, !x.is_nan())).unzip())
            }),
            (variable, _) => self.gather(variable, ranges, absent(variable), |part| {
                let (numbers, unpack) = (part.file.stored(part.variable, &part.window)?, unpacker(variable));
                Ok(numbers.into_iter().map(|x| (x, !unpack(&x).is_nan())).unzip())
            }),
        }
    }

    fn integers(&self, name: &str, ranges: &[Range<usize>]) -> Fetched<Vec<i64>> {
        let (variable, Recipe::Stored) = self.find(name)? else {
            return Ok(self.numbers(name, ranges)?.into_iter().map(|x| x as i64).collect());
        };
        let absent = super::unpack::absent_integer(variable);
        self.gather(variable, ranges, absent, |part| {
            Ok(part.file.integers(part.variable, &part.window)?.into_iter().map(|x| (x, x != absent)).unzip())
        })
    }

    fn strings(&self, name: &str) -> Fetched<Vec<String>> {
        let (variable, recipe) = self.find(name)?;
        if let Recipe::Texts(all) = recipe {
            return Ok(all.clone());
        }
        let whole: Vec<_> = variable.dimensions.iter().map(|own| 0..own.size as usize).collect();
        self.gather(variable, &whole, String::new(), |part| {
            Ok(part.file.texts(part.variable)?.into_iter().map(|own| (own.clone(), !own.is_empty())).unzip())
        })
    }
}
