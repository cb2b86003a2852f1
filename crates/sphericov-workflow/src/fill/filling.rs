//! Data with the model that fills them.

use std::collections::HashMap;
use std::path::Path;

use sphericov_io::internal::{FilledFile, Record, Sheet};
use sphericov_io::{Input, Model, Output, Reader};
use sphericov_predict::Draws;

use super::columns::{assemble, faults};
use super::cover::Cover;
use super::grid::{Maps, Observed};
use super::options::{FillOptions, FillWith};
use super::preview::Gatherer;
use super::stations;
use crate::error::require;
use crate::predict::{self, COLUMNS};
use crate::suspects::{Sample, Suspects};
use crate::{Result, Session};

/// Data that are ready to be filled. A grid is read, filled and written step by step when it is saved.
///
/// ```no_run
/// let session = sphericov_workflow::Session::default();
/// let filling = session.fill(&session.reader(), &["cloudy.nc".into()], &Default::default())?;
/// let model = filling.save("filled.nc", "filled by my program")?;
/// # Ok::<(), sphericov_workflow::Error>(())
/// ```
#[derive(Debug)]
pub struct Filling {
    session: Session,
    model: Model,
    source: Source,
    draws: usize,
    seed: u64,
    fill_with: FillWith,
}

#[derive(Debug)]
enum Source {
    Maps(Box<Maps>),
    Sheet(Box<Sheet>),
}

impl Session {
    /// Reads a grid or a table, and fits the model that will fill it. [`Filling`] has an example.
    ///
    /// # Errors
    /// If the data or the mask cannot be read or do not suit a given model, or as [`Session::fit`].
    pub fn fill(&self, reader: &Reader, inputs: &[Input], options: &FillOptions) -> Result<Filling> {
        self.progress("reading", 0.0)?;
        let reader =
            options.model.iter().fold(reader.clone(), |reader, model| reader.like(model.description()));
        let source = match reader.read_record(inputs)? {
            Some(record) => {
                let observed = Observed::new(self, &record)?;
                Source::Maps(Maps::new(self, &reader, record, options.mask.as_ref(), observed)?.into())
            }
            None => {
                require(
                    options.mask.iter().all(|mask| Cover::of_coasts(mask).is_some()),
                    "these data are a table, so --mask can only be ocean or land",
                )?;
                let sheet = reader.read_sheet(inputs)?;
                self.announce(&sheet.data);
                Source::Sheet(sheet.into())
            }
        };
        // The fill itself meets every suspect, and warns of them.
        let fit = |data: &sphericov_io::Dataset| {
            let barrier = match &source {
                Source::Maps(maps) => maps.barrier.clone(),
                Source::Sheet(sheet) => options
                    .mask
                    .as_ref()
                    .and_then(Cover::of_coasts)
                    .and_then(|cover| cover.barrier(&sheet.places)),
            };
            Result::Ok(
                self.fit_and_judge(data, &crate::FitOptions { barrier, ..self.settle(data, &options.fit) })?
                    .0,
            )
        };
        let model = match (&options.model, &source) {
            (Some(model), _) => model.clone(),
            (None, Source::Maps(maps)) => fit(&maps.training(self)?)?,
            (None, Source::Sheet(sheet)) => fit(&sheet.data)?,
        };
        self.filling(source, model, options)
    }

    /// The same for a record that others have read through, and will fit unless the options have a model.
    #[doc(hidden)]
    pub fn fill_observed(
        &self,
        reader: &Reader,
        record: Record,
        observed: Observed,
        options: &FillOptions,
        fit: impl FnOnce() -> Result<Model>,
    ) -> Result<Filling> {
        let maps = Maps::new(self, reader, record, options.mask.as_ref(), observed)?;
        self.filling(Source::Maps(maps.into()), options.model.clone().map_or_else(fit, Ok)?, options)
    }

