//! Which columns hold the time.

use std::collections::HashSet;

use super::cells::is_missing;
use super::fields::TimePart;
use super::rows::InputTable;
use crate::error::listed;
use crate::roles::{Role, plain_name, words};
use crate::time::{Calendar, Tag, parse_times};
use crate::{DateOrder, Reader, Result};

/// The rows that show what a column holds.
const FIRST_ROWS: usize = 200;

const NAMES: [(TimePart, &str); 7] = [
    (TimePart::Year, "year yr yyyy yy jahr año ano année annee"),
    (TimePart::Month, "month mon mo mm mth mnth monat mes mois"),
    (TimePart::Day, "day dd dy da dom dayofmonth tag dia día jour"),
    (TimePart::DayOfYear, "doy dayofyear yday yearday jday julianday julday dayofyr"),
    (TimePart::Hour, "hour hr hh hrs hours hhmm hrmn hourofday stunde hora heure"),
    (TimePart::Minute, "minute min mi mn mins minutes"),
    (TimePart::Second, "second sec ss secs seconds"),
];

/// What the first rows and the largest entry of a column show.
#[derive(Default)]
struct Glance {
    is_clock: bool,
    has_clock: bool,
    is_number: bool,
    largest: f64,
}

fn glance(table: &InputTable, column: usize, rows: usize) -> Result<Glance> {
    let mut found = Glance { is_number: true, ..Default::default() };
    table.walk(rows, |row| {
        let cell = row.cell(column);
        found.is_clock |= cell.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
        found.has_clock |= cell.contains(':') && !cell.contains("00:00:00");
        found.is_number &= is_missing(cell) || cell.parse::<f64>().is_ok();
        found.largest = cell.parse().map_or(found.largest, |x: f64| x.max(found.largest));
        Ok(())
    })?;
    Ok(found)
}

