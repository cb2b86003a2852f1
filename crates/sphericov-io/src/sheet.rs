//! A table of stations, completed with a row for every station and step.

mod completed;
mod stations;

use std::collections::{BTreeMap, HashMap};

use sphere_core::{Point, Points};
use sphericov::Detail;

use crate::netcdf::argo;
use crate::netcdf::cube::Cube;
use crate::netcdf::listing::{Carried, Listing};
use crate::observations::Observations;
use crate::output::form::kept_as;
use crate::read::OpenedInput;
use crate::table::body::Column;
use crate::table::fields::{FieldColumns, TimePart};
use crate::table::rows::InputTable;
use crate::table::samples::{Used, read_rows};
use crate::time::Tag;
use crate::{Dataset, Error, Input, Reader, Result, units};

/// One row of the completed table.
#[derive(Debug, Clone)]
pub struct SheetRow {
    /// The key of its field, and its time within that step.
    pub key: i64,
    /// From 0 to 1.
    pub time: f64,
    /// The same by its own stamp, even if the steps have one time each.
    stamp: f64,
    /// Its place among [`Sheet::places`].
    pub place: usize,
    /// Its value, or NaN in a gap.
    pub value: f64,
    /// Its number for each of [`Sheet::details`].
    pub details: Vec<f64>,
    /// The input's row that it is, or else the one of its station that it copies what is constant from.
    pub source: usize,
    /// Whether it is that row itself.
    pub is_own: bool,
    /// A row of the input with the same step, if there is one.
    pub same_step: Option<usize>,
}

/// A table with its samples.
#[derive(Debug)]
pub struct Sheet {
    /// The samples.
    pub data: Dataset,
    /// The distinct places, observed or not.
    pub places: Points,
    /// By field, then in the order of the input, then the rows that were added.
    pub rows: Vec<SheetRow>,
    /// The input's rows that have no place or no time, each with its value.
    pub unplaced: Vec<(usize, f64)>,
    /// What the rows have beside their values.
    pub details: Vec<Detail>,
    /// Whether each column is the same in all the rows of each station.
    pub constant: Vec<bool>,
    /// Whether it has all that the input says of each row.
    pub has_other_columns: bool,
    /// The units of the table's values.
    pub units: String,
    header: Vec<String>,
    /// The input's rows, as the index of each cell among its column's distinct texts, and the line of each.
    columns: Vec<(Vec<u32>, Vec<String>)>,
    lines: Vec<usize>,
    used: Used,
    parts: Vec<TimePart>,
    time_units: String,
    /// For each step that the input has, its first row and that row's time.
    steps: BTreeMap<i64, (usize, Tag)>,
    /// The key and the time of each row that added ones take their own time within a step from.
    habits: HashMap<usize, (i64, Tag)>,
    /// Why the rows that were added may not be wanted.
    doubt: Option<String>,
    /// Whether the input had a column for each station or time, so that these rows are not its own.
    pub is_melted: bool,
}

/// The samples as columns of their own, for inputs whose rows are not their samples.
fn plain(data: &Dataset) -> Listing {
    let samples = data.samples();
    let codes = samples.fields().zip(0..).flat_map(|(field, code)| field.rows().map(move |_| code)).collect();
    let places: Vec<Point> = samples
        .fields()
        .flat_map(|field| field.place_indices())
        .flat_map(|&place| Point::from_vector(&samples.places()[place as usize]))
        .collect();
    let angles = |angle: fn(Point) -> f64| {
        Column::Numbers(
            places.iter().map(|&place| (angle(place) * 1e10).round() / 1e10).collect(),
            "degrees".into(),
        )
    };
    let labels =
        Column::Labels(codes, samples.fields().map(|field| data.keys().label(field.key())).collect());
    let mut columns = vec![
        labels,
        angles(Point::lat),
        angles(Point::lon),
        Column::Numbers(samples.values().to_vec(), data.description().units().into()),
    ];
    for name in data.description().covariates() {
        columns.push(Column::Numbers(
            samples.detail(&Detail::Covariate(name.clone())).unwrap_or_default().to_vec(),
            String::new(),
        ));
    }
    Listing { columns, others: Vec::new() }
}

impl Reader {
    /// Reads the inputs as one table of stations. They keep their other columns if all are tables with one header.
    #[doc(hidden)]
    pub fn read_sheet(&self, inputs: &[Input]) -> Result<Sheet> {
        let opened = inputs.iter().map(|input| self.open_samples(input)).collect::<Result<Vec<_>>>()?;
        let tables: Vec<&InputTable> = opened
            .iter()
            .filter_map(|opened| if let OpenedInput::Table(table) = opened { Some(table) } else { None })
            .collect();
        let alike = tables.len() == opened.len()
            && tables
                .iter()
                .all(|table| (&table.header, &table.units) == (&tables[0].header, &tables[0].units));
        if let Some(sheet) = alike
            .then(|| Sheet::new(&tables, self, Vec::new()))
            .transpose()?
            .filter(|sheet| sheet.used.by_row)
        {
            return Ok(sheet);
        }
        let mut seen = Observations::new(self);
        opened.iter().try_for_each(|opened| opened.read(self, &mut seen))?;
        let mut data = seen.finish()?;
        let mut like = data.description().clone();
        (like.level, like.error, like.conditions, like.pooled) = Default::default();
        let reader = Reader::default()
            .like(&like)
            .on_steps(data.keys())
            .value(like.value_name())
            .keep_duplicates(true)
            .memory(self.room());
        let listing = match &opened[..] {
            [OpenedInput::Arrays(file)] if !argo::is_argo(file) => Cube::new(file.clone())?.listing()?,
            _ => None,
        };
        let (has_other_columns, Listing { columns, others }) =
            (listing.is_some(), listing.unwrap_or_else(|| plain(&data)));
        let names = [data.keys().column_name(), "lat", "lon", like.value_name()].map(String::from);
        let table =
            InputTable::of_columns("the samples", &[&names[..], like.covariates()].concat(), columns.into())?;
        let sheet = Sheet::new(&[&table], &reader, others)?;
        data.description.warnings.extend(sheet.doubt.clone());
        Ok(Sheet { data, lines: Vec::new(), has_other_columns, ..sheet })
    }
}

