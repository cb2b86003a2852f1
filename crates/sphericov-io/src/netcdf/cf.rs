//! CF grids and point data, both read as one array with coordinates that repeat along its dimensions.

use netcdf_reader::{NcDimension, NcType, NcVariable};
use sphere_core::Point;

use super::roles::{is_axis, is_vertical};
use super::{File, text};
use crate::dataset::Names;
use crate::error::quoted;
use crate::observations::Observations;
use crate::table::Role;
use crate::time::Tag;
use crate::{Angles, Result};

/// The data variable, without the dimension from which a level was taken.
struct Array<'a> {
    file: &'a File<'a>,
    data: &'a NcVariable,
    dimensions: Vec<&'a NcDimension>,
    fixed: Option<(&'a str, usize)>,
}

/// For each element of the array, the index of a coordinate's value.
struct Indexer(Vec<Term>);

struct Term {
    /// The array's dimension, its stride and size there, and the stride in the coordinate.
    position: usize,
    stride: usize,
    size: usize,
    own_stride: usize,
    /// In a ragged array, each sample's station.
    stations: Option<Vec<usize>>,
}

impl Indexer {
    fn at(&self, element: usize) -> usize {
        let part = |term: &Term| {
            let index = element / term.stride % term.size;
            term.own_stride * term.stations.as_ref().map_or(index, |stations| stations[index])
        };
        self.0.iter().map(part).sum()
    }
}

impl Array<'_> {
    fn indexer(&self, dimensions: &[NcDimension]) -> Result<Indexer> {
        let (mut terms, mut own_stride) = (Vec::new(), 1);
        for own in dimensions
            .iter()
            .rev()
            .filter(|own| own.size != 1 && self.fixed.is_none_or(|fixed| fixed.0 != own.name))
        {
            let link = |dimension: &NcDimension| self.file.link(&dimension.name, &own.name);
            let position =
                self.dimensions.iter().position(|dimension| *dimension == own || link(dimension).is_some());
            let position = position.ok_or_else(|| {
                self.file.fault(self.data, format!("it lacks the dimension {}", quoted(&own.name)))
            })?;
            let size = self.dimensions[position].size as usize;
            let stations = link(self.dimensions[position])
                .map(|link| self.stations(link, size, own.size as usize))
                .transpose()?;
            let stride =
                self.dimensions[position + 1..].iter().map(|dimension| dimension.size as usize).product();
            terms.push(Term { position, stride, size, own_stride, stations });
            own_stride *= own.size as usize;
        }
        Ok(Indexer(terms))
    }

    fn stations(&self, link: &NcVariable, samples: usize, stations: usize) -> Result<Vec<usize>> {
        let numbers =
            self.file.values(link, None)?.into_iter().map(|x| if x >= 0.0 { x as usize } else { usize::MAX });
        let found: Vec<usize> = match link.attribute("sample_dimension") {
            Some(_) => numbers
                .enumerate()
                .flat_map(|(station, count)| std::iter::repeat_n(station, count))
                .take(samples + 1)
                .collect(),
            None => numbers.collect(),
        };
        if found.len() != samples || found.iter().any(|&station| station >= stations) {
            return Err(self.file.fault(link, "it does not assign every sample to a station"));
        }
        Ok(found)
    }

    fn read(&self, coordinate: &NcVariable) -> Result<(Vec<f64>, Indexer)> {
        Ok((self.file.values(coordinate, self.fixed)?, self.indexer(&coordinate.dimensions)?))
    }

    fn angles(&self, role: Role) -> Result<(&NcVariable, Vec<f64>, Indexer)> {
        let (what, option) = role.words();
        let absent = || {
            self.file.fault(
                self.data,
                format!(
                    "it has no {what}; projected or rotated axes will not do, and {option} names a variable"
                ),
            )
        };
        let variable = self.file.coordinate(self.data, role)?.ok_or_else(absent)?;
        let (mut values, indexer) = self.read(variable)?;
        if self
            .file
            .reader
            .angles
            .map_or(text(variable, "units").starts_with("rad"), |angles| angles == Angles::Radians)
        {
            values.iter_mut().for_each(|angle| *angle = angle.to_degrees());
        }
        if role == Role::Lat {
            if let Some(lat) = values.iter().find(|lat| lat.abs() > 90.001) {
                return Err(self.file.fault(
                    variable,
                    format!("the latitude {lat} is outside -90 to 90; --lat and --lon name other variables"),
                ));
            }
            values.iter_mut().for_each(|lat| *lat = lat.clamp(-90.0, 90.0));
        }
        Ok((variable, values, indexer))
    }

    /// The labels of a variable, or of a bare dimension.
    fn labels(&self, name: &str) -> Result<(Vec<Option<Tag>>, Indexer)> {
        let label = |text: String| Some(Tag::Label(text.trim().to_owned()));
        match (self.file.find(name), self.data.dimensions.iter().find(|dimension| dimension.name == name)) {
            (Some(variable), _) if matches!(variable.dtype, NcType::Char | NcType::String) => {
                let dimensions = &variable.dimensions
                    [..variable.dimensions.len().saturating_sub(usize::from(variable.dtype == NcType::Char))];
                Ok((self.file.strings(variable)?.into_iter().map(label).collect(), self.indexer(dimensions)?))
            }
            (Some(variable), _) => self.read(variable).map(|(values, indexer)| {
                (values.iter().map(|x| label(x.to_string()).filter(|_| !x.is_nan())).collect(), indexer)
            }),
            (None, Some(dimension)) => Ok((
                (0..dimension.size).map(|i| label(i.to_string())).collect(),
                self.indexer(std::slice::from_ref(dimension))?,
            )),
            (None, None) => Err(self.file.fault(
                self.data,
                format!("there is no variable or dimension {} for --replicate", quoted(name)),
            )),
        }
    }
}

