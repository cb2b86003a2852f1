//! CF grids and point data, both read as one array with coordinates that repeat along its dimensions.

use std::collections::HashMap;
use std::ops::Range;

use netcdf_reader::{NcType, NcVariable};

use super::arrays::text;
use super::field_dimension::FieldDimension;
use super::file::{File, Hyperslab, is_text, range, shape};
use super::flags::{Quality, mark_codes};
use super::indexer::{self, Indexer, row_sizes};
use super::places::CubePlaces;
use super::roles::is_axis;
use super::times::CubeFields;
use super::unpack::{count_invalid, is_of_classes, unpacker, valid_range};
use crate::dataset::{Declared, Names};
use crate::error::{listed, quoted};
use crate::observations::{Ending, Observations, Reading};
use crate::roles::Role;
use crate::table::extras::matches;
use crate::time::Tag;
use crate::{Description, Result};

/// The values read at once, unless one index of the first dimension has more.
const SLAB: usize = 1 << 21;

/// A data variable with everything that describes it.
#[derive(Debug, Clone)]
pub(crate) struct Cube {
    pub file: File,
    pub data: NcVariable,
    /// The dimensions that a level or a condition has cut to one index.
    pub fixed: Hyperslab,
    pub(super) places: CubePlaces,
    pub(super) fields: CubeFields,
    /// Conditions on variables that are no axis: whether each entry meets its own.
    filters: Vec<Filter>,
    /// The level of each element, if they lie in profiles.
    levels: Option<(Vec<f64>, Indexer)>,
    pooled: Vec<usize>,
    /// The error if one is wanted and is there, then the covariates.
    details: Vec<Option<NcVariable>>,
    qualities: Vec<Quality>,
    /// What was assumed in reading it.
    pub notes: Vec<String>,
}

/// One map of a cube.
#[derive(Debug, Clone)]
pub(crate) struct CubeSlice {
    pub window: Hyperslab,
    pub tag: Option<Tag>,
}

/// The distinct levels, and the index of the one that was asked for.
fn choose_level(file: &File, variable: &NcVariable, levels: &[f64]) -> Result<usize> {
    let mut distinct: Vec<f64> = levels.iter().copied().filter(|level| !level.is_nan()).collect();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    let nearest = |wanted: f64| {
        distinct
            .iter()
            .copied()
            .min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs()))
            .filter(|level| (level - wanted).abs() <= 1e-2 * wanted.abs())
    };
    let level =
        file.reader.chosen_level().map_or(distinct.first().copied().filter(|_| distinct.len() == 1), nearest);
    level.and_then(|level| levels.iter().position(|&other| other == level)).ok_or_else(|| {
        let shown: Vec<String> = distinct.iter().take(60).map(|level| (*level as f32).to_string()).collect();
        let count = distinct.len();
let units = text(variable, "units");
let name = quoted(&variable.name);
        file.fault(variable, format!("choose one of its {count} levels with --level: {} {units}; or use them all with --pool {name}", shown.join(", ")))
    })
}

/// Whether each element of a variable meets a condition, and where it lies in the data.
type Filter = (Vec<bool>, Indexer);