    fn filling(&self, source: Source, model: Model, options: &FillOptions) -> Result<Filling> {
        let keys = match &source {
            Source::Maps(maps) => &maps.record.keys,
            Source::Sheet(sheet) => sheet.data.keys(),
        };
        predict::check_steps(&model, keys)?;
        let mut steps: Vec<i64> = match &source {
            Source::Maps(maps) => maps.order.iter().map(|&step| maps.record.steps[step].key).collect(),
            Source::Sheet(sheet) => sheet.rows.iter().map(|row| row.key).collect(),
        };
        steps.dedup();
        let predictor = predict::predictor(&model)?;
        self.warn_of_unseen_seasons(predictor, keys, steps.into_iter());
        let model = if options.fit.keep_outliers {
            model.clone().with_predictor(predictor.clone().trusting())
        } else {
            model
        };
        Ok(Filling {
            session: self.clone(),
            model,
            source,
            draws: options.draws,
            seed: options.fit.seed,
            fill_with: options.fill_with,
        })
    }
}

impl Filling {
    /// Which column of results is the flag of filled values. The data's own column is the first.
    #[doc(hidden)]
    pub const FLAG: usize = COLUMNS.len() + 1;

    /// The model that fills.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The record and whether each cell is filled, unless the data are a table.
    #[doc(hidden)]
    pub fn record(&self) -> Option<(&Record, &[bool])> {
        if let Source::Maps(maps) = &self.source { Some((&maps.record, &maps.wanted)) } else { None }
    }

    /// The samples in each step of a record.
    #[doc(hidden)]
    pub fn counts(&self) -> &[usize] {
        if let Source::Maps(maps) = &self.source { &maps.counts } else { &[] }
    }

    /// The completed table, unless the data are a record.
    #[doc(hidden)]
    pub fn sheet(&self) -> Option<&Sheet> {
        if let Source::Sheet(sheet) = &self.source { Some(sheet) } else { None }
    }

    /// The name and description of each column of results.
    #[doc(hidden)]
    pub fn names(&self) -> Vec<(String, String)> {
        let own = self
            .record()
            .map(|record| record.0.name())
            .or(self.sheet().map(Sheet::value_name))
            .unwrap_or_default();
        let words = [
            "prediction of the field, without noise",
            "standard deviation of the field about the prediction",
            "standard deviation of a new sample about the prediction",
            "lower end of a 95% interval for a new sample",
            "upper end of a 95% interval for a new sample",
        ];
        let mut names: Vec<(String, &str)> = predict::names(self.draws)
            .zip(words.into_iter().chain(std::iter::repeat("conditional simulation of the field")))
            .collect();
        names
            .insert(COLUMNS.len(), ("filled".to_owned(), "whether the value was a gap that has been filled"));
        names.extend([
            ("suspect".to_owned(), "whether the sample is taken for a gross error or a stuck sensor"),
            (
                "residual".to_owned(),
                "departure of the sample from what the others imply, in standard deviations",
            ),
        ]);
        // The data's own name wins over one of ours.
        let ours = names.into_iter().map(|(name, words)| {
            (if name == own { format!("sphericov_{name}") } else { name }, words.to_owned())
        });
        std::iter::once((own.to_owned(), String::new())).chain(ours).collect()
    }

    fn draws(&self) -> Option<Draws> {
        (self.draws > 0).then(|| Draws::new(self.draws, self.seed))
    }

    /// Hands on the columns of some steps of a record, each with its index.
    #[doc(hidden)]
    pub fn for_steps(&self, steps: &[usize], mut take: impl FnMut(usize, Vec<Vec<f64>>)) -> Result<()> {
        let Source::Maps(maps) = &self.source else { return require(false, "a table has no steps of maps") };
        maps.for_each(&self.session, &self.model, self.draws(), Some(steps), |step, values, columns| {
            take(step, assemble(values, columns, self.fill_with));
            Ok(())
        })
    }

