//! Samples as they were read, with what their keys and values mean.

use std::collections::HashMap;

use sphericov::{Detail, Samples};

use crate::error::quoted;
use crate::origins::Origins;
use crate::time::{FieldAxis, Stamp, Tag, parse_times};
use crate::{Error, Period, Result};

/// What a [`Reader`](crate::Reader) returns.
///
/// [`Reader`](crate::Reader) has an example.
#[derive(Debug, Clone)]
pub struct Dataset {
    pub(crate) samples: Samples,
    pub(crate) keys: FieldKeys,
    pub(crate) description: Description,
    pub(crate) whole: WholeRecord,
    pub(crate) origins: std::sync::Arc<Origins>,
}

/// What a fit to some samples must know of the longer record that they stand for. The default knows nothing.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct WholeRecord {
    /// The record's least value, which a transform must be able to take.
    pub least: Option<f64>,
    /// The most annual harmonics that the record's times can carry.
    pub harmonics: Option<usize>,
}

impl Dataset {
    /// The samples. Those with dates also have seasons.
    pub fn samples(&self) -> &Samples {
        &self.samples
    }

    /// The samples alone.
    #[doc(hidden)]
    pub fn into_samples(self) -> Samples {
        self.samples
    }

    /// What is known of the record that these samples are a part of.
    #[doc(hidden)]
    pub fn whole(&self) -> WholeRecord {
        self.whole
    }

    /// The same samples, as a part of a record.
    #[doc(hidden)]
    pub fn part_of(self, whole: WholeRecord) -> Self {
        Self { whole, ..self }
    }

    /// The link between the fields' keys and their names in the file.
    pub fn keys(&self) -> &FieldKeys {
        &self.keys
    }

    /// The same data with only the samples that pass a test of their position.
    ///
    /// # Errors
    /// If none does.
    pub fn filter(&self, keep: impl Fn(usize) -> bool) -> Result<Self> {
        let samples = self.samples.filter(keep)?;
        let description = Description {
            samples: samples.sample_count(),
            fields: samples.fields().len(),
            ..self.description.clone()
        };
        let least = self.samples.values().iter().copied().chain(self.whole.least).reduce(f64::min);
        Ok(Self {
            samples,
            keys: self.keys.clone(),
            description,
            whole: WholeRecord { least, ..self.whole },
            origins: self.origins.clone(),
        })
    }

    /// Where the sample with this key, place and value was read: its file and line, or else its time and place.
    #[doc(hidden)]
    pub fn origin(&self, key: i64, place: &[f64], value: f64) -> String {
        self.origins.line(key, place, value).unwrap_or_else(|| self.keys.whereabouts(key, place))
    }

    /// What a model should remember about them.
    pub fn description(&self) -> &Description {
        &self.description
    }
}

#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Names {
    pub lat: String,
    pub lon: String,
    pub value: String,
    pub field: String,
    pub units: String,
    #[serde(default)]
    pub declared: Declared,
}

/// What a file says of its quantity beside a name and units. A fit uses it, and a model file does not keep it.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Declared {
    /// The CF standard name, or nothing.
    pub standard_name: String,
    /// The least and the most valid value.
    pub range: [Option<f64>; 2],
    /// Whether the values are codes of classes.
    pub is_of_classes: bool,
    /// The covariates that are.
    pub covariates_of_classes: Vec<String>,
}

/// What some data were: their names, units, time steps and size.
///
/// [`Reader`](crate::Reader) has an example.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Description {
    pub(crate) names: Names,
    pub(crate) axis: FieldAxis,
    pub(crate) level: Option<f64>,
    pub(crate) samples: usize,
    pub(crate) fields: usize,
    pub(crate) skipped: usize,
    pub(crate) warnings: Vec<String>,
    #[serde(default)]
    pub(crate) notes: Vec<String>,
    #[serde(default)]
    pub(crate) conditions: Vec<(String, String)>,
    #[serde(default)]
    pub(crate) pooled: Vec<String>,
    #[serde(default)]
    pub(crate) covariates: Vec<String>,
    /// Theirs, or none at all if they were never known.
    #[serde(default)]
    pub(crate) covariate_units: Vec<String>,
    #[serde(default)]
    pub(crate) error: Option<String>,
    /// Whether samples carry their time within the step.
    #[serde(default)]
    pub(crate) timed: bool,
    /// The median value.
    #[serde(default)]
    pub(crate) typical: Option<f64>,
}

