//! Rows gathered from any kind of file, before they are grouped into fields.

use sphere_core::Point;
use sphericov::Samples;

use crate::dataset::Names;
use crate::error::{content, quoted};
use crate::table::plain_name;
use crate::time::{Axis, Calendar, Tag};
use crate::{Dataset, Description, Error, FieldKeys, Reader, Result};

/// The bytes that a row takes up until the samples are built.
const ROW_BYTES: usize = 80;
const SENTINELS: [f64; 14] = [
    99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99_999.0, 999_999.0, 32_767.0, 32_768.0, 888.0,
    8888.0,
];

pub(crate) struct Observations<'a> {
    reader: &'a Reader,
    sentinels: Vec<f64>,
    /// Each row's index among `tags`, its place and its value.
    rows: Vec<(u32, Point, f64)>,
    tags: Vec<Tag>,
    calendar: Option<Calendar>,
    files: Vec<String>,
    description: Description,
}

impl<'a> Observations<'a> {
    pub fn new(reader: &'a Reader) -> Self {
        let sentinels = reader.missing.iter().filter_map(|text| text.parse().ok()).collect();
        let description = Description { level: reader.level, ..Default::default() };
        Self {
            reader,
            sentinels,
            rows: Vec::new(),
            tags: Vec::new(),
            calendar: None,
            files: Vec::new(),
            description,
        }
    }

    pub fn begin(&mut self, file: &str) {
        self.files.push(file.to_owned());
    }

    pub fn warn(&mut self, warning: String) {
        self.description.warnings.push(warning);
    }

    /// Sentinels match to single precision, which is how most were stored.
    pub fn is_sentinel(&self, text: &str, value: f64) -> bool {
        self.sentinels.iter().any(|&sentinel| (value - sentinel).abs() <= 1e-7 * sentinel.abs())
            || self.reader.missing.iter().any(|word| word == text)
    }

    /// Adds a row, or counts it if any part is missing. `tag` is an index among the current file's tags.
    pub fn push(
        &mut self,
        tag: Option<u32>,
        place: Option<Point>,
        value: f64,
    ) -> std::result::Result<(), String> {
        match (tag, place) {
            (Some(tag), Some(place)) if !value.is_nan() && !self.is_sentinel("\n", value) => {
                if value.abs() > 1e100 {
                    return Err(format!(
                        "the value {value:e} is too large; if it marks a missing value, name it with --missing"
                    ));
                } else if self.rows.len() >= (self.reader.room() / ROW_BYTES).min(u32::MAX as usize / 2) {
                    return Err(format!(
                        "the memory limit allows only {} samples; raise --memory",
                        self.rows.len()
                    ));
                }
                self.rows.push((self.tags.len() as u32 + tag, place, value));
            }
            _ => self.description.skipped += 1,
        }
        Ok(())
    }