/// The dimensions that conditions cut, and the conditions on other variables.
fn conditions(file: &File, data: &NcVariable) -> Result<(Hyperslab, Vec<Filter>)> {
    let mut fixed = Hyperslab::new();
    let mut filters = Vec::new();
    for (name, wanted) in file.reader.conditions() {
        let dimension = data.dimensions.iter().find(|dimension| dimension.name.eq_ignore_ascii_case(name));
        let variable = file.named(name, "--where").ok().filter(|variable| file.describes(variable, data));
        let (mut numbers, mut codes) = (HashMap::new(), Vec::new());
        let entries = match (variable, dimension) {
            // A map of flags has few distinct ones, and each is spelled once.
            (Some(variable), _) if !is_text(variable) && variable.dimensions.len() > 1 => {
                let mut distinct = Vec::new();
                for value in file.values(variable, &Hyperslab::new())? {
                    codes.push(*numbers.entry(value.to_bits()).or_insert_with(|| {
                        distinct.push(if variable.dtype == NcType::Float {
                            (value as f32).to_string()
                        } else {
                            value.to_string()
                        });
                        distinct.len() as u32 - 1
                    }));
                }
                distinct
            }
            (Some(variable), _) => file.texts(variable)?,
            (None, Some(dimension)) => (0..dimension.size.min(1 << 20)).map(|i| i.to_string()).collect(),
            (None, None) if file.reader.conditions.is_empty() => continue,
            (None, None) => {
                return Err(file
                    .fault(data, format!("it has no dimension or coordinate {} for --where", quoted(name))));
            }
        };
        let met: Vec<bool> = entries.iter().map(|entry| matches(entry, wanted)).collect();
        let met =
            if codes.is_empty() { met } else { codes.into_iter().map(|code| met[code as usize]).collect() };
        let Some(index) = met.iter().position(|&met| met) else {
            return Err(file.fault(
                data,
                format!(
                    "its {} is never {}; it has {}",
                    quoted(name),
                    quoted(wanted),
                    listed(entries.iter().map(String::as_str))
                ),
            ));
        };
        match variable.map_or(dimension.map(std::slice::from_ref).unwrap_or_default(), shape) {
            [only] if met.iter().filter(|&&met| met).count() == 1 && data.dimensions.contains(only) => {
                fixed.push((only.name.clone(), index..index + 1))
            }
            dimensions => filters.push((met, Indexer::new(file, data, dimensions, &Hyperslab::new())?)),
        }
    }
    Ok((fixed, filters))
}

/// In casts that have a row size for each variable, the level that goes with each of the data's samples.
fn cast_levels(file: &File, data: &NcVariable) -> Result<Option<(NcVariable, Indexer)>> {
    let sizes = |variable: &NcVariable| match &variable.dimensions[..] {
        [samples] => file.variables().iter().find(|link| text(link, "sample_dimension") == samples.name),
        _ => None,
    };
    let Some(own) = sizes(data) else { return Ok(None) };
    let beside = |variable: &&NcVariable| {
        file.is_vertical(variable)
            && sizes(variable).is_some_and(|link| link.name != own.name && link.dimensions == own.dimensions)
    };
    let Some((vertical, link)) =
        file.variables().iter().find(beside).and_then(|vertical| Some((vertical, sizes(vertical)?)))
    else {
        return Ok(None);
    };
    file.check_size(data, data.dimensions[0].size as f64)?;
    let mut indices = Vec::new();
    let mut first = 0usize;
    for (count, levels) in row_sizes(file, own)?.into_iter().zip(row_sizes(file, link)?) {
        if count > levels
            || first.saturating_add(levels) > vertical.dimensions[0].size as usize
            || indices.len() + count > data.dimensions[0].size as usize
        {
            return Err(file.fault(own, "a cast has more values than levels"));
        }
        indices.extend(first..first + count);
        first += levels;
    }
    Ok(Some((vertical.clone(), Indexer::along(0, indices))))
}

/// Whether no option has said what a variable is.
fn is_unexplained(file: &File, variable: &NcVariable) -> bool {
    file.reader.replicate.as_ref() != Some(&variable.name) && !file.reader.explains(&variable.name)
}

fn vertical<'a>(file: &'a File, data: &NcVariable) -> Option<&'a NcVariable> {
    let is_own =
        |own: &&NcVariable| file.is_vertical(own) && file.describes(own, data) && is_unexplained(file, own);
    let all = file.variables().iter().filter(is_own);
    all.max_by_key(|variable| (variable.dimensions.iter().any(|own| own.size > 1), is_axis(variable)))
}

/// The entries of a grid's vertical axis, if it has several and none was chosen.
pub(crate) fn open_levels(file: &File) -> Result<Vec<f64>> {
    let data = file.data()?;
    let is_open = |own: &&NcVariable| {
        is_axis(own) && own.dimensions[0].size > 1 && data.dimensions.contains(&own.dimensions[0])
    };
    let axis = vertical(file, data).filter(is_open).filter(|_| file.reader.chosen_level().is_none());
    axis.map_or(Ok(Vec::new()), |axis| file.values(axis, &Hyperslab::new()))
}

