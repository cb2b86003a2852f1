//! Results, and the choice of their format.

mod csv;
mod fits;
mod netcdf;

use std::io::Write;
use std::path::Path;

use crate::error::content;
use crate::grid::Kind;
use crate::{Error, FieldKeys, Grid, Query, Result, limits, write_atomically};

/// Columns of results, laid out on the rows of a [`Query`], on a [`Grid`], or on rows of their own.
#[derive(Debug, Clone)]
pub struct Output<'a> {
    layout: Layout<'a>,
    /// For a grid, the field of each of its repeats; otherwise the field of each row.
    fields: Option<(&'a FieldKeys, Vec<i64>)>,
    columns: Vec<Column>,
}

#[derive(Debug, Clone, Copy)]
enum Layout<'a> {
    Query(&'a Query),
    Grid(Grid),
    Rows(usize),
}

#[derive(Debug, Clone)]
struct Column {
    name: String,
    units: String,
    values: Vec<f64>,
}

enum Format {
    Csv,
    Gzip,
    NetCdf,
    Fits(usize),
}

impl<'a> Output<'a> {
    /// Results for each row of a table. A result replaces a column of the same name.
    pub fn for_query(query: &'a Query) -> Self {
        Self { layout: Layout::Query(query), fields: None, columns: Vec::new() }
    }

    /// Results for each cell of a grid.
    pub fn for_grid(grid: Grid) -> Self {
        Self { layout: Layout::Grid(grid), fields: None, columns: Vec::new() }
    }

    /// Results for each cell of a grid, for one field after another.
    pub fn for_grid_fields(grid: Grid, keys: &'a FieldKeys, fields: Vec<i64>) -> Result<Self> {
        if grid.cell_count().saturating_mul(fields.len()) > limits::OUTPUT_ROWS {
            return Err(Error::Setting(format!(
                "the output would have over {} rows; use fewer fields or a coarser grid",
                limits::OUTPUT_ROWS
            )));
        }
        Ok(Self { fields: Some((keys, fields)), ..Self::for_grid(grid) })
    }

    /// Results on this many rows.
    pub fn for_rows(count: usize) -> Self {
        Self { layout: Layout::Rows(count), fields: None, columns: Vec::new() }
    }

    /// Results on a row for each of these keys.
    pub fn for_fields(keys: &'a FieldKeys, fields: Vec<i64>) -> Self {
        Self { layout: Layout::Rows(fields.len()), fields: Some((keys, fields)), columns: Vec::new() }
    }

    /// The number of values in a column.
    pub fn row_count(&self) -> usize {
        match self.layout {
            Layout::Query(query) => query.points().len(),
            Layout::Grid(grid) => grid.cell_count() * self.fields.as_ref().map_or(1, |fields| fields.1.len()),
            Layout::Rows(count) => count,
        }
    }

    /// Adds a column, with its units if they are known.
    pub fn push(&mut self, name: &str, units: &str, values: Vec<f64>) -> Result<()> {
        if values.len() != self.row_count() {
            return Err(Error::Setting(format!(
                "the column {name} has {} values for {} rows",
                values.len(),
                self.row_count()
            )));
        }
        self.columns.retain(|column| column.name != name);
        self.columns.push(Column { name: name.to_owned(), units: units.to_owned(), values });
        Ok(())
    }

    /// Writes CSV at full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    pub fn write_csv(&self, out: &mut dyn Write) -> std::io::Result<()> {
        csv::write(self, out)
    }

    /// Fails if these results cannot be saved with this path's extension, so that work need not be wasted.
    pub fn check_path(&self, path: impl AsRef<Path>) -> Result<()> {
        self.format(path.as_ref()).map(drop)
    }

    /// Writes `.csv`, `.csv.gz`, `.nc` (CF NetCDF) or, for a HEALPix grid, `.fits`, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        match self.format(path)? {
            Format::Csv => write_atomically(path, |out| self.write_csv(out)),
            Format::Gzip => write_atomically(path, |out| {
                let mut packed = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
                self.write_csv(&mut packed).and_then(|()| packed.try_finish())
            }),
            Format::Fits(nside) => write_atomically(path, |out| fits::write(self, nside, out)),
            Format::NetCdf => {
                let bytes = netcdf::encode(self).map_err(|error| content(path.display(), error))?;
                write_atomically(path, |out| out.write_all(&bytes))
            }
        }
    }

    fn format(&self, path: &Path) -> Result<Format> {
        match (&*path.extension().unwrap_or_default().to_string_lossy().to_lowercase(), self.layout) {
            ("csv" | "txt" | "", _) => Ok(Format::Csv),
            ("gz", _) => Ok(Format::Gzip),
            ("nc" | "nc4" | "cdf", _) => Ok(Format::NetCdf),
            ("fits" | "fit", Layout::Grid(Grid(Kind::Healpix(grid)))) => Ok(Format::Fits(grid.nside())),
            ("fits" | "fit", _) => {
                Err(content(path.display(), "FITS holds HEALPix maps only; give --grid healpix:NSIDE"))
            }
            _ => Err(content(path.display(), "the extension is not known; use .csv, .csv.gz, .nc or .fits")),
        }
    }

    /// The input columns that no result replaces.
    fn kept(&self, query: &Query) -> Vec<usize> {
        (0..query.table.header.len())
            .filter(|&index| self.columns.iter().all(|column| column.name != query.table.header[index]))
            .collect()
    }
}
