//! The output of a fill: its shape, whether it can be written, and the writing.

use std::path::Path;

use sphericov_io::internal::{FillForm, FilledFile, Heading, MapRecord, Quantity, Sheet};
use sphericov_io::{Grid, Model, Output, Query};

use super::filling::Filling;
use super::layers::{FillLayer, Unfitted};
use crate::error::require;
use crate::{Error, Result, Sites};

/// Each column of results with its heading and its units.
type HeadedColumns<'a> = Vec<(&'a Heading, &'a str, Vec<f64>)>;

impl Unfitted {
    fn records(&self) -> Vec<&MapRecord> {
        self.layers().iter().filter_map(FillLayer::record).collect()
    }

    /// Whether the output is the input's maps, and not a table or other places.
    pub fn gives_maps(&self) -> bool {
        self.options.places.is_none() && self.layers()[0].record().is_some()
    }

    /// What the output adds to the input, if that is maps.
    pub fn form(&self) -> FillForm {
        let layers = self
            .layers()
            .iter()
            .filter_map(|layer| Some((layer.record()?, &layer.headings[..], layer.level.is_some())));
        FillForm::new(&layers.collect::<Vec<_>>())
    }

    /// The bytes that tables take, with their results.
    pub(super) fn table_bytes(&self) -> usize {
        let bytes = |layer: &FillLayer| {
            let results = if self.writes_input() { 24 * (layer.headings.len() + 2) } else { 0 };
            layer.sheet().map_or(0, |sheet| {
                sheet.size_in_bytes().saturating_add(sheet.rows.len().saturating_mul(results))
            })
        };
        self.all.iter().map(bytes).fold(0, usize::saturating_add)
    }

    /// Fails if the filled maps could not be held in memory all at once.
    pub fn check_room(&self) -> Result<()> {
        let bytes = |layer: &FillLayer| {
            let cells =
                |record: &MapRecord| record.cells.layout().0.iter().map(|own| own.1).product::<usize>();
            layer
                .record()
                .map_or(0, |record| 8 * record.steps.len() * cells(record))
                .saturating_mul(layer.headings.len() + 2)
        };
        let needed =
            self.layers().iter().filter(|_| self.gives_maps()).map(bytes).fold(0, usize::saturating_add);
        let limit = self.session.memory;
        if needed <= limit { Ok(()) } else { Err(Error::Memory { needed, limit }) }
    }

    /// Fails now if the output could not be written to a file of this name.
    pub fn check_path(&self, path: &Path) -> Result<()> {
        // A grid about the data is not known until they are fitted, but any other shows what can be written.
        let around = self.is_elsewhere().then(|| Grid::region(1.0, [0.0, 2.0, 0.0, 2.0])).transpose()?;
        let output =
            self.sites.as_ref().map_or(around.map_or(Output::for_rows(0), Output::for_grid), Sites::output);
        if !self.gives_maps() {
            output.check_path(path)?;
        }
        require(
            !self.options.stack_draws || FilledFile::is_netcdf(path).unwrap_or(false),
            "--stack-draws needs an output that ends in .nc",
        )?;
        if !self.gives_maps() {
            return Ok(());
        }
        require(
            self.options.draws == 0 || !FilledFile::is_geotiff(path)?,
            "a GeoTIFF has no room for --draws; write .nc",
        )?;
        Ok(FilledFile::new(self.records(), &self.form(), path)?.check()?)
    }

    /// Whether the output is at other places than the input's.
    pub fn is_elsewhere(&self) -> bool {
        self.options.places.is_some()
    }
}

impl Filling {
    /// A completed table, and the results for its rows and then for those that have no place. The first model has a
    /// preview.
    #[doc(hidden)]
    pub fn table(&self) -> Result<(Query, HeadedColumns<'_>, Model)> {
        let layers = self.opened.layers();
        let sheets: Vec<&Sheet> = layers.iter().filter_map(FillLayer::sheet).collect();
        require(!sheets.is_empty(), "these data are maps, not a table")?;

        let mut all: Vec<Vec<Vec<f64>>> =
            layers.iter().map(|layer| vec![Vec::new(); layer.headings.len()]).collect();
        let model = self.for_each(|layer, _, columns| {
            all[layer].iter_mut().zip(columns).for_each(|(all, own)| all.extend(own));
            Ok(())
        })?;
        let filled: Vec<(&Sheet, &[f64])> =
            sheets.iter().zip(&all).map(|(&sheet, own)| (sheet, &own[0][..])).collect();
        let query = sheets[0].query(&filled, &self.result_names())?;
        let mut columns = HeadedColumns::new();
        for ((layer, sheet), own) in layers.iter().zip(sheets).zip(all) {
            for (heading, mut values) in layer.headings.iter().zip(own) {
                values.extend(sheet.unplaced.iter().map(|own| match heading.quantity {
                    Quantity::Value => own.1,
                    Quantity::Flag => 0.0,
                    _ => f64::NAN,
                }));
                let has_units = matches!(heading.quantity, Quantity::Value | Quantity::Measure);
                columns.push((heading, if has_units { &sheet.units } else { "" }, values));
            }
        }
        Ok((query, columns, model))
    }

    /// The names of the columns that are added.
    #[doc(hidden)]
    pub fn result_names(&self) -> Vec<&str> {
        self.opened
            .layers()
            .iter()
            .flat_map(|layer| &layer.headings[1..])
            .map(|heading| &*heading.name)
            .collect()
    }

    fn save_table(&self, path: &Path) -> Result<Model> {
        let (is_netcdf, (query, columns, model)) = (FilledFile::is_netcdf(path)?, self.table()?);
        let mut output = Output::for_query(&query);
        // In CSV the values keep their column. In NetCDF they are a variable with units, like the rest.
        for (index, (heading, units, values)) in columns.into_iter().enumerate() {
            if heading.is_stacked {
                output.push(&format!("{}{index}", heading.name), units, values)?;
                output.stack_last(&heading.name);
            } else if is_netcdf || heading.quantity != Quantity::Value {
                output.push(&heading.name, units, values)?;
            }
        }
        output.save(path)?;
        Ok(model)
    }

    /// Writes the filled data as NetCDF or CSV, whole or not at all; `-` is not special. A grid gets a line for its
    /// history. Returns the model, with some filled steps for its report.
    ///
    /// # Errors
    /// If the name has an unknown ending, or the data cannot be read or written.
    pub fn save(&self, path: impl AsRef<Path>, history: &str) -> Result<Model> {
        let (path, opened) = (path.as_ref(), &self.opened);
        opened.check_path(path)?;
        if let Some(output) = self.elsewhere()? {
            return Ok(output.save(path).map(|()| self.model().clone())?);
        } else if !opened.gives_maps() {
            return self.save_table(path);
        }
        let (form, uncopied) = (opened.form(), opened.records()[0].uncopied().join(", "));
        if FilledFile::is_netcdf(path)? && !uncopied.is_empty() {
            opened.session.warn(format_args!(
                "these variables are empty or have types of their own, and are left out: {uncopied}"
            ));
        }
        let mut file = FilledFile::new(opened.records(), &form, path)?;
        let model = self.for_each(|layer, step, columns| Ok(file.push(layer, step, &columns)?))?;
        opened.session.progress("writing", 0.0)?;
        file.save(history)?;
        Ok(model)
    }
}