/// Cuts a vertical axis to its level, or gives the levels of profiles.
fn levels(file: &File, data: &NcVariable, fixed: &mut Hyperslab) -> Result<Option<(Vec<f64>, Indexer)>> {
    let (reader, vertical) = (&file.reader, vertical(file, data));
    let (variable, indexer) =
        match (cast_levels(file, data)?.filter(|cast| is_unexplained(file, &cast.0)), vertical) {
            (Some(cast), _) => cast,
            (_, Some(variable)) if is_axis(variable) && data.dimensions.contains(&variable.dimensions[0]) => {
                let index = choose_level(file, variable, &file.values(variable, &Hyperslab::new())?)?;
                fixed.push((variable.name.clone(), index..index + 1));
                return Ok(None);
            }
            // Stations may stand at different heights, but a profile's depths must not be pooled.
            (_, Some(variable))
                if reader.chosen_level().is_some()
                    || variable.dimensions == data.dimensions
                    || text(variable, "positive") == "down" =>
            {
                (variable.clone(), Indexer::new(file, data, &variable.dimensions, &Hyperslab::new())?)
            }
            (_, None) if reader.level.is_some() => {
                return Err(file.fault(data, "it has no vertical coordinate for --level"));
            }
            _ => return Ok(None),
        };
    let levels = file.values(&variable, &Hyperslab::new())?;
    if reader.chosen_level().is_none() {
        return choose_level(file, &variable, &levels).map(|_| None);
    }
    Ok(Some((levels, indexer)))
}

impl Cube {
    pub fn new(file: File) -> Result<Self> {
        let mut data = file.data()?.clone();
        if is_text(&data) {
            return Err(file.fault(&data, "it holds text, not numbers; choose another with --value"));
        }
        let (reader, qualities) = (&file.reader, Quality::of(&file, &data));
        let notes = mark_codes(&file, &mut data)?
            .into_iter()
            .chain(qualities.iter().map(|own| own.words.clone()))
            .collect();
        let (mut fixed, filters) = conditions(&file, &data)?;
        let levels = levels(&file, &data, &mut fixed)?;
        let declared: f64 =
            data.dimensions.iter().map(|dimension| range(&fixed, dimension).len().max(1) as f64).product();
        let widest = data.dimensions.iter().map(|dimension| dimension.size as f64).fold(1.0, f64::max);
        file.check_size(&data, declared / widest)?;
        let places = CubePlaces::new(&file, &data)?;
        let names_position = |name: &String, position: usize| {
            let own = &data.dimensions[position];
            own.name.eq_ignore_ascii_case(name)
                || file.find(name).is_some_and(|variable| shape(variable) == std::slice::from_ref(own))
        };
        let pooled: Vec<usize> = (0..data.dimensions.len())
            .filter(|&position| reader.pooled().iter().any(|name| names_position(name, position)))
            .collect();
        let mut used: Vec<usize> = places.positions().chain(pooled.iter().copied()).collect();
        used.extend(
            levels
                .iter()
                .flat_map(|levels| levels.1.positions())
                .chain(filters.iter().flat_map(|filter| filter.1.positions())),
        );
        let unused = |used: &[usize]| {
            (0..data.dimensions.len())
                .map(|position| (position, &data.dimensions[position]))
                .find(|(position, own)| range(&fixed, own).len() > 1 && !used.contains(position))
                .map(|found| found.1)
        };

        let is_attribute = reader.time.as_ref().is_some_and(|name| file.named(name, "").is_err());
        let time = if reader.replicate.is_some() || is_attribute {
            None
        } else {
            file.coordinate(&data, Role::Time)?
        };
        // A single time beside a dimension that is left over is that of an ensemble, whose members are the fields.
        let time = time
            .filter(|time| shape(time).iter().any(|dimension| dimension.size > 1) || unused(&used).is_none());
        let fields =
            match (time, reader.replicate.as_deref().or(unused(&used).map(|dimension| &*dimension.name))) {
                (Some(time), _) => CubeFields::of_time(&file, &data, time)?,
                (None, Some(name)) => CubeFields::of_labels(&file, &data, name)?,
                (None, None) => CubeFields::of_file(&file)?,
            };
        used.extend(fields.indexer.positions());
        if let Some(dimension) = unused(&used) {
            let first = file
                .find(&dimension.name)
                .and_then(|variable| file.texts(variable).ok()?.into_iter().next())
                .unwrap_or("0".into());
            let name = quoted(&dimension.name);
            let condition = quoted(&format!("{}={first}", dimension.name));
            return Err(file.fault(&data, format!("its dimension {name} is not a place, a level or the field; choose one entry with --where {condition}, or use them all with --pool {name}")));
        }
        let error = match (&reader.error, &reader.like.error) {
            (Some(name), _) => Some(Some(file.named(name, "--error")?)),
            (None, remembered) => remembered.as_ref().map(|name| file.find(name)),
        };
        let covariates = reader
            .covariate_names()
            .iter()
            .map(|name| file.named(name, "the covariate of that name").map(Some));
        let details = error
            .map(Ok)
            .into_iter()
            .chain(covariates)
            .map(|found| found.map(Option::<&NcVariable>::cloned))
            .collect::<Result<_>>()?;
        let mut cube =
            Self { file, data, fixed, places, fields, filters, levels, pooled, details, qualities, notes };
        // Some files give every map one time, for want of a real one.
        if let ([Some(first), _, ..], Some(Some(_))) = (&cube.fields.tags[..], cube.step_dimension())
            && cube.fields.tags.iter().all(|tag| tag.as_ref() == Some(first))
        {
            cube.notes.push(format!("every map has the time {first}, so they are numbered in their order"));
            cube.fields.tags = (0..cube.fields.tags.len() as i64).map(|step| Some(Tag::Step(step))).collect();
        }
        Ok(cube)
    }