impl Description {
    /// The name of the value's column or variable.
    pub fn value_name(&self) -> &str {
        let bare = self
            .names
            .value
            .split(['(', '['])
            .next()
            .filter(|_| !self.names.units.is_empty())
            .map_or(&*self.names.value, str::trim);
        if bare.is_empty() { "value" } else { bare }
    }

    /// The value's units; empty if the file gave none.
    pub fn units(&self) -> &str {
        &self.names.units
    }

    /// Whether the fields are time steps.
    pub fn is_series(&self) -> bool {
        self.axis != FieldAxis::Labels
    }

    /// The length of a step, if times were dates.
    pub fn period(&self) -> Option<Period> {
        if let FieldAxis::Dates { period, .. } = self.axis { Some(period) } else { None }
    }

    /// The number of samples used.
    pub fn sample_count(&self) -> usize {
        self.samples
    }

    /// The number of fields with a sample.
    pub fn field_count(&self) -> usize {
        self.fields
    }

    /// The number of rows, cells or profiles left out as missing or flagged.
    pub fn skipped_count(&self) -> usize {
        self.skipped
    }

    /// What looked wrong, but did not stop the reading.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What the reader did that the user did not ask for, such as converting units.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// What the first file said of its quantity.
    #[doc(hidden)]
    pub fn declared(&self) -> &Declared {
        &self.names.declared
    }

    /// The depth or pressure that was chosen.
    pub fn level(&self) -> Option<f64> {
        self.level
    }

    /// The names of the covariates.
    pub fn covariates(&self) -> &[String] {
        &self.covariates
    }

    /// Whether the samples carry their own standard errors.
    pub fn has_errors(&self) -> bool {
        self.error.is_some()
    }

    /// What the numbers are that each sample has beside its value and its time, in their order.
    pub(crate) fn details(&self) -> Vec<Detail> {
        let error = self.error.iter().map(|_| Detail::Error);
        error.chain(self.covariates.iter().cloned().map(Detail::Covariate)).collect()
    }

    /// How many those are.
    /// The factor and offset that bring a covariate in some units to those that it has here, or why none can.
    pub(crate) fn covariate_conversion(
        &self,
        name: &str,
        units: &str,
    ) -> std::result::Result<[f64; 2], String> {
        let own = self
            .covariates
            .iter()
            .zip(&self.covariate_units)
            .find(|own| own.0 == name)
            .map_or("", |own| own.1);
        crate::units::conversion((units, None), (own, None)).ok_or_else(|| {
            format!(
                "this covariate is in {}, but elsewhere in {}, and there is no sure conversion",
                quoted(units),
                quoted(own)
            )
        })
    }

    pub(crate) fn detail_count(&self) -> usize {
        usize::from(self.error.is_some()) + self.covariates.len()
    }

    /// The keys of these data's time steps, with no labels known.
    pub fn keys(&self) -> FieldKeys {
        FieldKeys::new(self.axis, &[])
    }
}

/// Turns labels, steps and dates into the keys of [`Samples`], and back.
///
/// ```
/// # use sphericov_io::*;
/// assert_eq!(FieldKeys::steps().key("12")?, 12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct FieldKeys {
    pub(crate) axis: FieldAxis,
    pub(crate) labels: Vec<String>,
    index: HashMap<String, i64>,
    /// The date of each key, if none has several, and whether results are labelled with those.
    #[serde(default)]
    dates: HashMap<i64, Stamp>,
    #[serde(default)]
    has_own_dates: bool,
}

impl FieldKeys {
    pub(crate) fn new(axis: FieldAxis, tags: &[Tag]) -> Self {
        Self::after(&[], axis, tags)
    }

    /// The same, where some labels have the first keys.
    pub(crate) fn after(known: &[String], axis: FieldAxis, tags: &[Tag]) -> Self {
        let mut keys = Self { axis, ..Self::default() };
        if axis == FieldAxis::Labels {
            let mut labels: Vec<String> = tags.iter().map(Tag::to_string).collect();
            labels.sort_by_cached_key(|label| (label.parse::<i64>().ok(), label.clone()));
            known.iter().cloned().chain(labels).for_each(|label| _ = keys.intern(label));
        }
        for tag in tags {
            let (Tag::Date(date), Some(key)) = (tag, axis.key(tag)) else { continue };
            if keys.dates.entry(key).or_insert(*date) != date {
                keys.dates.clear();
                break;
            }
        }
        keys
    }

    /// Keys that are whole time steps. The default is keys that are labels.
    pub fn steps() -> Self {
        Self::new(FieldAxis::steps(None), &[])
    }

