//! A NetCDF file as named arrays, with its groups flattened. It is open only while it is among the last few that were read.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::SystemTime;

use hdf5_reader::FilterRegistry;
use netcdf_reader::{
    BlockCacheStorage, FileStorage, NcAttribute, NcFile, NcGroup, NcOpenOptions, NcSliceInfo,
    NcSliceInfoElem, NcType, NcVariable,
};

use super::arrays::{Arrays, Fetched};
use crate::error::{content, io};
use crate::{Reader, Result, source};

/// The files that stay open, the latest last, and how many they may be.
static OPEN: Mutex<Vec<Arc<NcFile>>> = Mutex::new(Vec::new());
const MOST_OPEN: usize = 8;
/// The bytes that are read from the disk at once.
const BLOCK: usize = 1 << 15;
/// HDF5's number for Zstandard.
const ZSTD: u16 = 32015;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A file's length, and when it was last written.
type Version = (u64, Option<SystemTime>);

fn version(path: &Path) -> std::io::Result<Version> {
    std::fs::metadata(path).map(|found| (found.len(), found.modified().ok()))
}

fn options(room: usize) -> NcOpenOptions {
    let mut filters = FilterRegistry::default();
    filters.register(
        ZSTD,
        Box::new(move |_, packed, _| {
            let damaged = |error: &dyn ToString| hdf5_reader::error::Error::FilterError(error.to_string());
            let (decoder, mut bytes) = (ruzstd::decoding::StreamingDecoder::new(packed), Vec::new());
            let mut decoder = decoder.map_err(|error| damaged(&error))?.take(room as u64);
            decoder.read_to_end(&mut bytes).map_err(|error| damaged(&error))?;
            Ok(bytes)
        }),
    );
    let plain = NcOpenOptions::default();
    let chunk_cache_bytes = plain.chunk_cache_bytes.min(room / (4 * MOST_OPEN));
    NcOpenOptions { max_read_bytes: room, chunk_cache_bytes, filter_registry: Some(filters), ..plain }
}

enum StoredOrigin {
    Memory(Arc<NcFile>),
    Disk { path: PathBuf, version: Version, room: usize, file: Mutex<Weak<NcFile>> },
}

impl StoredOrigin {
    /// It is read and not mapped, since a mapped file that shrinks would end the process.
    fn file(&self) -> netcdf_reader::Result<Arc<NcFile>> {
        let (path, room, mut last) = match self {
            Self::Memory(file) => return Ok(file.clone()),
            Self::Disk { path, room, file, .. } => (path, *room, lock(file)),
        };
        let open = || {
            let blocks = (room / (8 * MOST_OPEN * BLOCK)).clamp(4, 256);
            let storage = BlockCacheStorage::new(Arc::new(FileStorage::open(path)?), BLOCK, blocks);
            NcFile::from_storage_with_options(Arc::new(storage), options(room)).map(Arc::new)
        };
        let file = last.upgrade().map_or_else(open, Ok)?;
        *last = Arc::downgrade(&file);
        let mut all = lock(&OPEN);
        all.retain(|other| !Arc::ptr_eq(other, &file));
        all.push(file.clone());
        let spare = all.len().saturating_sub(MOST_OPEN);
        all.drain(..spare);
        Ok(file)
    }

    fn read<T>(&self, read: impl FnOnce(&NcFile) -> netcdf_reader::Result<T>) -> Fetched<T> {
        let found = self.file().and_then(|file| read(&file));
        match self {
            Self::Disk { path, version: own, .. } if version(path).ok() != Some(*own) => {
                Err("the file changed while it was being read".to_owned())
            }
            _ => found.map_err(|error| error.to_string()),
        }
    }
}

impl Drop for StoredOrigin {
    fn drop(&mut self) {
        if let Self::Disk { file, .. } = self {
            let own = lock(file).as_ptr();
            lock(&OPEN).retain(|other| Arc::as_ptr(other) != own);
        }
    }
}

/// A variable keeps its bare name unless a nearer one has it.
struct Stored {
    name: String,
    origin: StoredOrigin,
    variables: Vec<NcVariable>,
    attributes: Vec<NcAttribute>,
    /// Each variable's position, and its path in the file.
    paths: HashMap<String, (usize, String)>,
}