    /// Makes NaN of the values within a window that their quality flags call bad.
    pub(super) fn screened(&self, window: &Hyperslab, mut values: Vec<f64>) -> Result<Vec<f64>> {
        self.qualities.iter().try_for_each(|own| own.apply(&self.file, &self.data, window, &mut values))?;
        Ok(values)
    }

    /// The units of the covariates, as the file has them.
    fn covariate_units(&self) -> Vec<String> {
        let own = &self.details[self.details.len() - self.file.reader.covariate_names().len()..];
        own.iter().flatten().map(|variable| text(variable, "units")).collect()
    }

    pub fn ranges(&self, window: &Hyperslab) -> Vec<Range<usize>> {
        self.data.dimensions.iter().map(|dimension| range(window, dimension)).collect()
    }

    /// The vertical dimension, if a level has cut one.
    pub fn level_dimension(&self) -> Option<&str> {
        vertical(&self.file, &self.data)
            .map(|own| &*own.name)
            .filter(|name| self.fixed.iter().any(|cut| cut.0 == *name))
    }

    /// Whether the places change from field to field.
    pub fn is_moving(&self) -> bool {
        self.fields.indexer.positions().any(|own| self.places.positions().any(|other| other == own))
    }

    /// The name of the dimension of the maps, even if there is only one along it.
    pub fn along(&self) -> Option<&str> {
        let of_time = || {
            shape(self.file.find(self.time_name())?).first().filter(|own| self.data.dimensions.contains(own))
        };
        self.step_dimension()
            .flatten()
            .map(|position| &self.data.dimensions[position])
            .or_else(of_time)
            .map(|own| &*own.name)
    }

    /// Whether an element meets every condition.
    pub(super) fn is_wanted(&self, indices: &[usize]) -> bool {
        self.filters.iter().all(|(met, indexer)| met[indexer.at(indices)])
    }

    pub(super) fn has_profiles(&self) -> bool {
        self.levels.is_some()
    }

    pub(super) fn has_conditions(&self) -> bool {
        !self.filters.is_empty()
    }

