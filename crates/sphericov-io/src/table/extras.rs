//! The columns beside the place, the time and the value, which may show that the rows are of different things.

use std::collections::{HashMap, HashSet};
use std::hash::{Hash, Hasher};

use super::body::TableRow;
use super::cells::{angle, is_missing};
use super::rows::InputTable;
use crate::error::{listed, quoted};
use crate::roles::{is_identifier, is_index, is_vertical_name, plain_name};
use crate::{Reader, Result, profiles, units};

/// A column with more distinct entries than this is no category.
const MOST_CATEGORIES: usize = 200;
/// A report that is repeated once in so many rows is a correction, and shows no category.
const STRAY_REPEATS: usize = 50;
/// Names that mark a category however few rows there are.
const CATEGORIES: &str = "element variable parameter param pollutant species scenario experiment member model quantity datatype indicator";
/// Those that say what was measured, so that their entries are never one series. And those of a column of units.
const QUANTITIES: &str = "element variable parameter param pollutant quantity datatype indicator";
const UNITS: &str =
    "unit units uom unitofmeasure unitsofmeasure unitofmeasurement measurementunit einheit unité unidad";

pub(super) struct Extras<'a> {
    table: &'a InputTable,
    conditions: Vec<(usize, &'a str)>,
    /// The columns that name a station, and those that are pooled.
    identities: Vec<usize>,
    pooled: Vec<usize>,
    /// The columns that nothing explains.
    pub others: Vec<usize>,
    is_argo: bool,
}

/// A column of values with Argo's flags and adjusted values for it.
#[derive(Default)]
pub(super) struct Flagged {
    flags: Option<usize>,
    /// The data mode, the adjusted values and their flags.
    pub adjusted: Option<(usize, usize, Option<usize>)>,
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = std::hash::DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Whether a cell is the text or number that `--where` asks for, or one of several between commas.
pub(crate) fn matches(cell: &str, wanted: &str) -> bool {
    let is = |wanted: &str| {
        cell == wanted
            || cell.to_lowercase() == wanted.to_lowercase()
            || angle(cell, "").zip(angle(wanted, "")).is_some_and(|(a, b)| a == b)
    };
    is(wanted) || wanted.contains(',') && wanted.split(',').map(str::trim).any(is)
}

fn is_good(row: &TableRow, flags: Option<usize>) -> bool {
    // pandas writes a flag that it read from NetCDF as b'1'.
    flags.is_none_or(|column| {
        row.cell(column).trim_start_matches(['b', '\'']).bytes().next().is_some_and(profiles::is_good_flag)
    })
}

impl Flagged {
    /// Whether a row's value is the adjusted one.
    pub fn is_adjusted(&self, row: &TableRow) -> bool {
        self.adjusted.is_some_and(|(mode, ..)| row.cell(mode).contains(['A', 'D']))
    }

    pub fn is_good(&self, row: &TableRow) -> bool {
        is_good(
            row,
            self.adjusted.filter(|_| self.is_adjusted(row)).and_then(|adjusted| adjusted.2).or(self.flags),
        )
    }
}

impl<'a> Extras<'a> {
    pub fn new(table: &'a InputTable, reader: &'a Reader, taken: &[usize]) -> Result<Self> {
        // What only the model's data needed may be absent here.
        let find = |name: &str, option: &str, own: bool| {
            table.column(name, option).map(Some).or_else(|error| if own { Err(error) } else { Ok(None) })
        };
        let mut extras = Self {
            table,
            conditions: Vec::new(),
            identities: Vec::new(),
            pooled: Vec::new(),
            others: Vec::new(),
            is_argo: false,
        };
        for (name, wanted) in reader.conditions() {
            extras.conditions.extend(
                find(name, "--where", !reader.conditions.is_empty())?.map(|column| (column, wanted.as_str())),
            );
        }
        for name in reader.pooled() {
            extras.pooled.extend(find(name, "--pool", !reader.pooled.is_empty())?);
        }
        for (column, name) in table.header.iter().enumerate() {
            let explained = taken.contains(&column)
                || extras.pooled.contains(&column)
                || extras.conditions.iter().any(|condition| condition.0 == column);
            if !explained && !is_index(name, column) {
                extras.identities.extend(is_identifier(name).then_some(column));
                extras.others.push(column);
            }
        }
        extras.is_argo =
            ["platformnumber", "positionqc", "cyclenumber", "datamode", "juldqc", "presqc", "tempadjustedqc"]
                .iter()
                .any(|name| table.named(name).is_some());
        Ok(extras)
    }

    pub fn is_argo(&self) -> bool {
        self.is_argo
    }

    pub fn is_wanted(&self, row: &TableRow) -> bool {
        self.conditions.iter().all(|&(column, wanted)| matches(row.cell(column), wanted))
    }

    /// The same for rows that agree in station and pooled columns, in any order of columns.
    pub fn identity(&self, row: &TableRow) -> u32 {
        self.identities
            .iter()
            .chain(&self.pooled)
            .fold(0, |sum: u32, &column| sum.wrapping_add(hash(row.cell(column)) as u32))
    }