    /// Hands on the columns of each step of a record with its index, or those of a whole table. Returns the model
    /// with a preview for its report.
    #[doc(hidden)]
    pub fn for_each(&self, mut take: impl FnMut(usize, Vec<Vec<f64>>) -> Result<()>) -> Result<Model> {
        let (mut gaps, mut suspects) = (0, Suspects::default());
        let mut pass = |step: usize, columns: Vec<Vec<f64>>| {
            gaps += columns[Self::FLAG].iter().filter(|&&flag| flag > 0.0).count();
            take(step, columns)
        };
        let preview = match &self.source {
            Source::Maps(maps) => {
                let Maps { record, wanted, order, .. } = &**maps;
                let mut gatherer = Gatherer::new(
                    &record.keys,
                    record.cells.points(),
                    (0..wanted.len()).filter(|&cell| wanted[cell]),
                    order.len(),
                );
                maps.for_each(&self.session, &self.model, self.draws(), None, |step, values, columns| {
                    let key = record.steps[step].key;
                    for (cell, fault) in faults(&columns) {
                        let sample =
                            Sample { key, place: record.cells.points()[cell].to_vec(), value: values[cell] };
                        gatherer.suspect(&sample, columns[0][cell], columns[columns.len() - 1][cell]);
                        suspects.add(sample, fault);
                    }
                    gatherer.push(key, &values, &columns, Some);
                    pass(step, assemble(values, columns, self.fill_with))
                })?;
                suspects.warn(&self.session, &|own| record.keys.whereabouts(own.key, &own.place));
                Some(gatherer.finish())
            }
            Source::Sheet(sheet) => {
                let (values, columns) =
                    stations::predict(&self.session, &self.model, sheet, self.draws, self.seed)?;
                let rows: Vec<usize> = (0..sheet.rows.len()).collect();
                let steps: Vec<&[usize]> =
                    rows.chunk_by(|&a, &b| sheet.rows[a].key == sheet.rows[b].key).collect();
                let mut gatherer =
                    Gatherer::new(sheet.data.keys(), &sheet.places, 0..sheet.places.len(), steps.len());
                for (row, fault) in faults(&columns) {
                    let (key, place) = (sheet.rows[row].key, sheet.places[sheet.rows[row].place].to_vec());
                    let sample = Sample { key, place, value: values[row] };
                    gatherer.suspect(&sample, columns[0][row], columns[columns.len() - 1][row]);
                    suspects.add(sample, fault);
                }
                suspects.warn(&self.session, &|own| sheet.data.origin(own.key, &own.place, own.value));
                for step in steps {
                    let rows: HashMap<usize, usize> =
                        step.iter().map(|&row| (sheet.rows[row].place, row)).collect();
                    gatherer
                        .push(sheet.rows[step[0]].key, &values, &columns, |place| rows.get(&place).copied());
                }
                pass(0, assemble(values, columns, self.fill_with))?;
                // Scattered places have no maps or series to show.
                (sheet.rows.len() >= 2 * sheet.places.len()).then(|| gatherer.finish())
            }
        };
        self.session.note(format_args!("filled {gaps} gaps"));
        Ok(preview.into_iter().fold(self.model.clone(), Model::with_preview))
    }

    /// Writes the filled data as NetCDF or CSV, whole or not at all; `-` is not special. A grid gets a line for its
    /// history. Returns the model, with some filled steps for its report.
    ///
    /// # Errors
    /// If the name has an unknown ending, or the data cannot be read or written.
    pub fn save(&self, path: impl AsRef<Path>, history: &str) -> Result<Model> {
        let path = path.as_ref();
        let is_netcdf = FilledFile::is_netcdf(path)?;
        let names = self.names();
        match &self.source {
            Source::Maps(maps) => {
                let mut file = FilledFile::new(&maps.record, path, &names)?;
                let model = self.for_each(|step, columns| Ok(file.push(step, &columns)?))?;
                self.session.progress("writing", 0.0)?;
                if is_netcdf {
                    file.save(history, self.session.memory)?
                } else {
                    file.save_table()?
                }
                Ok(model)
            }
            Source::Sheet(sheet) => {
                self.session.check_room(&Output::for_rows(sheet.rows.len()), names.len())?;
                let mut columns = Vec::new();
                let model = self.for_each(|_, found| {
                    columns = found;
                    Ok(())
                })?;
                let query = sheet.query(&columns[0])?;
                let mut output = Output::for_query(&query);
                // In CSV the values keep their column. In NetCDF they are a variable with units, like the rest.
                for ((name, _), values) in names.iter().zip(columns).skip(usize::from(!is_netcdf)) {
                    output.push(
                        name,
                        if ["filled", "suspect", "residual"].contains(&&**name) { "" } else { &sheet.units },
                        values,
                    )?;
                }
                output.save(path)?;
                Ok(model)
            }
        }
    }
}
