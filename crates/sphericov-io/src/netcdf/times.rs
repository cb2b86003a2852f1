//! The field of each element of a variable.

use netcdf_reader::NcVariable;

use super::arrays::text;
use super::file::{File, Hyperslab, is_text, shape};
use super::indexer::Indexer;
use crate::Result;
use crate::error::{content, quoted};
use crate::time::{Calendar, Tag, TimeUnits, parse_times};

/// The global attributes in which a file of one step gives its time, by preference.
const ATTRIBUTES: [&str; 9] = [
    "time_coverage_start",
    "start_time",
    "start_date",
    "RangeBeginningDate",
    "date",
    "time",
    "valid_time",
    "data_date",
    "observation_date",
];

#[derive(Debug, Clone)]
pub(super) struct CubeFields {
    pub name: String,
    pub tags: Vec<Option<Tag>>,
    pub indexer: Indexer,
    pub calendar: Option<Calendar>,
}

impl File {
    /// What a time variable's numbers mean, unless they are steps.
    pub(super) fn time_units(&self, variable: &NcVariable, values: &[f64]) -> Result<Option<TimeUnits>> {
        let units = self.reader.time_units.clone().unwrap_or(text(variable, "units"));
        let calendar = text(variable, "calendar");
        let calendar = Calendar::named(&calendar).ok_or_else(|| {
            self.fault(
                variable,
                format!(
                    "the calendar {} is not known; --replicate reads the times as labels",
                    quoted(&calendar)
                ),
            )
        })?;
        let decoder =
            TimeUnits::parse(&units, calendar).or_else(|| TimeUnits::evident(&units, values, calendar));
        if decoder.is_none() && TimeUnits::is_dated(&units) {
            return Err(self.fault(variable, format!("the time units {} are not understood; give others, as in --time-units \"days since 1970-01-01\"", quoted(&units))));
        }
        Ok(decoder)
    }

    /// A time variable's dates, or its steps if its units name no origin.
    pub(super) fn times(
        &self,
        variable: &NcVariable,
        values: &[f64],
    ) -> Result<(Vec<Option<Tag>>, Option<Calendar>)> {
        let decoder = self.time_units(variable, values)?;
        // Whole numbers may be dates that are written without their separators.
        let texts =
            || Vec::from_iter(values.iter().map(|x| if x.is_nan() { String::new() } else { x.to_string() }));
        let is_long = decoder.is_none() && values.iter().all(|x| x.is_nan() || *x >= 1e6);
        if let Some(Ok(tags)) = is_long.then(|| self.text_times(&texts())) {
            return Ok((tags, None));
        }
        let tag = |&value: &f64| {
            let step = (value.fract() == 0.0 && value.abs() < 9e15).then_some(Tag::Step(value as i64));
            match decoder.as_ref().map_or(step, |decoder| decoder.stamp(value).map(Tag::Date)) {
                None if !value.is_nan() => Err(self.fault(variable, format!("{value} is neither a date nor a whole step; --time-units gives its units, and --replicate reads it as a label"))),
                tag => Ok(tag),
            }
        };
        Ok((values.iter().map(tag).collect::<Result<_>>()?, decoder.map(|decoder| decoder.calendar)))
    }

    /// Moves each time that is stamped at or after the end of its bounds to their start, in the period that it is of.
    fn apply_bounds(&self, time: &NcVariable, values: &mut [f64]) -> Result<()> {
        let guessed = ["_bnds", "_bounds", "_bound"]
            .iter()
            .find_map(|suffix| self.find(&format!("{}{suffix}", time.name)));
        let Some(bounds) = self.find(&text(time, "bounds")).or(guessed).filter(|bounds| !is_text(bounds))
        else {
            return Ok(());
        };
        let ends = self.values(bounds, &Hyperslab::new())?;
        let units = text(bounds, "units");
        if ends.len() == 2 * values.len() && (units.is_empty() || units == text(time, "units")) {
            for (value, ends) in values.iter_mut().zip(ends.chunks_exact(2)) {
                let start = ends[0].min(ends[1]);
                let end = ends[0].max(ends[1]);
                *value = if *value >= end - 1e-6 * (end - start) { start } else { *value };
            }
        }
        Ok(())
    }

    fn text_times(&self, texts: &[String]) -> std::result::Result<Vec<Option<Tag>>, String> {
        let present: Vec<String> = texts.iter().filter(|text| !text.is_empty()).cloned().collect();
        let mut tags = parse_times(&present, "", self.reader.date_order, self.reader.model_axis().calendar())
            .map_err(|(_, cause)| cause)?
            .into_iter();
        Ok(texts.iter().map(|text| if text.is_empty() { None } else { tags.next() }).collect())
    }
}

impl CubeFields {
    pub fn of_time(file: &File, data: &NcVariable, time: &NcVariable) -> Result<Self> {
        let (tags, calendar) = if is_text(time) {
            (file.text_times(&file.texts(time)?).map_err(|cause| file.fault(time, cause))?, None)
        } else {
            let mut values = file.values(time, &Hyperslab::new())?;
            file.apply_bounds(time, &mut values)?;
            file.times(time, &values)?
        };
        Ok(Self {
            name: time.name.clone(),
            tags,
            indexer: Indexer::new(file, data, shape(time), &Hyperslab::new())?,
            calendar,
        })
    }

    /// The labels of a variable, or of a bare dimension.
    pub fn of_labels(file: &File, data: &NcVariable, name: &str) -> Result<Self> {
        let (texts, dimensions) =
            match (file.find(name), data.dimensions.iter().find(|dimension| dimension.name == name)) {
                (Some(variable), _) => (file.texts(variable)?, shape(variable)),
                (None, Some(dimension)) => {
                    file.check_size(data, dimension.size as f64)?;
                    ((0..dimension.size).map(|i| i.to_string()).collect(), std::slice::from_ref(dimension))
                }
                (None, None) => {
                    return Err(file.fault(
                        data,
                        format!("there is no variable or dimension {} for --replicate", quoted(name)),
                    ));
                }
            };
        let tags = texts.into_iter().map(|text| (!text.is_empty()).then_some(Tag::Label(text))).collect();
        Ok(Self {
            name: name.to_owned(),
            tags,
            indexer: Indexer::new(file, data, dimensions, &Hyperslab::new())?,
            calendar: None,
        })
    }

    /// One field: at the time in a global attribute, or else labelled by the file's name.
    pub fn of_file(file: &File) -> Result<Self> {
        let dated = |name: &str| {
            file.text_times(&[file.global(name)?]).ok()?.pop()?.filter(|tag| matches!(tag, Tag::Date(_)))
        };
        let tag = match &file.reader.time {
            Some(name) => dated(name).ok_or_else(|| {
                content(
                    file.name(),
                    format!("there is no variable or dated attribute {} for --time", quoted(name)),
                )
            })?,
            None => {
                ATTRIBUTES.iter().find_map(|name| dated(name)).unwrap_or_else(|| Tag::of_file(file.name()))
            }
        };
        Ok(Self {
            name: file.reader.time.clone().unwrap_or_default(),
            tags: vec![Some(tag)],
            indexer: Indexer::default(),
            calendar: None,
        })
    }
}