    /// Closes the current file.
    pub fn end(&mut self, tags: Vec<Tag>, names: Names, calendar: Option<Calendar>) -> Result<()> {
        let clash = |cause: String| Err(content(self.files.last().map_or("", String::as_str), cause));
        let known = &self.description.names;
        if self
            .tags
            .first()
            .zip(tags.first())
            .is_some_and(|(a, b)| std::mem::discriminant(a) != std::mem::discriminant(b))
        {
            return clash("the files must all have labels, all have steps or all have dates".into());
        } else if self.calendar.zip(calendar).is_some_and(|(a, b)| {
            a != b && ![a, b].iter().all(|real| matches!(real, Calendar::Standard | Calendar::Proleptic))
        }) {
            return clash("its calendar differs from that of the files before it".into());
        } else if self.files.len() == 1 {
            self.description.names = names;
        } else if plain_name(&known.value) != plain_name(&names.value)
            || known.units != names.units && !known.units.is_empty() && !names.units.is_empty()
        {
            let [first, this] =
                [known, &names].map(|names| quoted(format!("{} {}", names.value, names.units).trim()));
            self.description.warnings.push(format!(
                "the files' values differ in name or units, {first} and {this}, but were pooled"
            ));
        }
        self.calendar = self.calendar.or(calendar);
        self.tags.extend(tags);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Dataset> {
        let file = if self.files.len() == 1 {
            self.files[0].clone()
        } else {
            format!("the {} files", self.files.len())
        };
        if self.rows.is_empty() {
            let cause = if self.description.skipped == 0 {
                "it has no rows"
            } else {
                "every row has a missing value"
            };
            return Err(Error::NoSamples { file, cause });
        }
        self.description.warnings.extend(likely_sentinel(self.rows.iter().map(|row| row.2)));
        self.description.axis = self.axis().map_err(|cause| content(&file, cause))?;
        let mut keys = FieldKeys::new(self.description.axis, &self.tags);
        let of_tag = self
            .tags
            .iter()
            .map(|tag| keys.of_tag(tag))
            .collect::<std::result::Result<Vec<i64>, _>>()
            .map_err(|cause| content(&file, cause))?;
        let mut samples =
            if self.description.is_series() { Samples::series(2)? } else { Samples::replicates(2)? };
        for (tag, place, value) in self.rows {
            samples.push(of_tag[tag as usize], place, value)?;
        }
        let distinct: std::collections::BTreeSet<i64> = of_tag.into_iter().collect();
        distinct
            .into_iter()
            .try_for_each(|key| keys.season(key).map_or(Ok(()), |season| samples.set_season(key, season)))?;
        let samples = samples.build()?;
        (self.description.samples, self.description.fields) =
            (samples.sample_count(), samples.fields().len());
        Ok(Dataset { samples, keys, description: self.description })
    }

    fn axis(&self) -> std::result::Result<Axis, String> {
        let Reader { period, steps_per_year, .. } = self.reader;
        let model = self.reader.model_axis();
        if steps_per_year
            .is_some_and(|steps| !(steps >= 1.0 && steps.is_finite() && matches!(self.tags[0], Tag::Step(_))))
        {
            return Err("--steps-per-year must be at least 1, and is for whole-number times".into());
        }
        let named_for =
            |period: &crate::Period| plain_name(&self.description.names.field) == period.to_string();
        match (&self.tags[0], model) {
            (Tag::Date(_), Axis::Dates { period: own, .. }) if period.is_none_or(|period| period == own) => {
                Ok(model)
            }
            (Tag::Date(_), _) => {
                let stamps = self
                    .tags
                    .iter()
                    .filter_map(|tag| if let Tag::Date(stamp) = tag { Some(*stamp) } else { None });
                Axis::for_dates(self.calendar.unwrap_or_default(), stamps.collect(), *period, self.rows.len())
            }
            _ if period.is_some_and(|period| !named_for(&period)) => Err(format!(
                "--period groups dates, but {} holds none",
                quoted(&self.description.names.field)
            )),
            (Tag::Step(_), Axis::Steps { .. }) if steps_per_year.is_none() => Ok(model),
            (Tag::Step(_), _) => Ok(Axis::Steps { per_year: *steps_per_year }),
            (Tag::Label(_), _) => Ok(Axis::Labels),
        }
    }
}

/// A warning if a usual sentinel lies well outside the range of the other values.
fn likely_sentinel(values: impl Iterator<Item = f64> + Clone) -> Option<String> {
    let suspect = |x: f64| {
        x.abs() >= 99.0
            && (x.abs() >= 1e19
                || SENTINELS.iter().any(|sentinel| (x.abs() - sentinel).abs() < 1e-6 * sentinel))
    };
    let (low, high) = values
        .clone()
        .filter(|&x| !suspect(x))
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
    let mut outside =
        values.filter(|&x| suspect(x) && (x < low - 0.25 * (high - low) || x > high + 0.25 * (high - low)));
    let first = outside.next()?;
    let shown = if first.abs() < 1e7 { (first as f32).to_string() } else { format!("{:e}", first as f32) };
    let count = 1 + outside.filter(|&x| x == first).count();
    Some(format!(
        "{shown} occurs in {count} of the values and looks like a mark for missing data, but was used; --missing={shown} skips it"
    ))
}
