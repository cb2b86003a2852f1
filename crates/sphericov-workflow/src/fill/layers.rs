//! An input opened as layers, one for each variable and level.

use std::ops::Range;

use sphericov_io::internal::{Heading, MapRecord, Sheet};
use sphericov_io::{FieldKeys, Input, Reader};

use super::columns::headings;
use super::filling::Filling;
use super::options::FillOptions;
use super::source::FillSource;
use crate::error::require;
use crate::joint::variables::{check_all_used, check_no_pipe, holding};
use crate::{Error, Result, Session, Sites};

#[derive(Debug)]
pub(crate) enum LayerData {
    Maps(Box<MapRecord>),
    /// With the rows of each step.
    Table(Box<Sheet>, Vec<Range<usize>>),
}

/// One variable at one level.
#[derive(Debug)]
pub struct FillLayer {
    pub(crate) reader: Reader,
    pub(crate) data: LayerData,
    /// The position of its variable among those that were named, and its inputs as one if they are maps.
    pub(crate) variable: usize,
    pub(crate) joined: Option<Input>,
    /// Whether it only informs the others, since the output is an input that lacks it.
    pub(crate) is_helper: bool,
    /// Its level, if it is one of all its variable's.
    pub level: Option<f64>,
    /// The columns of its results.
    pub headings: Vec<Heading>,
}

impl FillLayer {
    /// The name of its variable or column.
    pub fn name(&self) -> &str {
        match &self.data {
            LayerData::Maps(record) => record.name(),
            LayerData::Table(sheet, _) => sheet.value_name(),
        }
    }

    /// Unless it is a table.
    pub fn record(&self) -> Option<&MapRecord> {
        if let LayerData::Maps(record) = &self.data { Some(record) } else { None }
    }

    /// Unless it is a stack of maps.
    pub fn sheet(&self) -> Option<&Sheet> {
        if let LayerData::Table(sheet, _) = &self.data { Some(sheet) } else { None }
    }

    /// The units of its values.
    pub(crate) fn units(&self) -> String {
        match &self.data {
            LayerData::Maps(record) => record.units(),
            LayerData::Table(sheet, _) => sheet.units.clone(),
        }
    }

    /// Where a sample was read.
    pub(crate) fn origin(&self, sample: &crate::suspects::Sample) -> String {
        match &self.data {
            LayerData::Maps(record) => record.keys.whereabouts(sample.key, &sample.place),
            LayerData::Table(sheet, _) => sheet.data.origin(sample.key, &sample.place, sample.value),
        }
    }

    pub(crate) fn keys(&self) -> &FieldKeys {
        match &self.data {
            LayerData::Maps(record) => &record.keys,
            LayerData::Table(sheet, _) => sheet.data.keys(),
        }
    }

    pub(crate) fn source(&self) -> FillSource<'_> {
        match &self.data {
            LayerData::Maps(record) => FillSource::Maps(record, None),
            LayerData::Table(sheet, steps) => FillSource::Table(sheet, steps),
        }
    }
}

/// The data of a fill, before any model is fitted.
#[derive(Debug)]
pub struct Unfitted {
    pub(crate) session: Session,
    pub(crate) options: FillOptions,
    /// Those that are written come first, and all of them are maps or all are tables.
    pub(crate) all: Vec<FillLayer>,
    /// The places that are asked for instead of the data's own, if those are known without a model.
    pub(crate) sites: Option<Sites>,
    pub(crate) is_average: bool,
}

fn table(sheet: Sheet) -> LayerData {
    let mut end = 0;
    let steps = sheet.rows.chunk_by(|a, b| a.key == b.key).map(|rows| {
        end += rows.len();
        end - rows.len()..end
    });
    let steps = steps.collect();
    LayerData::Table(sheet.into(), steps)
}

/// A layer for each variable and level. Those from other inputs than the first variable's are marked as helpers.
fn open(reader: &Reader, inputs: &[Input], options: &FillOptions) -> Result<Vec<FillLayer>> {
    let names =
        if options.values.is_empty() { vec![None] } else { options.values.iter().map(Some).collect() };
    check_no_pipe(inputs, names.len())?;
    let holders = |name: &Option<&String>| match name.filter(|_| options.joint) {
        Some(name) => holding(reader, inputs, name),
        None => Ok((0..inputs.len()).collect()),
    };
    let used = names.iter().map(holders).collect::<Result<Vec<_>>>()?;
    check_all_used(inputs, &used)?;
    // A model is of one level, and other places have no levels.
    let has_levels = options.model.is_none() && options.places.is_none() && !options.joint;
    let levels = |reader: &Reader, input: &Input| {
        let all = if has_levels { reader.open_levels(input)? } else { Vec::new() };
        Result::Ok(if all.is_empty() { vec![None] } else { all.into_iter().map(Some).collect() })
    };
    let at = |reader: &Reader, level: Option<f64>| level.into_iter().fold(reader.clone(), Reader::level);
    let mut layers: Vec<FillLayer> = Vec::new();
    for (variable, name) in names.into_iter().enumerate() {
        let reader = options
            .model_of(variable)
            .into_iter()
            .fold(reader.clone(), |reader, own| reader.like(own.description()));
        let mut reader = name.into_iter().fold(reader, |reader, name| reader.value(&**name));
        // A table's columns share its rows, and so its steps. The variables of one model share theirs too.
        if let Some(last) = layers.last().filter(|last| options.joint || last.joined.is_none()) {
            reader = reader.on_steps(last.keys());
        }
        let inputs = Vec::from_iter(used[variable].iter().map(|&own| inputs[own].clone()));
        let joined = match layers.iter().find(|layer| used[layer.variable] == used[variable]) {
            Some(layer) => layer.joined.clone(),
            None => at(&reader, levels(&reader, &inputs[0])?[0]).join(&inputs, options.all_steps)?,
        };
        for level in joined.as_ref().map_or(Ok(vec![None]), |joined| levels(&reader, joined))? {
            let reader = at(&reader, level);
            let data = match &joined {
                Some(joined) => {
                    LayerData::Maps(reader.read_record(joined)?.map(Box::new).ok_or(Error::Setting(
                        "only some of the variables of --value are maps; fill them one at a time".into(),
                    ))?)
                }
                None => table(reader.read_sheet(&inputs)?),
            };
            let (joined, is_helper) = (joined.clone(), used[variable] != used[0]);
            layers.push(FillLayer { reader, data, variable, joined, is_helper, level, headings: Vec::new() });
        }
    }
    Ok(layers)
}

