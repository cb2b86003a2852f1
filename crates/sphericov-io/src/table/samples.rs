//! Samples from a table.

use super::body::TableRow;
use super::cells;
use super::coordinates::CoordinateColumns;
use super::details::{self, Numbers};
use super::extras::{Extras, Flagged};
use super::fields::FieldColumns;
use super::rows::InputTable;
use crate::dataset::{Declared, Names};
use crate::error::{listed, quoted};
use crate::observations::{Ending, Observations, Reading};
use crate::roles::{Role, is_identifier, is_result, is_vertical_name, plain_name};
use crate::time::Tag;
use crate::{DecimalMark, Reader, Result};

/// Which columns were used.
#[derive(Debug, Clone)]
pub(crate) struct Used {
    pub place: [usize; 2],
    pub field: Vec<usize>,
    pub value: usize,
    pub units: String,
    /// Whether each sample is one row, and not a profile of several.
    pub by_row: bool,
}

/// A column of numbers with Argo's flags and adjusted values applied.
struct FlaggedColumn {
    raw: Numbers,
    adjusted: Option<Numbers>,
    flagged: Flagged,
}

impl FlaggedColumn {
    fn new(
        table: &InputTable,
        column: usize,
        coordinate: usize,
        extras: &Extras,
        reader: &Reader,
    ) -> Result<Self> {
        let flagged = extras.flagged(column);
        let adjusted = flagged
            .adjusted
            .map(|(_, values, _)| Numbers::new(table, values, coordinate, reader))
            .transpose()?;
        Ok(Self { raw: Numbers::new(table, column, coordinate, reader)?, adjusted, flagged })
    }

    /// The number, and whether its flag is good.
    fn read(&self, table: &InputTable, row: &TableRow, reader: &Reader) -> Result<(f64, bool)> {
        let numbers = self.adjusted.filter(|_| self.flagged.is_adjusted(row)).unwrap_or(self.raw);
        Ok((numbers.read(table, row, reader)?, self.flagged.is_good(row)))
    }
}

pub(crate) fn read_samples(table: &InputTable, reader: &Reader, seen: &mut Observations) -> Result<Used> {
    read_rows(table, reader, seen, |_, _| ())
}

/// Also shows `visit` each wanted row, with its value or NaN.
pub(crate) fn read_rows(
    table: &InputTable,
    reader: &Reader,
    seen: &mut Observations,
    mut visit: impl FnMut(&TableRow, &Reading),
) -> Result<Used> {
    let mut place = CoordinateColumns::new(table, [Role::Lat, Role::Lon], reader)?;
    let lat = place.columns[0];
    let mut field = FieldColumns::new(table, reader)?;
    let details = details::columns(table, lat, reader, &seen.description)?;
    let covariates = &details[details.len() - reader.covariate_names().len()..];
    seen.assume_covariate_units(
        covariates.iter().flatten().map(|own| table.units[own.column].clone()).collect(),
    );
    table.notes.iter().for_each(|note| seen.note(note.clone()));
    table.warnings.iter().for_each(|words| seen.warn(words.clone()));
    let mut keys: Vec<usize> =
        place.columns.iter().copied().chain(field.iter().flat_map(|field| field.columns.clone())).collect();
    let taken: Vec<usize> = keys
        .iter()
        .copied()
        .chain(place.companions())
        .chain(table.added.iter().copied())
        .chain(details.iter().flatten().map(|numbers| numbers.column))
        .collect();
    let mut extras = Extras::new(table, reader, &taken)?;
    let column = value_column(table, reader, &extras.others)?;
    extras.others.retain(|&other| other != column);
    let vertical = extras.vertical(reader, &keys)?;
    keys.extend(vertical);
    if reader.level.is_some() && vertical.is_none() {
        seen.warn(format!(
            "{} has no depth, pressure or level column, so --level did not apply to it",
            table.name
        ));
    }
    let units = extras.units(column)?;
    let values = FlaggedColumn::new(table, column, lat, &extras, reader)?;
    let levels =
        vertical.map(|column| FlaggedColumn::new(table, column, lat, &extras, reader)).transpose()?;
    let position_flags = extras.position_flags();
    let errors = reader.error_name().and_then(|_| details[0]);
    let error_factor =
        errors.map(|errors| reader.error_factor(&table.units[errors.column], &table.units[column]));

    let (mut rows, mut flagged, mut nowhere, mut is_origin_a_mark) = (0, 0, 0, None);
    let mut own = Vec::new();
    table.for_each(|row| {
        if !extras.is_wanted(row) {
            return Ok(());
        }
        rows += 1;
        let (mut value, good) = values.read(table, row, reader)?;
        let level = levels.as_ref().map(|levels| levels.read(table, row, reader)).transpose()?;
        let good = good
            && level.is_none_or(|level| level.1)
            && position_flags.iter().all(|flags| flags.is_good(row));
        if !good && !reader.keep_flagged && !value.is_nan() {
            flagged += 1;
            value = f64::NAN;
        }
        let found = place.read(row, |cell, angle| seen.is_sentinel(cell, angle))?;
        let is_nowhere = found.is_some_and(|own| own.0 == [0.0; 2])
            && *is_origin_a_mark.get_or_insert_with(|| place.is_origin_a_mark(&extras));
        nowhere += usize::from(is_nowhere);
        let point = found.filter(|_| !is_nowhere).map(|found| found.1);
        let tag = point.and_then(|_| field.as_mut().map_or(Some(0), |field| field.read(row)));
        own.clear();
        for numbers in &details {
            let number = numbers.map_or(Ok(0.0), |numbers| numbers.read(table, row, reader))?;
            own.push(if seen.is_sentinel("\n", number) { f64::NAN } else { number });
        }
        if let Some(factor) = error_factor {
            own[0] *= factor;
        }
        let value = if seen.is_sentinel("\n", value) { f64::NAN } else { value };
        let reading = Reading {
            tag,
            place: point,
            value,
            identity: extras.identity(row),
            level: level.map(|level| level.0),
            details: &own,
            line: u32::try_from(row.line).ok(),
        };
        visit(row, &reading);
        seen.push(reading).map_err(|cause| table.fault(row.line, column, cause))
    })?;
    let used = Used {
        place: place.columns,
        field: field.iter().flat_map(|field| field.columns.clone()).collect(),
        value: column,
        units: units.clone(),
        by_row: vertical.is_none(),
    };
    match &mut seen.part {
        Some(part) => part.angles = place.doubt,
        None => place.finish()?,
    }
    if field.is_none() {
        extras.check_single_map(column, rows)?;
    }
    extras.check_categories(&keys, rows)?;

    let tags = field.as_ref().map_or(Ok(vec![Tag::of_file(&table.name)]), |field| field.tags(reader))?;
    remark(table, &tags, flagged, seen);
    if nowhere > 0 {
        seen.warn(format!("{nowhere} rows at latitude 0 and longitude 0, far from where the others are, are taken to have no place"));
    }
    if !extras.is_argo() && table.named(&format!("{}qc", plain_name(&table.header[column]))).is_some() {
        seen.note("the table has quality flags that are not Argo's, so they were not applied; --where NAME=FLAG keeps one flag".into());
    }
    let [lat, lon, value] = [used.place[0], used.place[1], column].map(|column| table.header[column].clone());
    let covariates = reader.covariate_names().iter().rev().zip(details.iter().rev());
    let covariates_of_classes =
        covariates.filter(|own| own.1.is_some_and(|own| own.is_of_words)).map(|own| own.0.clone()).collect();
    let names = Names {
        lat,
        lon,
        value,
        field: field.as_ref().map(FieldColumns::name).unwrap_or_default(),
        units,
        declared: Declared { covariates_of_classes, ..Default::default() },
    };
    seen.end(Ending { file: table.name.clone(), tags, names, calendar: None, floats: extras.is_argo() })?;
    seen.was_table(table.before_line());
    Ok(used)
}