    /// The key of a label, step or date. A new label gets a new key.
    ///
    /// # Errors
    /// If the text is not a label, a step or a date of the kind that these keys stand for.
    pub fn key(&mut self, text: &str) -> Result<i64> {
        let tag = match self.axis {
            FieldAxis::Labels => Tag::label(text),
            _ => parse_times(&[text.to_owned()], "", None, self.axis.calendar())
                .map_err(|(_, cause)| Error::Setting(cause))?
                .remove(0),
        };
        self.of_tag(&tag).map_err(Error::Setting)
    }

    /// The label or step of a key, or the date on which its period starts.
    pub fn label(&self, key: i64) -> String {
        let label = usize::try_from(key).ok().and_then(|key| self.labels.get(key)).cloned();
        label
            .or(self.own_date(key).map(|date| date.to_string()))
            .or(self.axis.start(key).map(|(calendar, start)| calendar.stamp(start).to_string()))
            .unwrap_or_else(|| self.axis.number(key).to_string())
    }

    /// The same keys, labelled with the data's own dates and not with the start of their periods.
    #[doc(hidden)]
    pub fn with_own_dates(&self) -> Self {
        Self { has_own_dates: true, ..self.clone() }
    }

    fn own_date(&self, key: i64) -> Option<Stamp> {
        self.dates.get(&key).copied().filter(|_| self.has_own_dates)
    }

    /// How far into a key's step the time lies that it is labelled with.
    pub(crate) fn labelled_fraction(&self, key: i64) -> f64 {
        self.own_date(key)
            .map_or_else(|| self.axis.named_fraction(key), |date| self.axis.fraction(&Tag::Date(date)))
    }

    /// If keys stand for dates: keys for periods of 1, 3 or 12 months, and the period that holds the middle of each of some
    /// steps. Those of 3 months start in December.
    #[doc(hidden)]
    pub fn in_months(&self, months: i64, steps: &[i64]) -> Option<(Self, Vec<i64>)> {
        let axis = self.axis.in_months(months)?;
        let period = |&key: &i64| axis.key(&Tag::Date(self.axis.middle(key)?));
        Some((Self::new(axis, &[]), steps.iter().map(period).collect::<Option<_>>()?))
    }

    /// The time of year of a key, from 0 to 1, if it has one.
    pub fn season(&self, key: i64) -> Option<f64> {
        self.axis.season(key)
    }

    /// A field and a place in words.
    #[doc(hidden)]
    pub fn whereabouts(&self, key: i64, place: &[f64]) -> String {
        let degrees =
            sphere_core::Point::from_vector(place).map_or([f64::NAN; 2], |own| [own.lat(), own.lon()]);
        let [lat, lon] = degrees.map(|angle| (1e4 * angle).round() / 1e4 + 0.0);
        format!("{} {}, latitude {lat}, longitude {lon}", self.column_name(), self.label(key).escape_debug())
    }

    /// For steps of a day or less: the days in one, and the time of day at which step 0 starts, from 0 to 1.
    #[doc(hidden)]
    pub fn clock(&self) -> Option<[f64; 2]> {
        let (first, second) = (self.axis.start(0)?.1, self.axis.start(1)?.1);
        Some([second - first, first.rem_euclid(86_400)].map(|seconds| seconds as f64 / 86_400.0))
            .filter(|clock| clock[0] <= 1.0)
    }

    /// The CF name of the calendar, if keys stand for dates.
    pub fn calendar(&self) -> Option<&'static str> {
        matches!(self.axis, FieldAxis::Dates { .. }).then(|| self.axis.calendar().name())
    }

    /// Whether equal keys mean the same time here and there.
    pub fn has_same_steps(&self, other: &Self) -> bool {
        self.axis == other.axis
    }

    /// What a column of these keys is called: `time` or `replicate`.
    pub fn column_name(&self) -> &'static str {
        if self.axis == FieldAxis::Labels { "replicate" } else { "time" }
    }

    pub(crate) fn of_tag(&mut self, tag: &Tag) -> std::result::Result<i64, String> {
        let expected = match self.axis {
            FieldAxis::Labels => return Ok(self.intern(tag.to_string())),
            FieldAxis::Steps { .. } => "a whole-number step",
            FieldAxis::Dates { .. } => "a date",
        };
        self.axis.key(tag).ok_or_else(|| {
            format!("{} is not {expected}, as the times of the samples are", quoted(&tag.to_string()))
        })
    }

    fn intern(&mut self, label: String) -> i64 {
        *self.index.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() as i64 - 1
        })
    }
}