impl Session {
    /// Reads a grid or a table, and fits the model that will fill it. [`Filling`] has an example.
    ///
    /// # Errors
    /// If the data or the mask cannot be read or do not suit a given model, or as [`Session::fit`].
    pub fn fill(&self, reader: &Reader, inputs: &[Input], options: &FillOptions) -> Result<Filling> {
        self.open_fill(reader, inputs, options)?.fit(None)
    }

    /// The first half of that.
    #[doc(hidden)]
    pub fn open_fill(&self, reader: &Reader, inputs: &[Input], options: &FillOptions) -> Result<Unfitted> {
        self.open_fill_for(reader, inputs, options, false)
    }

    /// The same for a fill, or for an average, which writes none of the input back.
    pub(crate) fn open_fill_for(
        &self,
        reader: &Reader,
        inputs: &[Input],
        options: &FillOptions,
        is_average: bool,
    ) -> Result<Unfitted> {
        self.progress("reading", 0.0)?;
        options.check_own()?;
        let options = &options.settled()?;
        if options.model.is_some() && reader.has_covariates() {
            self.warn("a saved model keeps the covariates that it was fitted with; --covariates adds none");
        }
        require(!inputs.is_empty(), "there is no input")?;
        let mut layers = open(reader, inputs, options)?;
        layers.iter_mut().for_each(|layer| layer.is_helper &= options.places.is_none() && !is_average);
        let mut names: Vec<String> = layers.iter().map(|layer| layer.name().to_owned()).collect();
        names.dedup();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let distinct = std::collections::BTreeSet::from_iter(&names).len();
        require(distinct == options.values.len().max(1), "--value names one variable twice")?;
        layers.iter_mut().for_each(|layer| layer.headings = headings(layer.name(), &names, options));
        layers.sort_by_key(|layer| layer.is_helper);
        let reader =
            options.model.iter().fold(reader.clone(), |reader, model| reader.like(model.description()));
        let sites = options.places.as_ref().map(|places| places.open(&reader)).transpose()?.flatten();
        let opened =
            Unfitted { session: self.clone(), options: options.clone(), all: layers, sites, is_average };
        opened.check(inputs).map(|()| opened)
    }
}

impl Unfitted {
    /// The layers that have results.
    pub fn layers(&self) -> &[FillLayer] {
        &self.all[..self.all.partition_point(|layer| !layer.is_helper)]
    }

    /// The inputs of the first as one, if they are maps.
    pub fn joined(&self) -> Option<&Input> {
        self.all[0].joined.as_ref()
    }

    /// Whether the variables inform each other.
    pub fn is_joint(&self) -> bool {
        self.options.joint
    }

    /// Whether the output is the input with its gaps filled.
    pub(crate) fn writes_input(&self) -> bool {
        self.options.places.is_none() && !self.is_average
    }

    fn check(&self, inputs: &[Input]) -> Result<()> {
        let first = &self.layers()[0];
        let is_series =
            first.keys().column_name() == "time" && first.record().is_none_or(|record| !record.is_moving());
        require(
            self.options.max_gap.is_none() || is_series,
            "--max-gap needs a time series at places that do not move",
        )?;
        if !self.writes_input() {
            return Ok(());
        }
        for helper in &self.all[self.layers().len()..] {
            self.session.note(format_args!(
                "{:?} is in other files, so it helps but is not filled; name it first to fill it",
                helper.name()
            ));
        }
        let rows = |layer: &FillLayer| {
            layer.sheet().map(|sheet| Vec::from_iter(sheet.rows.iter().map(|row| (row.key, row.source))))
        };
        let has_own_rows = first.sheet().is_none_or(|sheet| sheet.line(0).is_some());
        let is_alike = self.layers()[1..].iter().all(|layer| has_own_rows && rows(layer) == rows(first));
        require(
            is_alike,
            "the samples of these variables are not the rows of one table; fill them one at a time",
        )?;
        if first.sheet().is_some_and(|sheet| !sheet.has_other_columns) {
            let is_maps = |input: &Input| first.reader.read_record(input).is_ok_and(|own| own.is_some());
            match inputs.iter().all(is_maps) {
                true => self.session.warn("these files' grids do not fit together, so the result is a list of their samples; --like or --grid gives maps"),
                false => self.session.warn("the result is a table of the samples, without the input's other variables"),
            }
        }
        Ok(())
    }

    /// Fails if these data need several models, since one is to be kept.
    pub fn check_one_model(&self) -> Result<()> {
        require(
            self.all.len() == 1 || self.options.joint,
            "--save-model and --report need one variable at one level, or --joint; choose it with --value and --level",
        )
    }
}
