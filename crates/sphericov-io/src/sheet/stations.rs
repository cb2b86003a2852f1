//! Which of a table's rows are of one station, and the rows that its stations lack.

use std::collections::{BTreeMap, HashMap, HashSet};

use sphere_core::{EARTH_KM, Neighbours, Points, chord};

use super::{Sheet, SheetRow};
use crate::roles::plain_name;
use crate::time::Tag;
use crate::{Error, Reader, Result, limits};

/// A station stays for so many rows at each of its places, on average. Or else its places are a fix that wanders within
/// so many km, and within this share of the way to the next station.
const STAY: usize = 8;
const WANDERING: (f64, f64) = (3.0, 0.25);
/// Adding over so many rows for each that was given is suspicious.
const SUSPICIOUS: usize = 4;

/// The time and the identity of each row.
type Marks<'a> = [(&'a Tag, u32)];

/// Groups of positions, in the order of their first.
fn grouped<K: std::hash::Hash + Eq>(
    rows: impl Iterator<Item = usize>,
    key: impl Fn(usize) -> K,
) -> Vec<Vec<usize>> {
    let (mut groups, mut numbers) = (Vec::<Vec<usize>>::new(), HashMap::new());
    for row in rows {
        let number = *numbers.entry(key(row)).or_insert(groups.len());
        groups.resize(groups.len().max(number + 1), Vec::new());
        groups[number].push(row);
    }
    groups
}

impl Sheet {
    /// The rows of each station in order of time, and the number of ids that drift.
    fn stations(&self, marks: &Marks) -> (Vec<Vec<usize>>, usize) {
        let (all, place) = (0..self.rows.len(), |row: usize| self.rows[row].place);
        let mut ids = grouped(all.clone(), |row| marks[row].1);
        // Two stations may share a place. But an identifier that differs in nearly every row is not a station's.
        if ids.len() == 1
            || grouped(all.clone(), |row| (place(row), marks[row].1)).len() > 2 * self.places.len()
        {
            ids = grouped(all, place);
        }
        ids.iter_mut().for_each(|rows| rows.sort_by_key(|&row| (self.rows[row].key, marks[row].0)));
        let firsts: Points = self.places.select(ids.iter().map(|rows| place(rows[0])));
        let tree = std::cell::LazyCell::new(|| Neighbours::new(&firsts));
        let (mut stations, mut drifting) = (Vec::new(), 0);
        for (index, rows) in ids.into_iter().enumerate() {
            let moves = Vec::from_iter(rows.windows(2).filter(|pair| place(pair[0]) != place(pair[1])));
            let reach =
                rows.iter().map(|&row| chord(&self.places[place(row)], &firsts[index])).fold(0.0, f64::max);
            let is_fixed = || {
                let next =
                    tree.nearest(&firsts[index], 1, |other| chord(&firsts[other], &firsts[index]) > reach);
                reach * EARTH_KM <= WANDERING.0
                    && next.iter().all(|&other| reach <= WANDERING.1 * chord(&firsts[other], &firsts[index]))
            };
            // What is at several places at once is a network or an instrument's make, and not a station.
            if 2 * moves.iter().filter(|pair| marks[pair[0]].0 == marks[pair[1]].0).count() > moves.len() {
                stations.extend(grouped(rows.iter().copied(), place));
            } else if moves.is_empty() || STAY * (moves.len() + 1) <= rows.len() || is_fixed() {
                stations.push(rows);
            } else {
                drifting += 1;
            }
        }
        (stations, drifting)
    }

    /// Finds the columns that do not change while a station stays at a place.
    fn find_constant(&mut self, stations: &[Vec<usize>]) {
        let pairs = || {
            stations
                .iter()
                .flat_map(|rows| rows.windows(2))
                .map(|pair| [&self.rows[pair[0]], &self.rows[pair[1]]])
        };
        let is_constant =
            |codes: &[u32]| pairs().all(|[a, b]| a.place != b.place || codes[a.source] == codes[b.source]);
        let stays = pairs().filter(|[a, b]| a.place == b.place).count() * 2 >= pairs().count();
        let never_changes = |codes: &[u32]| pairs().all(|[a, b]| codes[a.source] == codes[b.source]);
        self.constant = self
            .columns
            .iter()
            .map(|own| if stays { is_constant(&own.0) } else { never_changes(&own.0) })
            .collect();
        self.used.place.iter().for_each(|&column| self.constant[column] = true);
        self.used.field.iter().chain([&self.used.value]).for_each(|&column| self.constant[column] = false);
    }