    /// The dimension of the fields, if each of its indices is a map. `Some(None)` is a single map.
    pub fn step_dimension(&self) -> Option<Option<usize>> {
        let positions: Vec<usize> = self.fields.indexer.positions().collect();
        let in_space: std::collections::BTreeSet<usize> =
            self.places.positions().filter(|own| !positions.contains(own)).collect();
        // A condition on each sample makes gaps. One on whole fields or whole places picks them out.
        let is_gaps = |filter: &Filter| {
            in_space.iter().chain(&positions).all(|own| filter.1.positions().any(|other| other == *own))
        };
        let is_plain = self.levels.is_none()
            && self.filters.iter().all(is_gaps)
            && self.pooled.is_empty()
            && in_space.len() > usize::from(self.is_moving());
        let is_own = |position: usize| self.fields.tags.len() == self.data.dimensions[position].size as usize;
        match positions[..] {
            [] if is_plain => Some(None),
            [position] if is_plain && is_own(position) => Some(Some(position)),
            _ => None,
        }
    }

    pub fn field_dimension(&self) -> Option<FieldDimension> {
        let has_labels = matches!(self.fields.tags.iter().flatten().next(), Some(Tag::Label(_)));
        Some(FieldDimension {
            name: self.data.dimensions[self.fields.indexer.positions().min()?].name.clone(),
            value: self.data.name.clone(),
            details: (self.details.iter().flatten())
                .chain(self.qualities.iter().map(|own| &own.variable))
                .chain(
                    self.file.reader.conditions().iter().filter_map(|own| self.file.named(&own.0, "").ok()),
                )
                .map(|variable| variable.name.clone())
                .collect(),
            replicate: has_labels.then(|| self.fields.name.clone()),
            has_maps: self.step_dimension().is_some(),
        })
    }

    /// Each detail within a window, with the way to its elements. Errors are in the units of the values, and
    /// covariates in those that they have in some other data.
    pub(super) fn details(
        &self,
        window: &Hyperslab,
        wanted: &Description,
    ) -> Result<Vec<(Vec<f64>, Indexer)>> {
        let read = |variable: &Option<NcVariable>| match variable {
            Some(variable) => Ok((
                self.file.values(variable, window)?,
                Indexer::new(&self.file, &self.data, &variable.dimensions, window)?,
            )),
            None => Ok((vec![0.0], Indexer::default())),
        };
        let mut details = self.details.iter().map(read).collect::<Result<Vec<_>>>()?;
        let reader = &self.file.reader;
        if let Some(errors) = reader.error_name().and_then(|_| self.details[0].as_ref()) {
            let factor = reader.error_factor(&text(errors, "units"), &text(&self.data, "units"));
            let marks = Observations::new(reader);
            details[0]
                .0
                .iter_mut()
                .filter(|error| !marks.is_sentinel("\n", **error))
                .for_each(|error| *error *= factor);
        }
        let (marks, first) = (Observations::new(reader), details.len() - reader.covariate_names().len());
        for ((name, units), (numbers, _)) in
            reader.covariate_names().iter().zip(self.covariate_units()).zip(&mut details[first..])
        {
            let fault = |cause| {
                crate::error::content(format!("{}, variable {}", self.file.name(), quoted(name)), cause)
            };
            let [factor, offset] = wanted.covariate_conversion(name, &units).map_err(fault)?;
            numbers
                .iter_mut()
                .for_each(|x| *x = if marks.is_sentinel("\n", *x) { f64::NAN } else { factor * *x + offset });
        }
        Ok(details)
    }

    fn declared(&self) -> Declared {
        let names = self.file.reader.covariate_names();
        let covariates = names.iter().zip(&self.details[self.details.len() - names.len()..]);
        Declared {
            standard_name: text(&self.data, "standard_name"),
            range: valid_range(&self.data),
            is_of_classes: is_of_classes(&self.data),
            covariates_of_classes: covariates
                .filter(|own| own.1.as_ref().is_some_and(is_of_classes))
                .map(|own| own.0.clone())
                .collect(),
        }
    }

    /// Gathers all the readings.
    pub fn read(&self, seen: &mut Observations) -> Result<()> {
        let mut tags = Vec::new();
        let mut number = |tag| {
            tags.push(tag);
            tags.len() as u32 - 1
        };
        let numbers: Vec<Option<u32>> =
            self.fields.tags.iter().map(|tag| tag.clone().map(&mut number)).collect();
        self.read_within(&self.fixed, tags, &|field| numbers.get(field).copied().flatten(), &[], seen)
    }

