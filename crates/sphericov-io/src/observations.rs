//! Rows gathered from any kind of file, before they are grouped into fields.

pub(crate) mod piece;
mod steps;
pub(crate) mod survey;
mod visits;

use foldhash::HashMap;
use sphere_core::Point;
use sphericov::internal::hash_place;
use sphericov::{Detail, Samples};

use self::visits::Visits;
use crate::dataset::Names;
use crate::error::{content, quoted};
use crate::origins::Origins;
use crate::roles::{AngleDoubt, plain_name};
use crate::sentinels::SentinelTally;
use crate::time::{Calendar, Tag};
use crate::{Dataset, Description, Error, FieldKeys, Reader, Result, profiles, units};

/// The bytes that a row, and a distinct place, take up until the samples are built.
const ROW_BYTES: usize = 88;
const PLACE_BYTES: usize = 200;

/// One reading, as a file has it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Reading<'a> {
    /// An index among the current file's tags.
    pub tag: Option<u32>,
    pub place: Option<Point>,
    pub value: f64,
    /// A hash of whatever else tells readings at one place and time apart.
    pub identity: u32,
    /// Its level, if it is one of a profile that is to be interpolated.
    pub level: Option<f64>,
    /// Its error if the reader wants one, then its covariates.
    pub details: &'a [f64],
    /// Its line, if it is in a table.
    pub line: Option<u32>,
}

#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct ObservationRow {
    pub tag: u32,
    pub place: u32,
    pub identity: u32,
    /// Its position in `details`.
    detail: u32,
    line: Option<u32>,
    pub value: f64,
}

/// What a reader says of a file when it is through.
pub(crate) struct Ending {
    pub file: String,
    pub tags: Vec<Tag>,
    pub names: Names,
    pub calendar: Option<Calendar>,
    /// Whether its profiles are those of floats.
    pub floats: bool,
}

/// What a part of a table leaves to be judged with the other parts.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct TablePart {
    pub angles: AngleDoubt,
    /// Whether its profiles are those of floats.
    floats: bool,
}

fn repeats_note(count: usize) -> String {
    format!("{count} rows that repeat others exactly were counted once; --keep-duplicates keeps them")
}

pub(crate) struct Observations<'a> {
    reader: &'a Reader,
    sentinels: Vec<f64>,
    rows: Vec<ObservationRow>,
    /// Where the current file's rows start, and their levels if they have any.
    first: usize,
    levels: Vec<f64>,
    details: Vec<f64>,
    places: Vec<Point>,
    /// Finds a repeated place by a hash of its bits. A collision only stores a place twice.
    known: HashMap<u64, u32>,
    pub tags: Vec<Tag>,
    calendar: Option<Calendar>,
    files: Vec<String>,
    /// For each table, where its tags end and the words before the number of one of its lines.
    tables: Vec<(usize, String)>,
    /// The factor and offset that the last file's values were converted with.
    conversion: [f64; 2],
    /// Whether every input so far is a stack of maps, and the visits of pieces whose rows lie elsewhere.
    pub are_maps: bool,
    visits: Visits,
    /// The samples that lack each detail.
    lacking: Vec<usize>,
    /// Nothing unless the rows are only a part of their table.
    pub part: Option<TablePart>,
    pub description: Description,
}

impl<'a> Observations<'a> {
    pub fn new(reader: &'a Reader) -> Self {
        let description = Description {
            level: reader.level,
            conditions: reader.conditions().to_vec(),
            pooled: reader.pooled().to_vec(),
            covariates: reader.covariate_names().to_vec(),
            covariate_units: if reader.covariate_names() == reader.like.covariates {
                reader.like.covariate_units.clone()
            } else {
                Vec::new()
            },
            error: reader.error_name().map(str::to_owned),
            ..Default::default()
        };
        let sentinels = reader.missing.iter().filter_map(|text| text.parse().ok()).collect();
        let (rows, levels, details, places, known, tags, files) = Default::default();
        Self {
            reader,
            sentinels,
            rows,
            first: 0,
            levels,
            details,
            places,
            known,
            tags,
            calendar: None,
            files,
            tables: Vec::new(),
            conversion: [1.0, 0.0],
            part: None,
            are_maps: true,
            visits: Visits::default(),
            lacking: vec![0; description.detail_count()],
            description,
        }
    }

