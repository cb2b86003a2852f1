//! Reading variables within the limits, with errors that name them.

use std::ops::Range;
use std::sync::Arc;

use netcdf_reader::{NcDimension, NcType, NcVariable};

use super::arrays::{Arrays, Fetched};
use super::unpack::unpacker;
use crate::error::{content, listed, quoted};
use crate::{Error, Reader, Result, limits};

/// Some dimensions, each cut to a range. Others are whole.
pub(crate) type Hyperslab = Vec<(String, Range<usize>)>;

pub(crate) fn range(window: &Hyperslab, dimension: &NcDimension) -> Range<usize> {
    window.iter().rfind(|cut| cut.0 == dimension.name).map_or(0..dimension.size as usize, |cut| cut.1.clone())
}

pub(crate) fn is_text(variable: &NcVariable) -> bool {
    matches!(variable.dtype, NcType::Char | NcType::String)
}

/// A variable's dimensions, without that along the characters of a text.
pub(crate) fn shape(variable: &NcVariable) -> &[NcDimension] {
    &variable.dimensions
        [..variable.dimensions.len().saturating_sub(usize::from(variable.dtype == NcType::Char))]
}

#[derive(Debug, Clone)]
pub(crate) struct File {
    pub arrays: Arc<dyn Arrays>,
    pub reader: Arc<Reader>,
}

impl File {
    pub fn new(arrays: Arc<dyn Arrays>, reader: &Reader) -> Self {
        Self { arrays, reader: reader.clone().into() }
    }

    pub fn name(&self) -> &str {
        self.arrays.name()
    }

    pub fn variables(&self) -> &[NcVariable] {
        self.arrays.variables()
    }

    pub fn find(&self, name: &str) -> Option<&NcVariable> {
        self.variables().iter().find(|variable| variable.name == name)
    }

    /// The variable that an option names, by its path or its bare name, in any letter case.
    pub fn named(&self, name: &str, option: &str) -> Result<&NcVariable> {
        let bare = name.rsplit('/').next().unwrap_or(name);
        let loosely = || self.variables().iter().find(|variable| variable.name.eq_ignore_ascii_case(bare));
        self.find(name).or(self.find(bare)).or_else(loosely).ok_or_else(|| {
            let all = listed(self.variables().iter().map(|variable| &*variable.name));
            content(
                self.name(),
                format!("there is no variable {} for {option}; the variables are {all}", quoted(name)),
            )
        })
    }

    /// A global attribute as text, by its name in any letter case.
    pub fn global(&self, name: &str) -> Option<String> {
        let value = &self
            .arrays
            .attributes()
            .iter()
            .find(|attribute| attribute.name.eq_ignore_ascii_case(name))?
            .value;
        value
            .as_string()
            .or(value.as_f64().map(|x| x.to_string()))
            .map(|text| text.trim_matches(['\0', ' ']).to_owned())
    }

    pub fn fault(&self, variable: &NcVariable, cause: impl std::fmt::Display) -> Error {
        content(format!("{}, variable {}", self.name(), quoted(&variable.name)), cause)
    }

    /// Fails unless there is room for this many values of a variable.
    pub fn check_size(&self, variable: &NcVariable, count: f64) -> Result<()> {
        /// The stored value, its conversion and its unpacked copy.
        const BYTES: f64 = 24.0;
        if count > limits::ARRAY_VALUES as f64 {
            return Err(self.fault(
                variable,
                format!("it declares {count:e} values, over the limit of {}", limits::ARRAY_VALUES),
            ));
        } else if BYTES * count > self.reader.room() as f64 {
            return Err(self.fault(
                variable,
                format!("reading it needs about {:.0} MB; raise --memory", 1e-6 * BYTES * count),
            ));
        }
        Ok(())
    }

    /// The numbers within a window, as they are stored.
    pub fn stored(&self, variable: &NcVariable, window: &Hyperslab) -> Result<Vec<f64>> {
        self.fetch(variable, window, |ranges| self.arrays.numbers(&variable.name, ranges))
    }

    /// The same for integers of 64 bits, exactly.
    pub fn integers(&self, variable: &NcVariable, window: &Hyperslab) -> Result<Vec<i64>> {
        self.fetch(variable, window, |ranges| self.arrays.integers(&variable.name, ranges))
    }

    fn fetch<T>(
        &self,
        variable: &NcVariable,
        window: &Hyperslab,
        read: impl Fn(&[Range<usize>]) -> Fetched<Vec<T>>,
    ) -> Result<Vec<T>> {
        let ranges: Vec<Range<usize>> =
            variable.dimensions.iter().map(|dimension| range(window, dimension)).collect();
        self.check_size(variable, ranges.iter().map(|range| range.len().max(1) as f64).product())?;
        let numbers = read(&ranges).map_err(|error| self.fault(variable, error))?;
        if numbers.len() != ranges.iter().map(Range::len).product::<usize>() {
            return Err(self.fault(variable, "it does not have the size that it declares"));
        }
        Ok(numbers)
    }

    /// The unpacked values within a window, in row-major order, with NaN for missing ones.
    pub fn values(&self, variable: &NcVariable, window: &Hyperslab) -> Result<Vec<f64>> {
        let mut values = self.stored(variable, window)?;
        let unpack = unpacker(variable);
        values.iter_mut().for_each(|value| *value = unpack(value));
        Ok(values)
    }

    pub fn strings(&self, variable: &NcVariable) -> Result<Vec<String>> {
        self.check_size(
            variable,
            variable.dimensions.iter().map(|dimension| dimension.size.max(1) as f64).product(),
        )?;
        self.arrays.strings(&variable.name).map_err(|error| self.fault(variable, error))
    }

    /// A variable's entries as text, whatever its type. A missing number is empty.
    pub fn texts(&self, variable: &NcVariable) -> Result<Vec<String>> {
        let number = |x: f64| match variable.dtype {
            _ if x.is_nan() => String::new(),
            NcType::Float => (x as f32).to_string(),
            _ => x.to_string(),
        };
        let texts: Vec<String> = match is_text(variable) {
            true => self.strings(variable)?.iter().map(|text| text.trim().to_owned()).collect(),
            false => self.values(variable, &Hyperslab::new())?.into_iter().map(number).collect(),
        };
        if texts.len() as f64
            != shape(variable).iter().map(|dimension| dimension.size as f64).product::<f64>()
        {
            return Err(self.fault(variable, "it does not have the size that it declares"));
        }
        Ok(texts)
    }
}