impl Sheet {
    fn new(tables: &[&InputTable], reader: &Reader, others: Vec<Carried>) -> Result<Self> {
        let first = *tables.first().ok_or(Error::Setting("there is no input".into()))?;
        let mut seen = Observations::new(reader);
        let mut columns = vec![(Vec::new(), HashMap::<String, u32>::new()); first.header.len()];
        let mut places = Vec::new();
        let mut numbers = HashMap::new();
        let mut rows = Vec::new();
        let mut tags = Vec::new();
        let (mut lines, mut unplaced, mut steps) = (Vec::new(), Vec::new(), BTreeMap::new());
        let mut used = None;
        for table in tables {
            let offset = seen.tags.len();
            used = Some(read_rows(table, reader, &mut seen, |row, reading| {
                for (column, (codes, texts)) in columns.iter_mut().enumerate() {
                    let next = texts.len() as u32;
                    codes.push(
                        texts
                            .get(row.cell(column))
                            .copied()
                            .unwrap_or_else(|| *texts.entry(row.cell(column).to_owned()).or_insert(next)),
                    );
                }
                lines.push(row.line);
                let Some((point, tag)) = reading.place.zip(reading.tag) else {
                    return unplaced.push((lines.len() - 1, reading.value));
                };
                let place = *numbers
                    .entry([0, 1, 2].map(|axis| point.as_ref()[axis].to_bits()))
                    .or_insert(places.len());
                places.extend((place == places.len()).then_some(point));
                tags.push((offset + tag as usize, reading.identity));
                rows.push(SheetRow {
                    key: 0,
                    time: 0.5,
                    place,
                    value: reading.value,
                    details: reading.details.to_vec(),
                    source: lines.len() - 1,
                    stamp: 0.0,
                    is_own: true,
                    same_step: None,
                });
            })?);
        }
        let all_tags = seen.tags.clone();
        let mut data = seen.finish()?;
        for (row, (tag, _)) in rows.iter_mut().zip(&tags) {
            row.key = data.keys.of_tag(&all_tags[*tag]).map_err(Error::Setting)?;
            row.stamp = data.keys.axis.fraction(&all_tags[*tag]);
            row.time = if data.description.timed { row.stamp } else { 0.5 };
            steps.entry(row.key).or_insert_with(|| (row.source, all_tags[*tag].clone()));
        }
        let texts = |known: HashMap<String, u32>| {
            known
                .into_iter()
                .map(|(text, code)| (code, text))
                .collect::<BTreeMap<_, _>>()
                .into_values()
                .collect()
        };
        let used = used.ok_or(Error::Setting("there is no input".into()))?;
        let mut sheet = Self {
            units: reader.units.clone().unwrap_or(used.units.clone()),
            details: data.description.details(),
            data,
            places: places.into_iter().collect(),
            rows,
            constant: Vec::new(),
            has_other_columns: true,
            habits: HashMap::new(),
            doubt: None,
            is_melted: first.is_melted,
            header: first.header.clone(),
            columns: columns.into_iter().map(|(codes, known)| (codes, texts(known))).collect(),
            lines,
            unplaced,
            steps,
            time_units: reader
                .time_units
                .clone()
                .or(used.field.first().map(|&own| first.units[own].clone()))
                .unwrap_or_default(),
            used,
            parts: FieldColumns::new(first, reader)?.map_or(Vec::new(), |field| field.parts),
        };
        for (name, (codes, texts)) in others {
            let mut firsts = HashMap::new();
            let codes =
                codes.into_iter().map(|code| *firsts.entry(&texts[code as usize]).or_insert(code)).collect();
            let is_taken = |name: &str| sheet.header.iter().any(|own| own == name);
            sheet.header.push(if is_taken(&name) { kept_as(&name, is_taken) } else { name });
            sheet.columns.push((codes, texts));
        }
        sheet.complete(
            &Vec::from_iter(tags.iter().map(|&(tag, identity)| (&all_tags[tag], identity))),
            reader,
        )?;
        Ok(sheet)
    }

    /// About the bytes that it takes.
    pub fn size_in_bytes(&self) -> usize {
        let of_column = |(codes, texts): &(Vec<u32>, Vec<String>)| {
            4 * codes.len() + texts.iter().map(|text| 48 + text.len()).sum::<usize>()
        };
        self.rows.capacity() * size_of::<SheetRow>()
            + self.rows.len() * (40 + 32 * self.details.len())
            + self.columns.iter().map(of_column).sum::<usize>()
    }

    /// The name of the value's column.
    pub fn value_name(&self) -> &str {
        &self.header[self.used.value]
    }

    /// The position in its input of a row that [`SheetRow::source`] names; nothing if the rows are not the input's.
    pub fn line(&self, source: usize) -> Option<usize> {
        self.lines.get(source).copied()
    }

    /// The factor and offset from some units to the table's.
    pub fn conversion_from(&self, units: &str) -> [f64; 2] {
        units::conversion((units, None), (&self.units, None)).unwrap_or([1.0, 0.0])
    }
}