    /// The covariates keep the units of the model, or else those of the first file.
    pub fn assume_covariate_units(&mut self, units: Vec<String>) {
        if self.description.covariate_units.is_empty() {
            self.description.covariate_units = units;
        }
    }

    pub fn warn(&mut self, warning: String) {
        if !self.description.warnings.contains(&warning) {
            self.description.warnings.push(warning);
        }
    }

    pub fn note(&mut self, note: String) {
        if !self.description.notes.contains(&note) {
            self.description.notes.push(note);
        }
    }

    /// Sentinels match to single precision, which is how most were stored.
    pub fn is_sentinel(&self, text: &str, value: f64) -> bool {
        self.sentinels.iter().any(|&sentinel| (value - sentinel).abs() <= 1e-7 * sentinel.abs())
            || self.reader.missing.iter().any(|word| word == text)
    }

    fn number(&mut self, place: Point) -> u32 {
        let next = self.places.len() as u32;
        let number = *self.known.entry(hash_place(place.as_ref())).or_insert(next);
        if self.places.get(number as usize) == Some(&place) {
            return number;
        }
        self.places.push(place);
        next
    }

    /// Adds a reading, or counts it if any part is missing.
    pub fn push(&mut self, reading: Reading) -> std::result::Result<(), String> {
        let Reading { value, identity, level, details, .. } = reading;
        let is_whole =
            !value.is_nan() && !self.is_sentinel("\n", value) && level.is_none_or(|level| !level.is_nan());
        let Some((tag, place)) = reading.tag.zip(reading.place).filter(|_| is_whole) else {
            self.description.skipped += usize::from(level.is_none());
            return Ok(());
        };
        let held = (self.rows.len() * (ROW_BYTES + 24 * details.len()))
            .saturating_add(self.places.len() * PLACE_BYTES);
        let has_error = usize::from(self.description.error.is_some());
        if value.abs() > 1e100 {
            return Err(format!(
                "the value {value:e} is too large; if it marks a missing value, name it with --missing"
            ));
        } else if held >= self.reader.room() || self.rows.len() >= u32::MAX as usize / 2 {
            return Err(format!("the memory limit allows only {} samples; raise --memory", self.rows.len()));
        } else if let Some(j) = details.iter().position(|x| !x.is_finite() || self.is_sentinel("\n", *x)) {
            self.lacking[j] += 1;
            self.description.skipped += 1;
            return Ok(());
        } else if details[..has_error].iter().any(|&error| error < 0.0) {
            return Err(format!("the standard error {} is negative", details[0]));
        }
        let place = self.number(place);
        self.rows.push(ObservationRow {
            tag: self.tags.len() as u32 + tag,
            place,
            identity,
            detail: (self.details.len() / details.len().max(1)) as u32,
            line: reading.line,
            value,
        });
        self.details.extend_from_slice(details);
        self.levels.extend(level);
        Ok(())
    }

    /// Replaces each of the current file's profiles by its value at the level asked for.
    fn interpolate(&mut self, floats: bool) {
        let Some(wanted) = self.reader.chosen_level().filter(|_| !self.levels.is_empty()) else { return };
        let mut all: Vec<(ObservationRow, f64)> =
            self.rows.drain(self.first..).zip(self.levels.drain(..)).collect();
        let key = |(row, _): &(ObservationRow, f64)| (row.tag, row.place, row.identity);
        all.sort_by_key(key);
        for profile in all.chunk_by(|a, b| key(a) == key(b)) {
            let value =
                profiles::interpolate(profile.iter().map(|(row, level)| (*level, row.value)), wanted, floats);
            let nearest = profile.iter().min_by(|a, b| (a.1 - wanted).abs().total_cmp(&(b.1 - wanted).abs()));
            match nearest.filter(|_| !value.is_nan()) {
                Some((_, level)) if *level == wanted => {
                    self.rows.extend(profile.iter().filter(|entry| entry.1 == wanted).map(|entry| entry.0))
                }
                Some((row, _)) => self.rows.push(ObservationRow { value, ..*row }),
                None => self.description.skipped += 1,
            }
        }
    }

    fn typical(rows: &[ObservationRow]) -> Option<f64> {
        let mut some: Vec<f64> = rows.iter().step_by(rows.len() / 1000 + 1).map(|row| row.value).collect();
        some.sort_by(f64::total_cmp);
        some.get(some.len() / 2).copied()
    }