    pub fn flagged(&self, column: usize) -> Flagged {
        let name = plain_name(&self.table.header[column]);
        let beside = |suffix: &str| self.table.named(&format!("{name}{suffix}")).filter(|_| self.is_argo);
        let adjusted = beside("datamode").or(self.table.named("datamode")).zip(beside("adjusted"));
        Flagged {
            flags: beside("qc"),
            adjusted: adjusted.map(|(mode, values)| (mode, values, beside("adjustedqc"))),
        }
    }

    /// Argo's flags of the place and the time.
    pub fn position_flags(&self) -> Vec<Flagged> {
        let flags =
            ["positionqc", "timeqc", "juldqc"].map(|name| self.table.named(name).filter(|_| self.is_argo));
        flags.into_iter().flatten().map(|column| Flagged { flags: Some(column), adjusted: None }).collect()
    }

    /// Each of some columns' distinct entries among the wanted rows, up to just over the most that a category has.
    fn entries(&self, columns: &[usize]) -> Result<Vec<Vec<String>>> {
        let mut sets = vec![HashSet::<String>::new(); columns.len()];
        if !columns.is_empty() {
            self.table.for_each(|row| {
                for (set, &column) in sets.iter_mut().zip(columns).filter(|_| self.is_wanted(row)) {
                    if set.len() <= MOST_CATEGORIES
                        && !is_missing(row.cell(column))
                        && !set.contains(row.cell(column))
                    {
                        set.insert(row.cell(column).to_owned());
                    }
                }
                Ok(())
            })?;
        }
        let sorted = |set: HashSet<String>| {
            let mut entries: Vec<String> = set.into_iter().collect();
            entries.sort_by(|a, b| {
                angle(a, "").partial_cmp(&angle(b, "")).unwrap_or(std::cmp::Ordering::Equal).then(a.cmp(b))
            });
            entries
        };
        Ok(sets.into_iter().map(sorted).collect())
    }

    /// The column of depths, pressures or levels to interpolate in. One that varies is refused without a level.
    pub fn vertical(&self, reader: &Reader, keys: &[usize]) -> Result<Option<usize>> {
        let mut columns: Vec<usize> = self
            .others
            .iter()
            .copied()
            .filter(|&column| is_vertical_name(&self.table.header[column]))
            .collect();
        // Floats measure pressure, and their depth is derived from it.
        columns.sort_by_key(|&column| {
            self.is_argo != plain_name(&self.table.header[column]).starts_with("pres")
        });
        for (&column, entries) in columns.iter().zip(self.entries(&columns)?) {
            let name = &self.table.header[column];
            let numbers = || entries.iter().filter_map(|entry| angle(entry, ""));
            let is_barometer = plain_name(name).starts_with("pres")
                && !self.is_argo
                && !self.table.units[column].to_lowercase().starts_with('d')
                && [1.0, 0.1, 100.0]
                    .iter()
                    .any(|unit| numbers().all(|x| (500.0..1100.0).contains(&(x / unit))));
            if reader.chosen_level().is_some() && numbers().next().is_some() {
                return Ok(Some(column));
            } else if entries.len() > 1 && (!is_barometer || self.splits(&[column], keys)?[0]) {
                let first = &entries[0];
                let bare = quoted(name);
                return Err(self.table.header_fault(format!(
                    "the rows are at different levels of {bare}, from {first} to {}; choose one with --level {first} or --where {}, or use them all with --pool {bare}",
                    entries[entries.len() - 1],
                    quoted(&format!("{name}={first}")),
                )));
            }
        }
        Ok(None)
    }

    fn choice(&self, column: usize, fault: &str, entries: &[String]) -> crate::Error {
        let name = &self.table.header[column];
        self.table.header_fault(format!(
            "{} {fault}, with the entries {}; choose one with --where {}, or use them all with --pool {}",
            quoted(name),
            listed(entries.iter().map(String::as_str)),
            quoted(&format!("{name}={}", entries[0])),
            quoted(name),
        ))
    }

    /// The units of a column of values. Fails if another column says that its rows are of different quantities or units.
    pub fn units(&self, value: usize) -> Result<String> {
        let (header, own) = (&self.table.header, plain_name(&self.table.header[value]));
        let is_units = |column: &usize| {
            let name = plain_name(&header[*column]);
            UNITS.split(' ').any(|word| name == word || name.strip_prefix(&own) == Some(word))
        };
        let is_quantity = |column: &usize| {
            let name = plain_name(&header[*column]);
            QUANTITIES
                .split(' ')
                .filter_map(|word| name.strip_prefix(word))
                .any(|rest| ["", "name", "code", "id"].contains(&rest))
        };
        let chosen = self.conditions.iter().map(|own| own.0).filter(is_units);
        let columns = Vec::from_iter(
            self.others
                .iter()
                .copied()
                .filter(is_quantity)
                .chain(self.others.iter().copied().filter(is_units))
                .chain(chosen),
        );
        let mut found = self.table.units[value].clone();
        for (column, entries) in columns.iter().zip(self.entries(&columns)?).filter(|own| !own.1.is_empty()) {
            let is_alike = |other: &String| {
                other.eq_ignore_ascii_case(&entries[0])
                    || is_units(column)
                        && units::conversion((other, None), (&entries[0], None)) == Some([1.0, 0.0])
            };
            if !entries.iter().all(is_alike) {
                return Err(self.choice(
                    *column,
                    if is_units(column) {
                        "gives the values different units"
                    } else {
                        "tells apart different quantities"
                    },
                    &entries,
                ));
            } else if is_units(column) && found.is_empty() {
                found.clone_from(&entries[0]);
            }
        }
        Ok(found)
    }

