//! A stack of maps, which can be read step by step.

use std::borrow::Cow;
use std::sync::Arc;

use sphericov::Detail;

use crate::error::content;
use crate::netcdf::argo;
use crate::netcdf::cube::{Cube, CubeSlice, open_levels};
use crate::netcdf::field_dimension::FieldDimension;
use crate::netcdf::joined::JoinedFiles;
use crate::observations::{Ending, Observations};
use crate::read::OpenedInput;
use crate::roles::Role;
use crate::time::Tag;
use crate::{Cells, Dataset, FieldKeys, Input, Reader, Result, source, units};

/// One map of a record.
#[derive(Debug, Clone)]
pub struct MapStep {
    /// The key of its field.
    pub key: i64,
    /// Its time within that step, from 0 to 1, if several share one.
    pub time: Option<f64>,
    pub(crate) slice: CubeSlice,
}

impl MapStep {
    /// Its own time, step or label.
    pub fn label(&self) -> String {
        self.slice.tag.as_ref().map_or(String::new(), Tag::to_string)
    }
}

/// The maps of one variable at one level.
#[derive(Debug)]
pub struct MapRecord {
    pub(crate) cube: Cube,
    /// The cells of every map or, if they move, of the first.
    pub cells: Cells,
    /// In the order of the file.
    pub steps: Vec<MapStep>,
    /// What their keys mean.
    pub keys: FieldKeys,
    /// What was assumed in reading it.
    pub notes: Vec<String>,
    /// What there is reason to doubt.
    pub warnings: Vec<String>,
}

impl Reader {
    /// The arrays of an input, unless it is a table or holds the profiles of floats.
    fn arrays(&self, input: &Input) -> Result<Option<crate::netcdf::file::File>> {
        if input.path().is_some_and(|path| !source::may_be_arrays(path)) {
            return Ok(None);
        }
        let OpenedInput::Arrays(file) = self.open(input, [Role::Lat, Role::Lon])? else { return Ok(None) };
        Ok(Some(file).filter(|file| !argo::is_argo(file)))
    }

    fn cube(&self, input: &Input) -> Result<Option<Cube>> {
        self.arrays(input)?.map(Cube::new).transpose()
    }

    /// Nothing for a table, for profiles of floats, or for a single map.
    #[doc(hidden)]
    pub fn field_dimension(&self, input: &Input) -> Result<Option<FieldDimension>> {
        Ok(self.cube(input)?.and_then(|cube| cube.field_dimension()))
    }

    /// The levels of a grid, if it has several and none was chosen.
    #[doc(hidden)]
    pub fn open_levels(&self, input: &Input) -> Result<Vec<f64>> {
        self.arrays(input)?.map_or(Ok(Vec::new()), |file| open_levels(&file))
    }

    /// Files of maps as one input, or nothing unless they are maps that fit together.
    #[doc(hidden)]
    pub fn join(&self, inputs: &[Input], all_steps: bool) -> Result<Option<Input>> {
        if let ([only], false) = (inputs, all_steps) {
            let cube = self.cube(only)?.filter(|cube| cube.step_dimension().is_some());
            return Ok(cube.map(|cube| Input::arrays(cube.file.arrays)));
        }
        let joined = JoinedFiles::new(inputs.iter().map(|input| self.cube(input)), all_steps)?;
        Ok(joined.map(|joined| Input::arrays(Arc::new(joined))))
    }

    /// An input as a record, or nothing unless it is a stack of maps.
    #[doc(hidden)]
    pub fn read_record(&self, input: &Input) -> Result<Option<MapRecord>> {
        let Some((slices, cube)) = self.cube(input)?.and_then(|cube| Some((cube.slices()?, cube))) else {
            return Ok(None);
        };
        let (cells, mut seen) = (cube.cells()?, Observations::new(self));
        seen.end(Ending {
            file: cube.file.name().to_owned(),
            tags: slices.iter().flat_map(|slice| slice.tag.clone()).collect(),
            names: crate::dataset::Names { field: cube.time_name().to_owned(), ..Default::default() },
            calendar: cube.calendar(),
            floats: false,
        })?;
        let mut keys = seen.keys(slices.len() * cells.points().len())?;
        let step = |slice: CubeSlice| {
            let tag: &Tag = slice.tag.as_ref().ok_or("one of its maps has no time".to_owned())?;
            Ok(MapStep {
                key: keys.of_tag(tag)?,
                time: seen.description.timed.then(|| keys.axis.fraction(tag)),
                slice,
            })
        };
        let steps = slices.into_iter().map(step).collect::<std::result::Result<_, String>>();
        let steps = steps.map_err(|cause| content(cells.file.name(), cause))?;
        let notes = [seen.description.notes, cube.notes.clone()].concat();
        Ok(Some(MapRecord { cube, cells, steps, keys, notes, warnings: seen.description.warnings }))
    }
}