    /// Brings the current file's values to the units of the model, or else of the files before it.
    fn convert(&mut self, file: &str, own: &str) -> Result<()> {
        let like = &self.reader.like;
        let (whose, wanted, typical) = match like.units() {
            "" => (
                "the files before it are",
                self.description.names.units.clone(),
                Self::typical(&self.rows[..self.first]),
            ),
            units => ("the model is", units.to_owned(), like.typical),
        };
        let Some([factor, offset]) =
            units::conversion((own, Self::typical(&self.rows[self.first..])), (&wanted, typical))
        else {
            let own = quoted(own);
            let wanted = quoted(&wanted);
            return Err(content(
                file,
                format!(
                    "its values are in {own}, but {whose} in {wanted}, and there is no sure conversion; if they are the same units, say so with --units {wanted}"
                ),
            ));
        };
        self.conversion = [factor, offset];
        if self.conversion != [1.0, 0.0] {
            if self.files.is_empty() {
                self.description
                    .names
                    .declared
                    .range
                    .iter_mut()
                    .flatten()
                    .for_each(|end| *end = factor * *end + offset);
            }
            let width = self.description.detail_count();
            for row in &mut self.rows[self.first..] {
                row.value = factor * row.value + offset;
                self.description
                    .error
                    .iter()
                    .for_each(|_| self.details[row.detail as usize * width] *= factor);
            }
            self.note(format!("values in {} were converted to {}", quoted(own), quoted(&wanted)));
        }
        self.description.names.units = if wanted.is_empty() { own.to_owned() } else { wanted };
        Ok(())
    }

    /// Warns of marks among the current file's covariates.
    fn check_covariates(&mut self) {
        let (width, first) = (self.description.detail_count(), usize::from(self.description.error.is_some()));
        for (name, column) in self.description.covariates.clone().iter().zip(first..) {
            let numbers =
                self.rows[self.first..].iter().map(|row| self.details[row.detail as usize * width + column]);
            SentinelTally::new(numbers).warning(Some(name)).into_iter().for_each(|words| self.warn(words));
        }
    }

    /// Warns of the samples that were skipped for want of an error or a covariate.
    fn count_lacking(&mut self) {
        let names = self.description.error.iter().chain(&self.description.covariates);
        let lacking = names.zip(std::mem::take(&mut self.lacking)).filter(|own| own.1 > 0);
        let words = Vec::from_iter(
            lacking
                .map(|(name, count)| format!("{count} samples have no {}, and are not used", quoted(name))),
        );
        self.description.warnings.extend(words);
    }

    /// Closes the current file.
    pub fn end(&mut self, Ending { file, tags, names, calendar, floats }: Ending) -> Result<()> {
        let is_real = |calendar: Calendar| matches!(calendar, Calendar::Standard | Calendar::Proleptic);
        if self
            .tags
            .first()
            .zip(tags.first())
            .is_some_and(|(a, b)| std::mem::discriminant(a) != std::mem::discriminant(b))
        {
            return Err(content(file, "the files must all have labels, all have steps or all have dates"));
        } else if self.calendar.zip(calendar).is_some_and(|(a, b)| a != b && !(is_real(a) && is_real(b))) {
            return Err(content(file, "its calendar differs from that of the files before it"));
        }
        match &mut self.part {
            Some(part) => part.floats = floats,
            None => self.interpolate(floats),
        }
        let units = self.reader.units.clone().unwrap_or(names.units.clone());
        if self.files.is_empty() {
            self.description.names = Names { units: self.description.names.units.clone(), ..names };
        } else if plain_name(&self.description.names.value) != plain_name(&names.value) {
            let [first, this] = [&self.description.names, &names].map(|names| quoted(&names.value));
            self.warn(format!("the files' values differ in name, {first} and {this}, but were pooled"));
        }
        self.convert(&file, &units)?;
        self.check_covariates();
        self.calendar = self.calendar.or(calendar);
        self.tags.extend(tags);
        self.first = self.rows.len();
        if self.files.last() != Some(&file) {
            self.files.push(file);
        }
        Ok(())
    }

    /// Says that the file just closed was a table, with the words that come before the number of a line.
    pub fn was_table(&mut self, words: String) {
        self.are_maps = false;
        self.tables.push((self.tags.len(), words));
    }

