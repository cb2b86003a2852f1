//! Paths, columns and labelled arrays from Python, as inputs to the readers.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use numpy::{Element, PyReadonlyArray1};
use pyo3::prelude::*;
use sphericov_workflow::sphericov_io::Input;
use sphericov_workflow::sphericov_io::internal::{
    Arrays, Column, NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable,
};

#[derive(FromPyObject)]
enum PyCells<'py> {
    Numbers(PyReadonlyArray1<'py, f64>, String),
    Labels(PyReadonlyArray1<'py, u32>, Vec<String>),
}

/// A field of a packed record, or an array that came over the network, may be unaligned. Only NumPy can read that.
fn to_vec<T: Element + Copy>(array: &PyReadonlyArray1<T>) -> PyResult<Vec<T>> {
    match array.as_slice() {
        Ok(values) => Ok(values.to_vec()),
        Err(_) => Ok(array.call_method0("copy")?.extract::<PyReadonlyArray1<T>>()?.as_slice()?.to_vec()),
    }
}

#[derive(FromPyObject)]
enum Attribute {
    Text(String),
    Whole(Vec<i64>),
    Numbers(Vec<f64>),
}

/// A name, dimensions with their sizes, a NumPy type, and attributes.
type PyVariable = (String, Vec<(String, u64)>, String, Vec<(String, Attribute)>);

/// NumPy's names for the types of NetCDF.
pub const TYPES: [(&str, NcType); 12] = [
    ("text", NcType::String),
    ("text", NcType::Char),
    ("float32", NcType::Float),
    ("float64", NcType::Double),
    ("int8", NcType::Byte),
    ("uint8", NcType::UByte),
    ("int16", NcType::Short),
    ("uint16", NcType::UShort),
    ("int32", NcType::Int),
    ("uint32", NcType::UInt),
    ("int64", NcType::Int64),
    ("uint64", NcType::UInt64),
];

/// An xarray object, whose values are fetched a window at a time.
struct Labelled {
    name: String,
    variables: Vec<NcVariable>,
    attributes: Vec<NcAttribute>,
    source: Py<PyAny>,
}

fn attributes(given: Vec<(String, Attribute)>) -> Vec<NcAttribute> {
    let value = |value| match value {
        Attribute::Text(text) => NcAttrValue::Chars(text),
        Attribute::Whole(numbers) => NcAttrValue::Int64s(numbers),
        Attribute::Numbers(numbers) => NcAttrValue::Doubles(numbers),
    };
    given.into_iter().map(|(name, own)| NcAttribute { name, value: value(own) }).collect()
}

fn variable((name, dimensions, kind, own): PyVariable) -> NcVariable {
    let dtype = TYPES.iter().find(|own| own.0 == kind).map_or(NcType::Double, |own| own.1.clone());
    let dimensions =
        dimensions.into_iter().map(|(name, size)| NcDimension { name, size, is_unlimited: false }).collect();
    NcVariable {
        name,
        dimensions,
        dtype,
        attributes: attributes(own),
        data_offset: 0,
        _data_size: 0,
        is_record_var: false,
        record_size: 0,
    }
}

impl Labelled {
    fn fetch<T: Element + Copy>(
        &self,
        method: &str,
        variable: &str,
        ranges: &[Range<usize>],
    ) -> Result<Vec<T>, String> {
        let ranges: Vec<(usize, usize)> = ranges.iter().map(|range| (range.start, range.end)).collect();
        let fetch = |py: Python| -> PyResult<Vec<T>> {
            to_vec(&self.source.bind(py).call_method1(method, (variable, ranges))?.extract()?)
        };
        Python::attach(|py| fetch(py).map_err(|error| error.to_string()))
    }
}

impl Arrays for Labelled {
    fn name(&self) -> &str {
        &self.name
    }

    fn variables(&self) -> &[NcVariable] {
        &self.variables
    }

    fn attributes(&self) -> &[NcAttribute] {
        &self.attributes
    }

    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> Result<Vec<f64>, String> {
        self.fetch("numbers", variable, ranges)
    }

    fn integers(&self, variable: &str, ranges: &[Range<usize>]) -> Result<Vec<i64>, String> {
        self.fetch("integers", variable, ranges)
    }

    fn strings(&self, variable: &str) -> Result<Vec<String>, String> {
        Python::attach(|py| {
            let found = self.source.bind(py).call_method1("strings", (variable,));
            found.and_then(|found| found.extract()).map_err(|error| error.to_string())
        })
    }
}

/// One of the classes of `_inputs.py`, or a path.
pub fn input(given: &Bound<PyAny>) -> PyResult<Input> {
    if let Ok(path) = given.extract::<PathBuf>() {
        return Ok(path.into());
    }
    let name: String = given.getattr("name")?.extract()?;
    if let Ok(columns) = given.getattr("columns") {
        let column = |cells| match cells {
            PyCells::Numbers(numbers, units) => Ok(Column::Numbers(to_vec(&numbers)?, units)),
            PyCells::Labels(codes, texts) => Ok(Column::Labels(to_vec(&codes)?, texts)),
        };
        let columns = columns.extract::<Vec<PyCells>>()?.into_iter().map(column).collect::<PyResult<_>>()?;
        return Ok(Input::columns(&name, given.getattr("header")?.extract()?, columns));
    }
    Ok(Input::arrays(Arc::new(Labelled {
        name,
        variables: given
            .getattr("variables")?
            .extract::<Vec<PyVariable>>()?
            .into_iter()
            .map(variable)
            .collect(),
        attributes: attributes(given.getattr("attributes")?.extract()?),
        source: given.clone().unbind(),
    })))
}

pub fn inputs(given: &[Bound<PyAny>]) -> PyResult<Vec<Input>> {
    given.iter().map(input).collect()
}
