//! Results, and the choice of their format.

use std::io::Write;
use std::path::Path;

use super::ending::{self, Format};
use super::geotiff::{Bands, ImageFrame};
use super::layout::{OutputColumn, OutputLayout, Results};
use super::{classic, csv, fits, netcdf};
use crate::error::content;
use crate::grid::GridKind;
use crate::{Cells, Error, FieldKeys, Grid, Query, Result, limits};

/// Columns of results, laid out on the rows of a [`Query`], on a [`Grid`], on [`Cells`], or on rows of their own.
///
/// ```
/// let mut output = sphericov_io::Output::for_rows(2);
/// output.push("depth", "m", vec![5.0, 12.5])?;
/// let mut text = Vec::new();
/// output.write_csv(&mut text)?;
/// assert_eq!(text, b"depth\n5\n12.5\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Output<'a>(Results<'a>);

impl<'a> Output<'a> {
    fn new(layout: OutputLayout<'a>) -> Self {
        Self(Results { layout, fields: None, columns: Vec::new(), labels: None, spells_facts: false })
    }

    /// Results for each row of a table. A result replaces a column of the same name.
    pub fn for_query(query: &'a Query) -> Self {
        Self::new(OutputLayout::Query(query))
    }

    /// Results for each cell of a grid.
    pub fn for_grid(grid: Grid) -> Self {
        Self::new(OutputLayout::Grid(grid))
    }

    /// Results for each point of a file's cells, written on that file's coordinates.
    pub fn for_cells(cells: &'a Cells) -> Self {
        Self::new(OutputLayout::Cells(cells))
    }

    /// Results for each cell of a grid, for one field after another.
    ///
    /// # Errors
    /// As [`Output::repeated`].
    pub fn for_grid_fields(grid: Grid, keys: &'a FieldKeys, fields: Vec<i64>) -> Result<Self> {
        Self::for_grid(grid).repeated(keys, fields)
    }

    /// The same grid, cells or table of places, with no results yet, for one field after another.
    ///
    /// # Errors
    /// If the rows are not places, or would pass [`limits::OUTPUT_ROWS`].
    pub fn repeated(self, keys: &FieldKeys, fields: Vec<i64>) -> Result<Self> {
        let places = if let OutputLayout::Query(query) = self.0.layout {
            Some(query.row_count())
        } else {
            self.0.cell_count()
        };
        match places.map(|cells| cells.saturating_mul(fields.len())) {
            None => Err(Error::Setting("only a grid can be repeated for several fields".into())),
            Some(rows) if rows > limits::OUTPUT_ROWS => Err(Error::Setting(format!(
                "the output would have over {} rows; use fewer fields or a coarser grid",
                limits::OUTPUT_ROWS
            ))),
            Some(_) => {
                Ok(Self(Results { fields: Some((keys.clone(), fields)), columns: Vec::new(), ..self.0 }))
            }
        }
    }

    /// Results on this many rows.
    pub fn for_rows(count: usize) -> Self {
        Self::new(OutputLayout::Rows(count))
    }

    /// Results on a row for each of these keys.
    pub fn for_fields(keys: &'a FieldKeys, fields: Vec<i64>) -> Self {
        Self::for_keys(keys, fields)
    }

    /// The same, with a copy of the keys.
    pub fn for_keys(keys: &FieldKeys, fields: Vec<i64>) -> Self {
        let rows = Self::for_rows(fields.len()).0;
        Self(Results { fields: Some((keys.clone(), fields)), ..rows })
    }

    /// The number of values in a column.
    pub fn row_count(&self) -> usize {
        self.0.row_count()
    }

    /// The name, units and values of each result.
    pub fn columns(&self) -> impl Iterator<Item = (&str, &str, &[f64])> {
        self.0.columns.iter().map(|column| (&*column.name, &*column.units, &*column.values))
    }

    /// The field of each row, or of each repeat of a grid, with what the keys mean.
    pub fn fields(&self) -> Option<(&FieldKeys, &[i64])> {
        self.0.fields.as_ref().map(|(keys, fields)| (keys, &fields[..]))
    }

    /// Adds a column, with its units if they are known.
    ///
    /// # Errors
    /// Unless there is a value for each row.
    pub fn push(&mut self, name: &str, units: &str, values: Vec<f64>) -> Result<()> {
        if values.len() != self.row_count() {
            return Err(Error::Setting(format!(
                "the column {name} has {} values for {} rows",
                values.len(),
                self.row_count()
            )));
        }
        self.0.columns.retain(|column| column.name != name);
        self.0.columns.push(OutputColumn {
            name: name.to_owned(),
            units: units.to_owned(),
            values,
            stack: None,
            facts: Vec::new(),
        });
        Ok(())
    }

    /// Gives rows of their own a column of text, with a cell for each.
    #[doc(hidden)]
    pub fn label_rows(&mut self, name: &str, mut cells: Vec<String>) {
        cells.resize(self.row_count(), String::new());
        self.0.labels = matches!(self.0.layout, OutputLayout::Rows(_)).then(|| (name.to_owned(), cells));
    }

    /// The name and the cells of that column.
    #[doc(hidden)]
    pub fn row_labels(&self) -> Option<&(String, Vec<String>)> {
        self.0.labels.as_ref()
    }