    /// A row that a station lacks, after the pattern of one that it has.
    fn added(&self, pattern: &SheetRow, key: i64, has_habit: bool) -> SheetRow {
        let same_step = self.steps.get(&key).map(|own| own.0).filter(|_| !has_habit);
        let time = if has_habit { pattern.time } else { 0.5 };
        let mut row = SheetRow { key, time, value: f64::NAN, is_own: false, same_step, ..pattern.clone() };
        let errors = usize::from(self.data.description.error.is_some());
        row.details[..errors].fill(0.0);
        // A covariate that changes at a station is not known in a row that was never there.
        for (number, name) in row.details[errors..].iter_mut().zip(self.data.description.covariates()) {
            let changes = self
                .header
                .iter()
                .zip(&self.constant)
                .any(|(own, constant)| plain_name(own) == plain_name(name) && !constant);
            *number = if changes { f64::NAN } else { *number };
        }
        row
    }

    /// Adds the missing rows, if there are stations: seen twice or more on average.
    pub(super) fn complete(&mut self, marks: &Marks, reader: &Reader) -> Result<()> {
        let ((stations, drifting), given) = (self.stations(marks), self.rows.len());
        self.find_constant(&stations);
        let present: HashSet<(usize, i64)> = stations
            .iter()
            .enumerate()
            .flat_map(|(index, rows)| rows.iter().map(move |&row| (index, row)))
            .map(|(index, row)| (index, self.rows[row].key))
            .collect();
        let ends =
            self.steps.first_key_value().zip(self.steps.last_key_value()).map(|ends| [*ends.0.0, *ends.1.0]);
        if let Some([first, last]) = ends.filter(|_| present.len() >= 2 * stations.len()) {
            let is_series = self.data.samples.is_series();
            let count = if is_series { last.abs_diff(first) as f64 + 1.0 } else { self.steps.len() as f64 }
                * stations.len() as f64;
            if count
                > (limits::OUTPUT_ROWS as f64)
                    .min(reader.room() as f64 / (250 + 8 * self.header.len()) as f64)
            {
                let doubts = self
                    .data
                    .description
                    .warnings
                    .iter()
                    .map(|words| format!("; {words}"))
                    .collect::<String>();
                return Err(Error::Setting(format!(
                    "a row for every station and step makes {count} rows, too many for the memory limit; raise --memory, or give a longer --period{doubts}"
                )));
            }
            let keys = if is_series {
                Vec::from_iter((first..=last).filter(|_| count > 0.0))
            } else {
                self.steps.keys().copied().collect()
            };
            let mut added = BTreeMap::<i64, Vec<SheetRow>>::new();
            for (index, rows) in stations.iter().enumerate() {
                for &key in keys.iter().filter(|&&key| !present.contains(&(index, key))) {
                    // Its latest row has where it then was, and when in a step it reports.
                    let latest =
                        rows[rows.partition_point(|&row| self.rows[row].key < key).saturating_sub(1)];
                    let (pattern, has_habit) =
                        (&self.rows[latest], self.data.description.timed && present.len() * 11 >= given * 10);
                    self.habits
                        .extend(has_habit.then(|| (pattern.source, (pattern.key, marks[latest].0.clone()))));
                    added.entry(key).or_default().push(self.added(pattern, key, has_habit));
                }
            }
            self.rows.extend(added.into_values().flatten());
        }
        let (added, description) = (self.rows.len() - given, &mut self.data.description);
        description.notes.extend((drifting > 0).then(|| format!("{drifting} of the ids drift from place to place, so they are not stations and get no new rows")));
        self.doubt = (added > SUSPICIOUS * given + 100).then(|| {
format!("a row for each of {} stations at every step adds {added} rows to the {given} that were given; if the steps are too short, give --period, and if the places move, add a column of ids", stations.len())
});
        description.warnings.extend(self.doubt.clone());
        self.rows.sort_by_key(|row| row.key);
        Ok(())
    }
}
