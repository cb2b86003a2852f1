//! A stack of maps on one grid, which can be read step by step.

use sphericov::Detail;

use crate::error::content;
use crate::netcdf::argo;
use crate::netcdf::cube::{Cube, Slice};
use crate::observations::{Ending, Observations};
use crate::read::Opened;
use crate::roles::Role;
use crate::time::Tag;
use crate::{Cells, Dataset, FieldKeys, Input, Reader, Result, source, units};

/// One map of a record.
#[derive(Debug, Clone)]
pub struct Step {
    /// The key of its field.
    pub key: i64,
    /// Its time within that step, from 0 to 1, if several share one.
    pub time: Option<f64>,
    pub(crate) cube: usize,
    pub(crate) slice: Slice,
}

/// The maps of one or more NetCDF files with the same cells.
#[derive(Debug)]
pub struct Record {
    reader: Reader,
    pub(crate) cubes: Vec<Cube>,
    /// The cells of every map.
    pub cells: Cells,
    /// In the order of a single file, or of time for several.
    pub steps: Vec<Step>,
    /// What their keys mean.
    pub keys: FieldKeys,
    notes: Vec<String>,
}

/// The dimension along which the fields of some arrays lie, so that they can be read a slice at a time.
#[derive(Debug, Clone)]
pub struct FieldDimension {
    /// Its name.
    pub name: String,
    /// The variable of the values.
    pub value: String,
    /// Those of their errors and covariates.
    pub details: Vec<String>,
    /// What labels the fields, unless they are times.
    pub replicate: Option<String>,
    /// Whether each of its indices is a map on the same cells.
    pub has_maps: bool,
}

impl Reader {
    /// Nothing for a table, for profiles of floats, or for a single map.
    #[doc(hidden)]
    pub fn field_dimension(&self, input: &Input) -> Result<Option<FieldDimension>> {
        let Opened::Arrays(file) = self.open(input, [Role::Lat, Role::Lon])? else { return Ok(None) };
        let cube = (!argo::is_argo(&file)).then(|| Cube::new(file)).transpose()?;
        Ok(cube.and_then(|cube| cube.field_dimension()))
    }
    /// The inputs as a record, or nothing unless each is a stack of maps on the same cells.
    #[doc(hidden)]
    pub fn read_record(&self, inputs: &[Input]) -> Result<Option<Record>> {
        let mut cubes: Vec<Cube> = Vec::new();
        let mut slices = Vec::new();
        for input in inputs {
            if input.path().is_some_and(|path| !source::may_be_netcdf(path)) {
                return Ok(None);
            }
            let Opened::Arrays(file) = self.open(input, [Role::Lat, Role::Lon])? else { return Ok(None) };
            let Some(cube) = (!argo::is_argo(&file)).then(|| Cube::new(file)).transpose()? else {
                return Ok(None);
            };
            let Some(own) = cube.slices() else { return Ok(None) };
            slices.extend(own.into_iter().map(|slice| (cubes.len(), slice)));
            cubes.push(cube);
        }
        let Some(cells) = cubes.first().map(Cube::cells).transpose()? else { return Ok(None) };
        for cube in &cubes[1..] {
            if cube.cells()?.points() != cells.points() {
                return Ok(None);
            }
        }
        if cubes.len() > 1 {
            // Files may overlap, and a time is written once.
            slices.sort_by(|a, b| a.1.tag.cmp(&b.1.tag));
            slices.dedup_by(|a, b| a.1.tag == b.1.tag);
        }
        let mut seen = Observations::new(self);
        for (index, cube) in cubes.iter().enumerate() {
            let tags = slices
                .iter()
                .filter(|slice| slice.0 == index)
                .flat_map(|slice| slice.1.tag.clone())
                .collect();
            let names = crate::dataset::Names { field: cube.time_name().to_owned(), ..Default::default() };
            seen.end(Ending {
                file: cube.file.name().to_owned(),
                tags,
                names,
                calendar: cube.calendar(),
                floats: false,
            })?;
        }
        let mut keys = seen.keys(slices.len() * cells.points().len())?;
        let mut step = |(cube, slice): (usize, Slice)| {
            let tag: &Tag = slice.tag.as_ref().ok_or("one of its maps has no time".to_owned())?;
            Ok(Step {
                key: keys.of_tag(tag)?,
                time: seen.description.timed.then(|| keys.axis.fraction(tag)),
                cube,
                slice,
            })
        };
        let steps = slices
            .into_iter()
            .map(&mut step)
            .collect::<std::result::Result<_, String>>()
            .map_err(|cause| content(cells.file.name(), cause))?;
        Ok(Some(Record { reader: self.clone(), cubes, cells, steps, keys, notes: seen.description.notes }))
    }
}

impl Record {
    /// The name of the variable.
    pub fn name(&self) -> &str {
        &self.cubes[0].data.name
    }

    /// The dimension along which a single file's maps lie.
    pub fn dimension(&self) -> Option<&str> {
        self.cubes[0]
            .step_dimension()
            .flatten()
            .map(|position| &*self.cubes[0].data.dimensions[position].name)
    }

    /// The dimensions that a level or a condition has cut, each with its index.
    pub fn cuts(&self) -> Vec<(&str, usize)> {
        self.cubes[0].fixed.iter().map(|(name, range)| (&**name, range.start)).collect()
    }

    /// The units of the first file, in which maps are given.
    pub fn units(&self) -> String {
        self.cubes[0].units()
    }

    /// The factor and offset from some units to the record's.
    pub fn conversion_from(&self, units: &str) -> [f64; 2] {
        units::conversion((units, None), (&self.units(), None)).unwrap_or([1.0, 0.0])
    }

    /// The samples of some steps, or nothing if they have none.
    pub fn dataset(&self, steps: impl IntoIterator<Item = usize>) -> Result<Option<Dataset>> {
        let mut seen = Observations::new(&self.reader);
        seen.description.timed = self.steps.iter().any(|step| step.time.is_some());
        seen.description.notes.clone_from(&self.notes);
        if self.reader.like.units().is_empty() {
            seen.assume_units(self.units());
        }
        for step in steps.into_iter().map(|index| &self.steps[index]) {
            self.cubes[step.cube].read_map(&step.slice, &mut seen)?;
        }
        match seen.finish_with(self.keys.clone()) {
            Err(crate::Error::Estimator(sphericov::Error::Empty)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// What is read beside the values.
    pub fn details(&self) -> Vec<Detail> {
        Observations::new(&self.reader).description.details()
    }

    /// A step's values at the cells' points with NaN in its gaps, then each of its [`Record::details`].
    pub fn maps(&self, step: usize) -> Result<Vec<Vec<f64>>> {
        let Step { cube, slice, .. } = &self.steps[step];
        let mut maps = self.cubes[*cube].map(&self.cells, &slice.window)?;
        let [factor, offset] = self.conversion_from(&self.cubes[*cube].units());
        let sentinels = Observations::new(&self.reader);
        maps[0].iter_mut().for_each(|value| {
            *value = if sentinels.is_sentinel("\n", *value) { f64::NAN } else { factor * *value + offset }
        });
        if self.reader.error_name().is_some() {
            maps[1].iter_mut().for_each(|error| *error *= factor);
        }
        Ok(maps)
    }
}
