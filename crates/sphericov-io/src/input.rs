//! Where data come from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::netcdf::arrays::Arrays;
use crate::table::body::Column;

/// A file, or data in memory that stand for one. Any path converts to it, and `-` is standard input.
///
/// ```
/// let input = sphericov_io::Input::from("floats.csv");
/// assert_eq!(input.path(), Some("floats.csv".as_ref()));
/// ```
#[derive(Debug, Clone)]
pub struct Input(pub(crate) Origin);

#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Path(PathBuf),
    Arrays(Arc<dyn Arrays>),
    Columns(String, Vec<String>, Arc<Vec<Column>>),
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self(Origin::Path(path.as_ref().to_owned()))
    }
}

impl Input {
    /// Arrays that are read as a NetCDF file's are.
    #[doc(hidden)]
    pub fn arrays(arrays: Arc<dyn Arrays>) -> Self {
        Self(Origin::Arrays(arrays))
    }

    /// Named columns of one length, which are read as a table's are.
    #[doc(hidden)]
    pub fn columns(name: &str, header: Vec<String>, columns: Vec<Column>) -> Self {
        Self(Origin::Columns(name.to_owned(), header, columns.into()))
    }

    /// The arrays, if it is made of some.
    #[doc(hidden)]
    pub fn as_arrays(&self) -> Option<&Arc<dyn Arrays>> {
        if let Origin::Arrays(arrays) = &self.0 { Some(arrays) } else { None }
    }

    /// The path, unless the data are in memory.
    pub fn path(&self) -> Option<&Path> {
        if let Origin::Path(path) = &self.0 { Some(path) } else { None }
    }
}