fn remark(table: &InputTable, tags: &[Tag], flagged: usize, seen: &mut Observations) {
    /// The serial numbers that spreadsheets give to the years 1954 to 2064.
    const SERIAL_DATES: std::ops::Range<i64> = 20_000..60_000;
    if let Some(label) =
        tags.iter().filter(|_| table.guessed).map(ToString::to_string).find(|label| !label.is_ascii())
    {
        seen.warn(format!("the file is not UTF-8, so labels such as {} were read as Windows-1252; --encoding names another code page", quoted(&label)));
    }
    if !tags.is_empty()
        && tags.iter().all(|tag| matches!(tag, Tag::Step(step) if SERIAL_DATES.contains(step)))
    {
        seen.warn("the times look like a spreadsheet's serial dates, but were read as steps; --serial-dates reads them as dates".into());
    }
    if flagged > 0 {
        seen.note(format!(
            "{flagged} rows with bad Argo quality flags were skipped; --keep-flagged keeps them"
        ));
    }
    if let Some(footer) = &table.footer {
        seen.note(format!("the footer from {} on was skipped", quoted(footer)));
    }
}

/// The column called value or, failing that, the only other column of measurements.
fn value_column(table: &InputTable, reader: &Reader, others: &[usize]) -> Result<usize> {
    if let Some(column) = table.find(Role::Value, reader)? {
        return Ok(column);
    }
    let mut candidates = others.to_vec();
    if others.len() > 1 {
        let mut numeric = vec![false; table.header.len()];
        table.for_each(|row| {
            let is_number = |cell| {
                [DecimalMark::Point, DecimalMark::Comma]
                    .iter()
                    .any(|&mark| cells::number(cell, mark).is_some())
            };
            others
                .iter()
                .for_each(|&column| numeric[column] = numeric[column] || is_number(row.cell(column)));
            Ok(())
        })?;
        // With no numbers at all, the values may be a column in which every one is missing.
        let is_blank = |column: usize| table.is_held_as_numbers(column) && !numeric.contains(&true);
        candidates.retain(|&column| numeric[column] || is_blank(column));
    }
    // A pressure may be the measurement itself, so only a level that is asked for or a depth rules its column out.
    let is_level = |name: &str| {
        is_vertical_name(name) && (reader.chosen_level().is_some() || !plain_name(name).starts_with("pres"))
    };
    let is_measurement = |column: &usize| {
        let name = &table.header[*column];
        !is_result(name, |own| table.header.iter().any(|other| other == own))
            && !is_identifier(name)
            && !is_level(name)
            && !plain_name(name).ends_with("qc")
    };
    if candidates.iter().any(is_measurement) {
        candidates.retain(is_measurement);
    }
    match candidates[..] {
        [column] => Ok(column),
        [] => table.require(Role::Value, reader),
        _ => {
            let names = listed(candidates.iter().map(|&column| &*table.header[column]));
            Err(table
                .header_fault(format!("{names} could each be the value column; choose one with --value")))
        }
    }
}