impl MapRecord {
    /// The name of the variable.
    pub fn name(&self) -> &str {
        &self.cube.data.name
    }

    /// The dimension along which its maps lie.
    pub fn dimension(&self) -> Option<&str> {
        self.cube.along()
    }

    /// The dimension of its variable's levels, and the index of its own.
    pub fn level_cut(&self) -> Option<(&str, usize)> {
        let cut = self.cube.fixed.iter().find(|cut| Some(&*cut.0) == self.cube.level_dimension())?;
        Some((&cut.0, cut.1.start))
    }

    /// The time of each of its maps within a model's step, if that model's samples had their own.
    pub fn times_in(&self, model: &crate::Description) -> Vec<Option<f64>> {
        let axis = model.keys().axis;
        self.steps
            .iter()
            .map(|step| step.slice.tag.as_ref().filter(|_| model.timed).map(|tag| axis.fraction(tag)))
            .collect()
    }

    /// Whether each step has cells of its own, as a swath does.
    pub fn is_moving(&self) -> bool {
        self.cube.is_moving()
    }

    /// Whether another has the same steps and cells.
    pub(crate) fn has_rows_of(&self, other: &Self) -> bool {
        (self.steps.len(), &self.cells.dimensions) == (other.steps.len(), &other.cells.dimensions)
    }

    /// The cells of a step.
    pub fn cells_at(&self, step: usize) -> Result<Cow<'_, Cells>> {
        if !self.is_moving() {
            return Ok(Cow::Borrowed(&self.cells));
        }
        self.cube.cells_within(&self.steps[step].slice.window).map(Cow::Owned)
    }

    /// The units in which maps are given.
    pub fn units(&self) -> String {
        self.cube.units()
    }

    /// The factor and offset from some units to the record's.
    pub fn conversion_from(&self, units: &str) -> [f64; 2] {
        units::conversion((units, None), (&self.units(), None)).unwrap_or([1.0, 0.0])
    }

    /// The samples of some steps, or nothing if they have none. `unused` may say of each point of a step that it holds none.
    pub fn dataset<E: From<crate::Error>>(
        &self,
        steps: impl IntoIterator<Item = usize>,
        unused: impl Fn(usize) -> std::result::Result<Vec<bool>, E>,
    ) -> std::result::Result<Option<Dataset>, E> {
        let mut seen = Observations::new(&self.cube.file.reader);
        seen.description.timed = self.steps.iter().any(|step| step.time.is_some());
        seen.description.notes.clone_from(&self.notes);
        seen.description.warnings.clone_from(&self.warnings);
        for step in steps {
            let (unused, mut skipped) = (unused(step)?, Vec::new());
            if !unused.is_empty() {
                let cells = self.cells_at(step)?;
                skipped.resize(cells.count, false);
                cells
                    .positions
                    .iter()
                    .zip(unused)
                    .for_each(|(&position, is_unused)| skipped[position] = is_unused);
            }
            self.cube.read_map(&self.steps[step].slice, &skipped, &mut seen)?;
        }
        match seen.finish_with(self.keys.clone()) {
            Err(crate::Error::Estimator(sphericov::Error::Empty)) => Ok(None),
            outcome => Ok(Some(outcome?)),
        }
    }

    /// What is read beside the values.
    pub fn details(&self) -> Vec<Detail> {
        Observations::new(&self.cube.file.reader).description.details()
    }

    /// A step's values at its cells' points with NaN in its gaps, then each of its [`MapRecord::details`].
    pub fn maps(&self, step: usize) -> Result<Vec<Vec<f64>>> {
        let mut maps = self.cube.map(&*self.cells_at(step)?, &self.steps[step].slice.window)?;
        let sentinels = Observations::new(&self.cube.file.reader);
        maps[0]
            .iter_mut()
            .filter(|value| sentinels.is_sentinel("\n", **value))
            .for_each(|value| *value = f64::NAN);
        Ok(maps)
    }
}