/// The level to keep among those of a vertical coordinate.
fn choose_level(file: &File, variable: &NcVariable, levels: &[f64]) -> Result<f64> {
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
    file.level().map_or(distinct.first().copied().filter(|_| distinct.len() == 1), nearest).ok_or_else(|| {
        let shown: Vec<String> = distinct.iter().take(60).map(|level| (*level as f32).to_string()).collect();
        file.fault(
            variable,
            format!(
                "choose one of its {} levels with --level: {} {}",
                distinct.len(),
                shown.join(", "),
                text(variable, "units")
            ),
        )
    })
}

pub(super) fn read(file: &File, seen: &mut Observations) -> Result<()> {
    let data = file.data()?;
    let mut array = Array { file, data, dimensions: data.dimensions.iter().collect(), fixed: None };
    let verticals =
        file.variables.iter().filter(|variable| is_vertical(variable) && file.describes(variable, data));
    let vertical = verticals
        .filter(|variable| file.reader.replicate.as_ref() != Some(&variable.name))
        .max_by_key(|variable| (variable.dimensions.iter().any(|own| own.size > 1), is_axis(variable)));
    let mut filter = None;
    match vertical {
        Some(variable) if is_axis(variable) && array.dimensions.contains(&&variable.dimensions[0]) => {
            let levels = file.values(variable, None)?;
            let level = choose_level(file, variable, &levels)?;
            array.fixed =
                levels.iter().position(|&other| other == level).map(|index| (&*variable.name, index));
            array.dimensions.retain(|dimension| dimension.name != variable.name);
        }
        // Stations may stand at different heights, but a profile's depths must not be pooled.
        Some(variable)
            if file.level().is_some()
                || variable.dimensions == data.dimensions
                || text(variable, "positive") == "down" =>
        {
            let (levels, indexer) = array.read(variable)?;
            filter = Some((choose_level(file, variable, &levels)?, levels, indexer));
        }
        None if file.reader.level.is_some() => {
            return Err(file.fault(data, "it has no vertical coordinate for --level"));
        }
        _ => {}
    }
    let values = file.values(data, array.fixed)?;
    let (lat_variable, lats, lat) = array.angles(Role::Lat)?;
    let (lon_variable, lons, lon) = array.angles(Role::Lon)?;
    let unused = |used: &[&Indexer]| {
        let is_used = |position: usize| {
            used.iter().any(|indexer| indexer.0.iter().any(|term| term.position == position))
        };
        (0..array.dimensions.len())
            .find(|&position| array.dimensions[position].size > 1 && !is_used(position))
            .map(|position| &*array.dimensions[position].name)
    };

    let time = if file.reader.replicate.is_some() { None } else { file.coordinate(data, Role::Time)? };
    let time = time.filter(|time| {
        time.dimensions.iter().any(|dimension| dimension.size > 1) || unused(&[&lat, &lon]).is_none()
    });
    let (field_name, (tags, field), calendar) =
        match (time, file.reader.replicate.as_deref().or(unused(&[&lat, &lon]))) {
            (Some(time), _) => {
                let (values, indexer) = array.read(time)?;
                let (tags, calendar) = file.times(time, &values)?;
                (&*time.name, (tags, indexer), calendar)
            }
            (None, Some(name)) => (name, array.labels(name)?, None),
            (None, None) => {
                return Err(file.fault(
                    data,
                    "nothing says which field a value is of; name a variable with --time or --replicate",
                ));
            }
        };
    if let Some(name) = unused(&[&lat, &lon, &field, filter.as_ref().map_or(&lat, |filter| &filter.2)]) {
        return Err(file.fault(
            data,
            format!(
                "its dimension {} is not a place, a level or the field; take one slice of it first",
                quoted(name)
            ),
        ));
    }

    let mut known = Vec::new();
    let numbers: Vec<Option<u32>> =
        tags.into_iter().map(|tag| tag.map(|tag| (known.len() as u32, known.push(tag)).0)).collect();
    for (i, &value) in values.iter().enumerate() {
        if filter.as_ref().is_none_or(|(level, levels, indexer)| levels[indexer.at(i)] == *level) {
            let place = if value.is_nan() {
                None
            } else {
                Point::from_lat_lon(lats[lat.at(i)], lons[lon.at(i)]).ok()
            };
            seen.push(numbers.get(field.at(i)).copied().flatten(), place, value)
                .map_err(|cause| file.fault(data, cause))?;
        }
    }
    let [lat, lon, value] = [lat_variable, lon_variable, data].map(|variable| variable.name.clone());
    seen.end(
        known,
        Names { lat, lon, value, field: field_name.to_owned(), units: text(data, "units") },
        calendar,
    )
}
