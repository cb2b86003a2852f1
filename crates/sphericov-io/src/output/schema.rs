//! A NetCDF file before it is written.

use std::ops::Range;

use netcdf_reader::NcAttrValue;

use super::types::Type;
use crate::netcdf::blocks::count;

pub(super) type Attributes = Vec<(String, NcAttrValue)>;

pub(super) fn attributes(texts: &[(&str, &str)]) -> Attributes {
    texts
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| ((*name).to_owned(), NcAttrValue::Chars((*value).to_owned())))
        .collect()
}

/// Gives the big-endian bytes of a variable within ranges of its dimensions.
type ByteSource<'a> = Box<dyn Fn(&[Range<usize>]) -> std::io::Result<Vec<u8>> + 'a>;

pub(super) enum VariableData<'a> {
    Numbers(std::borrow::Cow<'a, [f64]>),
    Bytes(Vec<u8>),
    Windows(ByteSource<'a>),
}

pub(super) struct OutputVariable<'a> {
    pub name: String,
    pub dimensions: Vec<usize>,
    pub kind: Type,
    pub attributes: Attributes,
    pub data: VariableData<'a>,
}

#[derive(Default)]
pub(super) struct Schema<'a> {
    pub dimensions: Vec<(String, usize)>,
    /// Those that may grow, of which the format can keep one so.
    pub unlimited: Vec<usize>,
    pub attributes: Attributes,
    pub variables: Vec<OutputVariable<'a>>,
}

impl<'a> Schema<'a> {
    /// The dimension of this name, which is added if it is new.
    pub fn dimension(&mut self, name: &str, size: usize) -> usize {
        self.dimensions.iter().position(|own| own.0 == name).unwrap_or_else(|| {
            self.dimensions.push((name.to_owned(), size));
            self.dimensions.len() - 1
        })
    }

    pub fn has(&self, name: &str) -> bool {
        self.variables.iter().any(|variable| variable.name == name)
    }

    pub fn numbers(
        &mut self,
        name: &str,
        dimensions: &[usize],
        values: impl Into<std::borrow::Cow<'a, [f64]>>,
        attributes: Attributes,
    ) {
        self.variables.push(OutputVariable {
            name: name.to_owned(),
            dimensions: dimensions.to_vec(),
            kind: Type::Double,
            attributes,
            data: VariableData::Numbers(values.into()),
        });
    }

    /// Texts as characters along one more dimension, which is named for them unless it is given.
    pub fn strings(
        &mut self,
        name: &str,
        dimensions: &[usize],
        width: Option<usize>,
        values: &[String],
        mut own: Attributes,
    ) {
        let longest = values.iter().map(String::len).max().unwrap_or(0).max(1);
        own.retain(|attribute| attribute.0 != "_FillValue");
        if width.is_none() && own.iter().all(|attribute| attribute.0 != "_Encoding") {
            own.extend(attributes(&[("_Encoding", "utf-8")]));
        }
        let along = width
            .filter(|&own| self.dimensions[own].1 >= longest)
            .unwrap_or_else(|| self.dimension(&format!("{name}_length"), longest));
        let padded = |value: &String| {
            Vec::from_iter(value.bytes().chain(std::iter::repeat(0)).take(self.dimensions[along].1))
        };
        let data = VariableData::Bytes(values.iter().flat_map(padded).collect());
        let dimensions = [dimensions, &[along]].concat();
        self.variables.push(OutputVariable {
            name: name.to_owned(),
            dimensions,
            kind: Type::Char,
            attributes: own,
            data,
        });
    }

    /// The bytes of a variable within ranges that are consecutive in row-major order.
    pub fn read(&self, variable: &OutputVariable, ranges: &[Range<usize>]) -> std::io::Result<Vec<u8>> {
        let sizes = variable.dimensions.iter().map(|&own| self.dimensions[own].1);
        let first = ranges.iter().zip(sizes).fold(0, |first, (range, size)| first * size + range.start);
        let size = variable.kind.size();
        let (part, bytes) = (first..first + count(ranges), first * size..(first + count(ranges)) * size);
        let found = match &variable.data {
            VariableData::Bytes(all) => all.get(bytes).map(<[u8]>::to_vec),
            VariableData::Numbers(all) => all.get(part).map(|own| variable.kind.encode(own)),
            VariableData::Windows(read) => Some(read(ranges)?),
        };
        found.ok_or_else(|| {
            std::io::Error::other(format!("{} does not have the size that it declares", variable.name))
        })
    }
}