    /// Keeps one of each set of rows that agree in everything, with the values to single precision.
    fn drop_repeats(&mut self) {
        let mut first = HashMap::default();
        let same: Vec<u32> =
            self.tags.iter().zip(0..).map(|(tag, index)| *first.entry(tag).or_insert(index)).collect();
        let width = self.description.detail_count();
        let key = |row: &ObservationRow| (same[row.tag as usize], row.place, row.identity);
        let details = |row: &ObservationRow| &self.details[row.detail as usize * width..][..width];
        let before = self.rows.len();
        self.rows.sort_unstable_by(|a, b| key(a).cmp(&key(b)).then(a.value.total_cmp(&b.value)));
        self.rows.dedup_by(|a, b| {
            key(a) == key(b)
                && a.value as f32 == b.value as f32
                && (a.value - b.value).abs() <= 1e-6 * a.value.abs()
                && details(a) == details(b)
        });
        if before > self.rows.len() {
            self.note(repeats_note(before - self.rows.len()));
        }
    }

    fn file(&self) -> String {
        if let [only] = &self.files[..] { only.clone() } else { format!("the {} files", self.files.len()) }
    }

    /// Fails with the likely reason if there are no rows.
    fn check_rows(&self) -> Result<()> {
        if self.rows.is_empty() {
            let cause = match self.description.skipped {
                0 if self.description.conditions.is_empty() => "it has no rows",
                0 => "no row meets --where",
                _ if self.reader.level.is_some() => {
                    "every row has a missing value, or no profile reaches --level"
                }
                _ if self.lacking.iter().any(|&count| count > 0) => {
                    "every row lacks its value, its error or a covariate"
                }
                _ => "every row has a missing value",
            };
            return Err(Error::NoSamples { file: self.file(), cause });
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Dataset> {
        self.check_rows()?;
        let keys = self.keys(self.rows.len())?;
        self.finish_with(keys)
    }

    /// The same on keys that are already settled.
    pub fn finish_with(mut self, mut keys: FieldKeys) -> Result<Dataset> {
        if !self.reader.keep_duplicates {
            self.drop_repeats();
        }
        self.count_lacking();
        self.description
            .warnings
            .extend(SentinelTally::new(self.rows.iter().map(|row| row.value)).warning(None));
        self.description.typical = Self::typical(&self.rows);
        self.description.axis = keys.axis;
        let of_tag = self.tags.iter().map(|tag| Ok((keys.of_tag(tag)?, keys.axis.fraction(tag))));
        let of_tag: Vec<(i64, f64)> = of_tag
            .collect::<std::result::Result<_, String>>()
            .map_err(|cause| content(self.file(), cause))?;
        let width = self.description.detail_count();
        let Self { rows, details, places, mut description, known, tables, .. } = self;
        let mut origins = Origins::default();
        drop(known);
        let mut kinds = description.details();
        kinds.extend(description.timed.then_some(Detail::Time));
        let mut samples = if description.is_series() { Samples::series(2)? } else { Samples::replicates(2)? }
            .with_details(kinds)?;
        let mut own = Vec::new();
        for row in rows {
            let (key, time) = of_tag[row.tag as usize];
            own.clear();
            own.extend(
                details[row.detail as usize * width..][..width]
                    .iter()
                    .copied()
                    .chain(description.timed.then_some(time)),
            );
            samples.push_detailed(key, places[row.place as usize], row.value, &own)?;
            if let Some(line) = row.line.filter(|_| !tables.is_empty()) {
                let table = tables.partition_point(|table| table.0 <= row.tag as usize);
                origins.add((key, places[row.place as usize].as_ref(), row.value), table, line);
            }
        }
        let distinct: std::collections::BTreeSet<i64> = of_tag.into_iter().map(|(key, _)| key).collect();
        distinct
            .into_iter()
            .try_for_each(|key| keys.season(key).map_or(Ok(()), |season| samples.set_season(key, season)))?;
        let samples = samples.build()?;
        description.samples = samples.sample_count();
        description.fields = samples.fields().len();
        origins.inputs = tables.into_iter().map(|table| table.1).collect();
        Ok(Dataset { samples, keys, description, whole: Default::default(), origins: origins.into() })
    }
}