/// Each group with the prefix of its variables' paths, parents first.
fn groups<'a>(group: &'a NcGroup, prefix: String, found: &mut Vec<(String, &'a NcGroup)>) {
    found.push((prefix.clone(), group));
    group.groups.iter().for_each(|child| {
        groups(child, format!("{prefix}{}/", child.name.rsplit('/').next().unwrap_or("")), found)
    });
}

pub(crate) fn open(path: &Path, bytes: Option<Vec<u8>>, reader: &Reader) -> Result<Arc<dyn Arrays>> {
    let (name, room) = (source::name(path), reader.room());
    let unreadable = |error: netcdf_reader::Error| {
        content(&name, format!("the NetCDF file is damaged or unsupported: {error}"))
    };
    let origin = match bytes {
        Some(bytes) => {
            StoredOrigin::Memory(NcFile::from_owner(bytes, options(room)).map_err(unreadable)?.into())
        }
        None => StoredOrigin::Disk {
            path: std::path::absolute(path).map_err(io(&name))?,
            version: version(path).map_err(io(&name))?,
            room,
            file: Mutex::default(),
        },
    };
    let (file, mut all) = (origin.file().map_err(unreadable)?, Vec::new());
    groups(file.root_group().map_err(unreadable)?, String::new(), &mut all);
    // The group that `--value` names comes first, and then its ancestors, as CF looks for coordinates.
    let wanted = reader.value.as_deref().unwrap_or("").trim_start_matches('/');
    all.sort_by_key(|(prefix, _)| std::cmp::Reverse(wanted.starts_with(prefix).then_some(prefix.len())));
    let (mut variables, mut attributes, mut paths) = (Vec::new(), Vec::new(), HashMap::new());
    for (prefix, group) in all {
        attributes.extend(group.attributes.iter().cloned());
        for variable in &group.variables {
            let path = format!("{prefix}{}", variable.name);
            let name =
                if paths.contains_key(&variable.name) { format!("/{path}") } else { variable.name.clone() };
            paths.insert(name.clone(), (variables.len(), path));
            variables.push(NcVariable { name, ..variable.clone() });
        }
    }
    Ok(Arc::new(Stored { name, origin, variables, attributes, paths }))
}

impl Stored {
    /// A variable with its path, and the part of it in some ranges unless that is the whole.
    fn select(
        &self,
        name: &str,
        ranges: &[Range<usize>],
    ) -> Fetched<(&NcVariable, &str, Option<NcSliceInfo>)> {
        let (position, path) = self.paths.get(name).ok_or("it is not in the file")?;
        let variable = &self.variables[*position];
        let is_cut =
            variable.dimensions.iter().zip(ranges).any(|(own, range)| own.size != range.len() as u64);
        let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        Ok((variable, path, is_cut.then(|| NcSliceInfo { selections: ranges.iter().map(slice).collect() })))
    }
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

    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<f64>> {
        let (_, path, part) = self.select(variable, ranges)?;
        let array = self.origin.read(|file| match &part {
            Some(part) => file.read_variable_slice_as_f64(path, part),
            None => file.read_variable_as_f64(path),
        })?;
        Ok(if array.is_standard_layout() {
            array.into_raw_vec_and_offset().0
        } else {
            array.iter().copied().collect()
        })
    }

    fn integers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<i64>> {
        let (own, path, part) = self.select(variable, ranges)?;
        self.origin.read(|file| {
            Ok(match (own.dtype == NcType::UInt64, &part) {
                (true, Some(part)) => {
                    file.read_variable_slice::<u64>(path, part)?.iter().map(|&x| x as i64).collect()
                }
                (true, None) => file.read_variable::<u64>(path)?.iter().map(|&x| x as i64).collect(),
                (false, Some(part)) => file.read_variable_slice::<i64>(path, part)?.iter().copied().collect(),
                (false, None) => file.read_variable::<i64>(path)?.iter().copied().collect(),
            })
        })
    }

    fn strings(&self, variable: &str) -> Fetched<Vec<String>> {
        let (_, path, _) = self.select(variable, &[])?;
        self.origin.read(|file| file.read_variable_as_strings(path))
    }
}
