//! Named arrays with attributes.

use std::ops::Range;

use netcdf_reader::{NcAttribute, NcVariable};

/// What was read, or why it could not be.
pub type Fetched<T> = Result<T, String>;

/// The variables of a NetCDF file, or of anything that stands for one.
pub trait Arrays: Send + Sync {
    /// What to call it in messages.
    fn name(&self) -> &str;

    /// The variables.
    fn variables(&self) -> &[NcVariable];

    /// The global attributes.
    fn attributes(&self) -> &[NcAttribute];

    /// The stored numbers in a range of each dimension, in row-major order.
    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<f64>>;

    /// The same for integers of 64 bits, exactly. Unsigned ones wrap.
    fn integers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<i64>>;

    /// All the texts of a variable of strings or characters.
    fn strings(&self, variable: &str) -> Fetched<Vec<String>>;
}

impl std::fmt::Debug for dyn Arrays {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

pub(crate) fn text(variable: &NcVariable, attribute: &str) -> String {
    variable
        .attribute(attribute)
        .and_then(|found| found.value.as_string())
        .unwrap_or_default()
        .trim_matches(['\0', ' '])
        .to_owned()
}

pub(crate) fn numbers(variable: &NcVariable, attribute: &str) -> Vec<f64> {
    variable.attribute(attribute).and_then(|found| found.value.as_f64_vec()).unwrap_or_default()
}