/// Whether all the first cells of a column are dates that could be nothing else.
fn holds_dates(table: &InputTable, column: usize) -> Result<bool> {
    let mut cells = Vec::new();
    table.walk(FIRST_ROWS, |row| {
        cells.extend(Some(row.cell(column)).filter(|cell| !is_missing(cell)).map(str::to_owned));
        Ok(())
    })?;
    let is_named = words(&table.header[column])
        .iter()
        .any(|word| ["date", "time", "datum", "fecha"].iter().any(|own| word.contains(own)));
    let is_read = |order| {
        parse_times(&cells, "", Some(order), Calendar::Standard)
            .is_ok_and(|tags| matches!(tags.first(), Some(Tag::Date(_))))
    };
    let is_written = cells.iter().all(|cell| {
        cell.len() >= 7 && (is_named || cell.contains(['-', '/', ' ']) && cell.parse::<f64>().is_err())
    });
    Ok(is_written && [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(is_read))
}

/// The column of dates under any name. Of several, it is the one in universal time.
fn dated(table: &InputTable, open: &[usize]) -> Result<Vec<usize>> {
    let mut found = Vec::new();
    for &column in open {
        found.extend(holds_dates(table, column)?.then_some(column));
    }
    let is_universal =
        |column: &usize| words(&table.header[*column]).iter().any(|word| word == "gmt" || word == "utc");
    if found.iter().any(is_universal) {
        found.retain(is_universal);
    }
    if found.len() > 1 {
        let names = listed(found.iter().map(|&column| &*table.header[column]));
        return Err(
            table.header_fault(format!("{names} could each be the time column; choose one with --time"))
        );
    }
    Ok(found)
}

/// The column of times of day that goes with one of dates: it has the same name but for one word, or is needed to tell
/// apart the rows of a place.
fn clock_beside(table: &InputTable, date: usize, open: &[usize], places: &[usize]) -> Result<Option<usize>> {
    let mut clocks = Vec::new();
    for &column in open.iter().filter(|&&column| column != date) {
        clocks.extend(glance(table, column, FIRST_ROWS)?.is_clock.then_some(column));
    }
    let rest = |column: usize| {
        ["date", "time", "hour", "clock"]
            .iter()
            .fold(table.header[column].to_lowercase(), |name, word| name.replace(word, ""))
    };
    let (mut days, mut rows) = (HashSet::new(), 0);
    table.walk(if clocks.len() == 1 { 50 * FIRST_ROWS } else { 0 }, |row| {
        days.insert(Vec::from_iter(places.iter().chain([&date]).map(|&column| row.cell(column).to_owned())));
        rows += 1;
        Ok(())
    })?;
    Ok(clocks
        .iter()
        .find(|&&column| rest(column) == rest(date))
        .or(clocks.first().filter(|_| 3 * days.len() < 2 * rows))
        .copied())
}

pub(super) fn time_columns(
    table: &InputTable,
    reader: &Reader,
    has_replicate: bool,
) -> Result<Vec<(TimePart, usize)>> {
    let named = Role::Time
        .given(reader)
        .or(Role::Time.remembered(reader))
        .filter(|name| !table.header.iter().any(|own| own == name));
    if let Some((date, clock)) = named.and_then(|name| name.split_once(',')) {
        match [date, clock].map(|name| table.column(name.trim(), "--time")) {
            [Ok(date), Ok(clock)] => return Ok(vec![(TimePart::Whole, date), (TimePart::Hour, clock)]),
            [Err(error), _] | [_, Err(error)] if reader.time.is_some() => return Err(error),
            _ => {}
        }
    }
    let is_open = |column: &usize| {
        reader.value.as_ref() != Some(&table.header[*column]) && !reader.explains(&table.header[*column])
    };
    let mut parts: Vec<(TimePart, usize)> = Vec::new();
    for column in (0..table.header.len()).filter(is_open) {
        let name = plain_name(&table.header[column]);
        // In "YY MM DD hh mm" the second mm is the minute.
        let after_hour = name == "mm" && parts.last().is_some_and(|last| last.0 == TimePart::Hour);
        let part = if after_hour {
            Some(TimePart::Minute)
        } else {
            NAMES.iter().find(|names| names.1.split(' ').any(|own| own == name)).map(|names| names.0)
        };
        parts.extend(
            part.filter(|&part| parts.iter().all(|found| found.0 != part)).map(|part| (part, column)),
        );
    }
    let find = |part: TimePart| parts.iter().find(|found| found.0 == part).copied();
    let mut clock: Vec<(TimePart, usize)> =
        [TimePart::Hour, TimePart::Minute, TimePart::Second].into_iter().map_while(find).collect();

    let mut whole: Vec<usize> = table.candidates(Role::Time, reader).into_iter().filter(is_open).collect();
    if reader.time.is_none() {
        // T is a time only if nothing else could be, and otherwise a temperature.
        let has_other = whole.len() > 1
            || find(TimePart::Year).is_some()
            || has_replicate && table.candidates(Role::Value, reader).is_empty();
        whole.retain(|&column| !has_other || plain_name(&table.header[column]) != "t");
        // A column called time, beside a date, may hold the time of day.
        if let Some(time) = table.named("time").filter(|&time| {
            whole.iter().any(|&other| other != time)
                || find(TimePart::Year).is_some()
                || table.named("date").is_some()
        }) {
            let seen = glance(table, time, FIRST_ROWS)?;
            let date = table.named("date").or(table.named("datum"));
            if seen.is_clock || seen.is_number && seen.largest <= 2400.0 && date.is_some() {
                whole.retain(|&column| column != time);
                whole.extend(date.filter(|date| !whole.contains(date)));
                clock = vec![(TimePart::Hour, time)];
            }
        }
    }
    let places = [Role::Lat, Role::Lon].map(|role| table.candidates(role, reader)).concat();
    let open = Vec::from_iter(
        (0..table.header.len())
            .filter(is_open)
            .filter(|own| !places.contains(own) && !table.added.contains(own)),
    );
    if reader.time.is_none() && !has_replicate {
        // A column called time that holds only times of day needs a date too.
        let is_clock = matches!(whole[..], [only] if glance(table, only, FIRST_ROWS)?.is_clock);
        if whole.is_empty() && parts.iter().all(|own| own.0 >= TimePart::Hour) || is_clock {
            let found = dated(table, &open)?;
            clock = if is_clock && !found.is_empty() { vec![(TimePart::Hour, whole[0])] } else { clock };
            whole = if found.is_empty() { whole } else { found };
        }
    }
    let mut date =
        match (&whole[..], [TimePart::Year, TimePart::Month, TimePart::Day, TimePart::DayOfYear].map(find)) {
            (&[column], _) => {
                let seen = glance(table, column, FIRST_ROWS)?;
                if seen.has_clock
                    || seen.is_number && seen.largest < 1e7
                    || !table.units[column].is_empty() && seen.is_number
                {
                    clock.clear();
                } else if clock.is_empty() {
                    clock.extend(
                        clock_beside(table, column, &open, &places)?.map(|own| (TimePart::Hour, own)),
                    );
                }
                vec![(TimePart::Whole, column)]
            }
            ([_, _, ..], _) => {
                return table
                    .find(Role::Time, reader)
                    .map(|found| found.map(|column| (TimePart::Whole, column)).into_iter().collect());
            }
            _ if reader.time.is_some() => {
                return table.require(Role::Time, reader).map(|column| vec![(TimePart::Whole, column)]);
            }
            (_, [Some(year), Some(month), Some(day), _]) => vec![year, month, day],
            (_, [Some(year), _, _, Some(day)] | [Some(year), None, Some(day), None]) => {
                vec![year, (TimePart::DayOfYear, day.1)]
            }
            (_, [Some(year), Some(month), None, None]) => return Ok(vec![year, month]),
            (
                _,
                [Some(only), None, None, None]
                | [None, Some(only), None, None]
                | [None, None, Some(only), None]
                | [None, None, None, Some(only)],
            ) => {
                return Ok(vec![(TimePart::Whole, only.1)]);
            }
            _ => return Ok(Vec::new()),
        };
    date.extend(clock);
    Ok(date)
}