    /// Gathers the readings of one map, but for the elements that are skipped, at a cost that does not grow with the
    /// number of maps.
    pub fn read_map(&self, map: &CubeSlice, skipped: &[bool], seen: &mut Observations) -> Result<()> {
        self.read_within(
            &map.window,
            map.tag.iter().cloned().collect(),
            &|_| map.tag.as_ref().map(|_| 0),
            skipped,
            seen,
        )
    }

    /// `number` gives the position among `tags` of each of the cube's fields.
    fn read_within(
        &self,
        whole: &Hyperslab,
        tags: Vec<Tag>,
        number: &impl Fn(usize) -> Option<u32>,
        mut skipped: &[bool],
        seen: &mut Observations,
    ) -> Result<()> {
        seen.are_maps &= self.step_dimension().is_some();
        seen.assume_covariate_units(self.covariate_units());
        self.notes.iter().for_each(|note| seen.note(note.clone()));
        let ranges = self.ranges(whole);
        let total: f64 = ranges.iter().map(|range| range.len() as f64).product();
        if total > crate::limits::ARRAY_VALUES as f64 {
            return self.file.check_size(&self.data, total);
        }
        let first = ranges.iter().position(|range| range.len() > 1);
        let stride = first.map_or(1, |first| {
            (SLAB.min(self.file.reader.room() / 100) * ranges[first].len() / (total as usize).max(1)).max(1)
        });
        for start in first.map_or(0..1, |first| ranges[first].clone()).step_by(stride) {
            let mut slab = whole.clone();
            slab.extend(first.map(|first| {
                (self.data.dimensions[first].name.clone(), start..ranges[first].end.min(start + stride))
            }));
            self.read_slab(&slab, number, skipped, seen)?;
            skipped = skipped.get(super::blocks::count(&self.ranges(&slab))..).unwrap_or_default();
        }
        let [lat, lon] = self.places.names.clone();
        let names = Names {
            lat,
            lon,
            value: self.data.name.clone(),
            field: self.fields.name.clone(),
            units: text(&self.data, "units"),
            declared: self.declared(),
        };
        seen.end(Ending {
            file: self.file.name().to_owned(),
            tags,
            names,
            calendar: self.fields.calendar,
            floats: false,
        })
    }

    fn read_slab(
        &self,
        window: &Hyperslab,
        number: &impl Fn(usize) -> Option<u32>,
        skipped: &[bool],
        seen: &mut Observations,
    ) -> Result<()> {
        let mut values = self.file.stored(&self.data, window)?;
        if valid_range(&self.data) != [None; 2] {
            let [all, invalid] = count_invalid(&self.data, &values);
            if invalid >= 5 && 20 * invalid > all {
                seen.warn(format!("many values of {} lie outside its valid range, and are taken as missing; if they are data, remove valid_range, valid_min and valid_max", quoted(&self.data.name)));
            }
        }
        let unpack = unpacker(&self.data);
        values.iter_mut().for_each(|value| *value = unpack(value));
        let (values, details) = (self.screened(window, values)?, self.details(window, &seen.description)?);
        let mut own = Vec::new();
        indexer::for_each(&self.ranges(window), |position, indices| {
            if !self.is_wanted(indices) || skipped.get(position) == Some(&true) {
                return Ok(());
            }
            own.clear();
            own.extend(details.iter().map(|(numbers, indexer)| numbers[indexer.at(indices)]));
            let reading = Reading {
                tag: number(self.fields.indexer.at(indices)),
                place: if values[position].is_nan() { None } else { self.places.at(indices) },
                value: values[position],
                identity: self.pooled.iter().fold(0, |hash: u32, &position| {
                    hash.wrapping_mul(65_599).wrapping_add(indices[position] as u32)
                }),
                level: self.levels.as_ref().map(|(levels, indexer)| levels[indexer.at(indices)]),
                details: &own,
                line: None,
            };
            seen.push(reading).map_err(|cause| self.file.fault(&self.data, cause))
        })
    }
}