    /// Adds numbers that hold for the whole of the last column. With `is_spelled`, a table repeats them in every row.
    #[doc(hidden)]
    pub fn describe_last(&mut self, facts: &[(&str, f64)], is_spelled: bool) {
        let named = facts.iter().map(|fact| (fact.0.to_owned(), fact.1));
        self.0.columns.last_mut().into_iter().for_each(|column| column.facts.extend(named.clone()));
        self.0.spells_facts |= is_spelled;
    }

    /// Those numbers for each column, and whether a table repeats them.
    #[doc(hidden)]
    pub fn facts(&self) -> (Vec<Vec<(String, f64)>>, bool) {
        (self.0.columns.iter().map(|column| column.facts.clone()).collect(), self.0.spells_facts)
    }

    /// Takes out the name, units and values of each result.
    #[doc(hidden)]
    pub fn take_columns(&mut self) -> Vec<(String, String, Vec<f64>)> {
        self.0.columns.drain(..).map(|column| (column.name, column.units, column.values)).collect()
    }

    /// Has NetCDF hold the last column in a variable of this name, along a dimension of draws.
    #[doc(hidden)]
    pub fn stack_last(&mut self, name: &str) {
        self.0.columns.last_mut().into_iter().for_each(|column| column.stack = Some(name.to_owned()));
    }

    /// The variable that each column is stacked in, if any.
    #[doc(hidden)]
    pub fn stacks(&self) -> impl Iterator<Item = Option<&str>> {
        self.0.columns.iter().map(|column| column.stack.as_deref())
    }

    /// Writes CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_csv(&self, out: &mut dyn Write) -> std::io::Result<()> {
        csv::write(&self.0, out)
    }

    /// Checks that these results can be saved with this path's extension, so that work need not be wasted.
    ///
    /// # Errors
    /// If the extension is not known, or is FITS for anything but a HEALPix grid.
    pub fn check_path(&self, path: impl AsRef<Path>) -> Result<()> {
        match (ending::format(path.as_ref())?.0, self.nside()) {
            (Format::Fits, None) => Err(content(
                path.as_ref().display(),
                "FITS holds HEALPix maps only; give --grid healpix:NSIDE",
            )),
            (Format::GeoTiff, _) => self.frame(path.as_ref()).map(drop),
            _ => Ok(()),
        }
    }

    /// Writes `.csv`, `.nc` (CF NetCDF), `.tif` for a regular grid or, for a HEALPix grid, `.fits`, each perhaps with `.gz`, whole or not at all.
    ///
    /// # Errors
    /// As [`Output::check_path`], or if the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.check_path(path)?;
        match ending::format(path)? {
            (Format::Csv, gzip) => ending::save(path, gzip, |out| self.write_csv(out)),
            (Format::Fits, gzip) => {
                ending::save(path, gzip, |out| fits::write(&self.0, self.nside().unwrap_or(1), out))
            }
            (Format::GeoTiff, _) => self.frame(path)?.save(path, &self.bands()),
            (Format::NetCdf, gzip) => {
                let schema = netcdf::schema(&self.0).map_err(|error| content(path.display(), error))?;
                ending::save(path, gzip, |out| classic::write(&schema, out))
            }
        }
    }

    fn frame(&self, path: &Path) -> Result<ImageFrame> {
        let found = match self.0.layout {
            OutputLayout::Grid(grid) if self.nside().is_none() => ImageFrame::of_grid(grid),
            OutputLayout::Cells(cells) => ImageFrame::of_cells(cells),
            _ => None,
        };
        ImageFrame::needed(found, path)
    }

    /// Predictions have a band for each field, and their `sd` a file of its own. Other results have a band each.
    fn bands(&self) -> Vec<Bands<'_>> {
        let (all, cells) = (&self.0.columns, self.0.cell_count().unwrap_or(1).max(1));
        let named = |name: &str| Vec::from_iter(all.iter().filter(|own| own.name == name));
        let files = if named("sd").is_empty() {
            vec![all.iter().collect()]
        } else {
            vec![named("prediction"), named("sd")]
        };
        let fields = self.0.fields.as_ref();
        let file = |columns: Vec<&OutputColumn>| {
            let maps = Vec::from_iter(columns.iter().flat_map(|own| {
                own.values.chunks(cells).enumerate().map(|(index, map)| (&own.name, index, map.to_vec()))
            }));
            let label = |(name, index, _): &(&String, usize, Vec<f64>)| {
                fields.map_or(name.to_string(), |(keys, fields)| keys.label(fields[*index]))
            };
            let (labels, units) = (
                maps.iter().map(label).collect(),
                columns.first().filter(|_| columns.len() == 1).map_or(String::new(), |own| own.units.clone()),
            );
            let maps = Vec::from_iter(maps.into_iter().map(|own| own.2));
            let map = move |band: usize| match self.0.layout {
                OutputLayout::Cells(cells) => Ok(cells.spread(&maps[band])),
                _ => Ok(maps[band].clone()),
            };
            Bands { labels, units, is_single: false, map: Box::new(map) }
        };
        files.into_iter().filter(|own| !own.is_empty()).map(file).collect()
    }

    fn nside(&self) -> Option<usize> {
        if let OutputLayout::Grid(Grid(GridKind::Healpix(grid))) = self.0.layout {
            Some(grid.nside())
        } else {
            None
        }
    }
}
