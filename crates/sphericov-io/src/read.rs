//! The ways in.

use std::path::Path;

use crate::error::content;
use crate::input::Origin;
use crate::netcdf::cube::Cube;
use crate::netcdf::file::File;
use crate::netcdf::{argo, stored};
use crate::observations::Observations;
use crate::raster::{geotiff, healpix};
use crate::roles::Role;
use crate::source::{self, ByteStream};
use crate::table::rows::InputTable;
use crate::table::samples::read_samples;
use crate::{Cells, Dataset, FieldKeys, Input, Query, Reader, Result};

#[expect(clippy::large_enum_variant, reason = "there is one for each file")]
pub(crate) enum OpenedInput {
    Table(InputTable),
    Arrays(File),
}

impl OpenedInput {
    pub fn read(&self, reader: &Reader, seen: &mut Observations) -> Result<()> {
        match self {
            Self::Table(table) => read_samples(table, reader, seen).map(drop),
            Self::Arrays(file) if argo::is_argo(file) => {
                seen.are_maps = false;
                argo::read(file, seen)
            }
            Self::Arrays(file) => Cube::new(file.clone())?.read(seen),
        }
    }
}

impl Reader {
    pub(crate) fn open(&self, input: &Input, needed: [Role; 2]) -> Result<OpenedInput> {
        Ok(match &input.0 {
            Origin::Arrays(arrays) => OpenedInput::Arrays(File::new(arrays.clone(), self)),
            Origin::Columns(name, header, columns) => {
                OpenedInput::Table(InputTable::of_columns(name, header, columns.clone())?)
            }
            Origin::Path(path) => match source::open(path, self.room())? {
                ByteStream::Text(bytes) => {
                    OpenedInput::Table(InputTable::new(source::name(path), bytes, self, needed)?)
                }
                ByteStream::NetCdf(bytes) => {
                    OpenedInput::Arrays(File::new(stored::open(path, bytes, self)?, self))
                }
                ByteStream::Tiff(bytes) => {
                    OpenedInput::Arrays(File::new(geotiff::open(path, bytes, self)?, self))
                }
                ByteStream::Fits(bytes) => OpenedInput::Arrays(File::new(healpix::open(path, bytes)?, self)),
            },
        })
    }

    /// The same for samples, of which a table then has one in each row.
    pub(crate) fn open_samples(&self, input: &Input) -> Result<OpenedInput> {
        match self.open(input, [Role::Lat, Role::Lon])? {
            OpenedInput::Table(table) => table.reshaped(self, true).map(OpenedInput::Table),
            OpenedInput::Arrays(file) if self.stations.is_some() => {
                Err(content(file.name(), "--stations is for tables"))
            }
            arrays => Ok(arrays),
        }
    }

    /// Reads samples from one file or several. Equal labels or steps in different files are one field.
    ///
    /// # Errors
    /// If a file cannot be read, could be read in two ways, mixes different things, or passes a limit.
    pub fn read(&self, paths: &[impl AsRef<Path>]) -> Result<Dataset> {
        self.read_inputs(&paths.iter().map(Input::from).collect::<Vec<_>>())
    }

    /// The same for any inputs.
    ///
    /// # Errors
    /// As [`Reader::read`].
    pub fn read_inputs(&self, inputs: &[Input]) -> Result<Dataset> {
        let mut seen = Observations::new(self);
        inputs.iter().try_for_each(|input| self.open_samples(input)?.read(self, &mut seen))?;
        seen.finish()
    }

    /// Whether an input has a column or a variable of this name. Standard input is taken to.
    #[doc(hidden)]
    pub fn holds(&self, input: &Input, name: &str) -> Result<bool> {
        if input.path().is_some_and(|path| path == Path::new("-")) {
            return Ok(true);
        }
        Ok(match self.open(input, [Role::Lat, Role::Lon])? {
            OpenedInput::Table(table) => table.column(name, "--value").is_ok(),
            OpenedInput::Arrays(file) => argo::is_argo(&file) || file.named(name, "--value").is_ok(),
        })
    }

    /// Reads a table of points, with `lat` and `lon`.
    ///
    /// # Errors
    /// If the file is no such table, or a coordinate is missing.
    pub fn read_points(&self, path: impl AsRef<Path>) -> Result<Query> {
        self.read_query(&path.as_ref().into(), false)
    }

    /// Reads a table of pairs of points, with `lat1`, `lon1`, `lat2` and `lon2`.
    ///
    /// # Errors
    /// As [`Reader::read_points`].
    pub fn read_pairs(&self, path: impl AsRef<Path>) -> Result<Query> {
        self.read_query(&path.as_ref().into(), true)
    }

    /// Reads a table of points, or of pairs of them, from any input.
    ///
    /// # Errors
    /// As [`Reader::read_points`].
    pub fn read_query(&self, input: &Input, pairs: bool) -> Result<Query> {
        let sides: &[[Role; 2]] = if pairs {
            &[[Role::Lat1, Role::Lon1], [Role::Lat2, Role::Lon2]]
        } else {
            &[[Role::Lat, Role::Lon]]
        };
        match self.open(input, sides[0])? {
            OpenedInput::Table(table) => {
                Query::new(if pairs { table } else { table.reshaped(self, false)? }, self, sides)
            }
            OpenedInput::Arrays(file) => Err(content(
                file.name(),
                "points must come from a table, not from NetCDF; --like takes a file's grid",
            )),
        }
    }

    /// Reads a table of points that also names each one's field, and gives each row's key.
    ///
    /// # Errors
    /// As [`Reader::read_points`], or if a field is missing or of another kind than the keys.
    pub fn read_targets(&self, path: impl AsRef<Path>, keys: &mut FieldKeys) -> Result<(Query, Vec<i64>)> {
        let query = self.read_points(path)?;
        let fields = query.fields(self, keys)?.into_iter().map(|(key, _)| key).collect();
        Ok((query, fields))
    }

    /// Reads the cells of a NetCDF file's grid, mesh or stations.
    ///
    /// # Errors
    /// If the file is not NetCDF, or has no latitudes and longitudes.
    pub fn read_cells(&self, input: &Input) -> Result<Cells> {
        match self.open(input, [Role::Lat, Role::Lon])? {
            OpenedInput::Arrays(file) => Cells::find(file),
            OpenedInput::Table(table) => {
                Err(content(table.name, "a grid must come from NetCDF; --at takes a table of points"))
            }
        }
    }
}
