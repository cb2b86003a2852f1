//! Named arrays with attributes, and the NetCDF files that hold them.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use netcdf_reader::{NcAttribute, NcFile, NcGroup, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcVariable};

use crate::error::content;
use crate::{Reader, Result, source};

/// The variables of a NetCDF file, or of anything that stands for one.
pub trait Arrays: Send + Sync {
    /// What to call it in messages.
    fn name(&self) -> &str;

    /// The variables.
    fn variables(&self) -> &[NcVariable];

    /// The global attributes.
    fn attributes(&self) -> &[NcAttribute];

    /// The stored numbers in a range of each dimension, in row-major order.
    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> std::result::Result<Vec<f64>, String>;

    /// All the texts of a variable of strings or characters.
    fn strings(&self, variable: &str) -> std::result::Result<Vec<String>, String>;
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

/// A file with its groups flattened. A variable keeps its bare name unless a nearer one has it.
struct Stored {
    name: String,
    file: NcFile,
    variables: Vec<NcVariable>,
    attributes: Vec<NcAttribute>,
    paths: HashMap<String, String>,
}

/// Each group with the prefix of its variables' paths, parents first.
fn groups<'a>(group: &'a NcGroup, prefix: String, found: &mut Vec<(String, &'a NcGroup)>) {
    found.push((prefix.clone(), group));
    group.groups.iter().for_each(|child| {
        groups(child, format!("{prefix}{}/", child.name.rsplit('/').next().unwrap_or("")), found)
    });
}

pub(crate) fn open(path: &Path, bytes: Option<Vec<u8>>, reader: &Reader) -> Result<Arc<dyn Arrays>> {
    let name = source::name(path);
    let unreadable = |error: netcdf_reader::Error| {
        content(&name, format!("the NetCDF file is damaged or unsupported: {error}"))
    };
    let mut options = NcOpenOptions { max_read_bytes: reader.room(), ..Default::default() };
    options.chunk_cache_bytes = options.chunk_cache_bytes.min(reader.room() / 8);
    let file = match bytes {
        Some(bytes) => NcFile::from_owner(bytes, options),
        None => NcFile::open_with_options(path, options),
    };
    let file = file.map_err(unreadable)?;
    let mut all = Vec::new();
    groups(file.root_group().map_err(unreadable)?, String::new(), &mut all);
    // The group that `--value` names comes first, and then its ancestors, as CF looks for coordinates.
    let wanted = reader.value.as_deref().unwrap_or("").trim_start_matches('/');
    all.sort_by_key(|(prefix, _)| std::cmp::Reverse(wanted.starts_with(prefix).then_some(prefix.len())));
    let mut variables = Vec::new();
    let mut attributes = Vec::new();
    let mut paths = HashMap::new();
    for (prefix, group) in all {
        attributes.extend(group.attributes.iter().cloned());
        for variable in &group.variables {
            let path = format!("{prefix}{}", variable.name);
            let name =
                if paths.contains_key(&variable.name) { format!("/{path}") } else { variable.name.clone() };
            paths.insert(name.clone(), path);
            variables.push(NcVariable { name, ..variable.clone() });
        }
    }
    Ok(Arc::new(Stored { name, file, variables, attributes, paths }))
}

impl Arrays for Stored {
    fn name(&self) -> &str {
        &self.name
    }

    fn variables(&self) -> &[NcVariable] {
        &self.variables
    }

    fn attributes(&self) -> &[NcAttribute] {
        &self.attributes
    }

    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> std::result::Result<Vec<f64>, String> {
        let path = self.paths.get(variable).ok_or("it is not in the file")?;
        let own = self.variables.iter().find(|own| own.name == variable).ok_or("it is not in the file")?;
        let array = if own
            .dimensions
            .iter()
            .zip(ranges)
            .all(|(dimension, range)| dimension.size == range.len() as u64)
        {
            self.file.read_variable_as_f64(path)
        } else {
            let selections = ranges
                .iter()
                .map(|range| NcSliceInfoElem::Slice {
                    start: range.start as u64,
                    end: range.end as u64,
                    step: 1,
                })
                .collect();
            self.file.read_variable_slice_as_f64(path, &NcSliceInfo { selections })
        };
        let array = array.map_err(|error| error.to_string())?;
        Ok(if array.is_standard_layout() {
            array.into_raw_vec_and_offset().0
        } else {
            array.iter().copied().collect()
        })
    }

    fn strings(&self, variable: &str) -> std::result::Result<Vec<String>, String> {
        self.file
            .read_variable_as_strings(self.paths.get(variable).ok_or("it is not in the file")?)
            .map_err(|error| error.to_string())
    }
}