    pub fn has_identities(&self) -> bool {
        !self.identities.is_empty()
    }

    /// Whether each column tells apart most of the rows that agree in all the `keys`, unless those are only strays.
    fn splits(&self, columns: &[usize], keys: &[usize]) -> Result<Vec<bool>> {
        let mut groups: HashMap<u64, usize> = HashMap::new();
        let mut firsts: Vec<u32> = Vec::new();
        let (mut repeats, mut rows) = (0, 0);
        let mut differing = vec![0; columns.len()];
        self.table.for_each(|row| {
            if self.is_wanted(row) {
                let key = keys.iter().fold(u64::from(self.identity(row)), |key, &column| {
                    hash((key, row.number(column).map_or_else(|| hash(row.cell(column)), f64::to_bits)))
                });
                let own = columns.iter().map(|&column| hash(row.cell(column)) as u32);
                rows += 1;
                match *groups.entry(key).or_insert(firsts.len()) {
                    first if first == firsts.len() => firsts.extend(own),
                    first => {
                        repeats += 1;
                        differing
                            .iter_mut()
                            .zip(own.zip(&firsts[first..]))
                            .for_each(|(count, (own, first))| *count += usize::from(own != *first));
                    }
                }
            }
            Ok(())
        })?;
        Ok(differing
            .into_iter()
            .map(|count| count > 0 && 3 * count >= repeats && STRAY_REPEATS * count > rows)
            .collect())
    }

    /// Fails if a category tells apart rows that agree in the `keys`: the place, the time and any level.
    pub fn check_categories(&self, keys: &[usize], rows: usize) -> Result<()> {
        let is_flag = |name: &str| name.ends_with("qc") || name.contains("flag") || name.contains("quality");
        let is_open = |column: &usize| {
            !keys.contains(column)
                && !self.identities.contains(column)
                && !is_flag(&plain_name(&self.table.header[*column]))
        };
        let columns: Vec<usize> = self.others.iter().copied().filter(is_open).collect();
        let is_category = |(column, entries): &(usize, Vec<String>)| {
            let is_named =
                CATEGORIES.split(' ').any(|word| plain_name(&self.table.header[*column]).starts_with(word));
            let is_measured = entries.iter().any(|entry| angle(entry, "").is_some_and(|x| x.fract() != 0.0))
                && entries.len() > 12;
            (2..=MOST_CATEGORIES).contains(&entries.len())
                && (is_named || !is_measured && 2 * entries.len() <= rows)
        };
        let mut categories: Vec<(usize, Vec<String>)> =
            columns.iter().copied().zip(self.entries(&columns)?).filter(is_category).collect();
        if categories.is_empty() {
            return Ok(());
        }
        categories.sort_by_key(|(column, _)| {
            !CATEGORIES.split(' ').any(|word| plain_name(&self.table.header[*column]).starts_with(word))
        });
        let splits = self.splits(&categories.iter().map(|category| category.0).collect::<Vec<_>>(), keys)?;
        let Some(((column, entries), _)) = categories.iter().zip(splits).find(|(_, splits)| *splits) else {
            return Ok(());
        };
        Err(self.choice(*column, "tells apart rows for one place and time", entries))
    }

    /// Fails unless the table can be one map: no column that is not explained could be a time or a label.
    pub fn check_single_map(&self, value: usize, rows: usize) -> Result<()> {
        let open: Vec<usize> = self
            .others
            .iter()
            .copied()
            .filter(|column| *column != value && !self.identities.contains(column))
            .collect();
        let could_label = |(_, entries): &(usize, Vec<String>)| {
            let is_date = |entry: &String| {
                angle(entry, "").is_none() && entry.chars().filter(char::is_ascii_digit).count() >= 4
            };
            entries.len() > 1
                && (2 * entries.len() <= rows && entries.len() <= MOST_CATEGORIES
                    || entries.iter().all(is_date))
        };
        let suspect = open.iter().copied().zip(self.entries(&open)?).find(could_label);
        if suspect.is_none() && rows >= 3 {
            return Ok(());
        }
        let cure = suspect.map_or(String::new(), |(column, _)| {
            format!(", or read the table as one map with --pool {}", quoted(&self.table.header[column]))
        });
        Err(self.table.header_fault(format!(
            "no column among {} says which field a row is of; name one with --replicate or --time{cure}",
            self.table.names()
        )))
    }
}
