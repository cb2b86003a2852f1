//! A NetCDF file before it is written.

use std::io::{Read, Seek, SeekFrom, Write};

use netcdf_reader::NcAttrValue;
use netcdf_writer::{NcFileBuilder, NcWriteFormat, NcWriteOptions};

pub(super) type Attributes = Vec<(String, NcAttrValue)>;

pub(super) fn attributes(texts: &[(&str, &str)]) -> Attributes {
    texts
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| ((*name).to_owned(), NcAttrValue::Chars((*value).to_owned())))
        .collect()
}

/// The types of the classic format, with its codes for them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Type {
    Byte = 1,
    Char = 2,
    Int = 4,
    Float = 5,
    Double = 6,
}

impl Type {
    pub fn size(self) -> usize {
        match self {
            Self::Byte | Self::Char => 1,
            Self::Int | Self::Float => 4,
            Self::Double => 8,
        }
    }

    /// Appends numbers in big-endian order. A byte that is NaN becomes its fill value.
    pub fn encode(self, values: impl Iterator<Item = f64>, bytes: &mut Vec<u8>) {
        match self {
            Self::Byte | Self::Char => {
                bytes.extend(values.map(|x| if x.is_nan() { -127 } else { x as i8 } as u8))
            }
            Self::Int => bytes.extend(values.flat_map(|x| (x as i32).to_be_bytes())),
            Self::Float => bytes.extend(values.flat_map(|x| (x as f32).to_be_bytes())),
            Self::Double => bytes.extend(values.flat_map(f64::to_be_bytes)),
        }
    }

    /// Numbers as an attribute of this type.
    pub fn attribute(self, values: &[f64]) -> NcAttrValue {
        match self {
            Self::Byte | Self::Char => NcAttrValue::Bytes(values.iter().map(|&x| x as i8).collect()),
            Self::Int => NcAttrValue::Ints(values.iter().map(|&x| x as i32).collect()),
            Self::Float => NcAttrValue::Floats(values.iter().map(|&x| x as f32).collect()),
            Self::Double => NcAttrValue::Doubles(values.to_vec()),
        }
    }
}

pub(super) enum Data<'a> {
    Numbers(std::borrow::Cow<'a, [f64]>),
    Bytes(Vec<u8>),
    /// Encoded maps in a file, one step after another. The variable has `outer` entries before its step dimension.
    Spooled {
        file: std::fs::File,
        steps: usize,
        outer: usize,
    },
}

pub(super) struct Variable<'a> {
    pub name: String,
    pub dimensions: Vec<usize>,
    pub kind: Type,
    pub attributes: Attributes,
    pub data: Data<'a>,
}

#[derive(Default)]
pub(super) struct Schema<'a> {
    pub dimensions: Vec<(String, usize)>,
    pub attributes: Attributes,
    pub variables: Vec<Variable<'a>>,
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
        self.variables.push(Variable {
            name: name.to_owned(),
            dimensions: dimensions.to_vec(),
            kind: Type::Double,
            attributes,
            data: Data::Numbers(values.into()),
        });
    }

    pub fn strings(&mut self, name: &str, dimensions: &[usize], values: &[String], mut own: Attributes) {
        let width = values.iter().map(String::len).max().unwrap_or(0).max(1);
        let dimensions = [dimensions, &[self.dimension(&format!("{name}_length"), width)]].concat();
        let bytes =
            values.iter().flat_map(|value| value.bytes().chain(std::iter::repeat(0)).take(width)).collect();
        own.retain(|attribute| !attribute.0.starts_with('_'));
        own.extend(attributes(&[("_Encoding", "utf-8")]));
        self.variables.push(Variable {
            name: name.to_owned(),
            dimensions,
            kind: Type::Char,
            attributes: own,
            data: Data::Bytes(bytes),
        });
    }

    pub fn byte_count(&self, variable: &Variable) -> usize {
        variable.dimensions.iter().map(|&dimension| self.dimensions[dimension].1).product::<usize>()
            * variable.kind.size()
    }

    /// Writes one variable's big-endian values in row-major order.
    pub fn write_data(&self, variable: &Variable, out: &mut dyn Write) -> std::io::Result<()> {
        /// The bytes moved at once.
        const BUFFER: usize = 1 << 24;
        match &variable.data {
            Data::Bytes(bytes) => out.write_all(bytes),
            Data::Numbers(values) => values.chunks(1 << 16).try_for_each(|values| {
                let mut bytes = Vec::new();
                variable.kind.encode(values.iter().copied(), &mut bytes);
                out.write_all(&bytes)
            }),
            &Data::Spooled { ref file, steps, outer } => {
                let mut file = file;
                if outer == 1 {
                    return file.rewind().and_then(|()| std::io::copy(&mut file, out)).map(drop);
                }
                // The spool is steps × outer × inner, and the variable outer × steps × inner.
                let inner = self.byte_count(variable) / (steps * outer);
                let height = (BUFFER / (steps * inner)).max(1);
                for first in (0..outer).step_by(height) {
                    let length = height.min(outer - first) * inner;
                    let mut block = vec![0; steps * length];
                    for (step, part) in block.chunks_exact_mut(length).enumerate() {
                        file.seek(SeekFrom::Start(((step * outer + first) * inner) as u64))?;
                        file.read_exact(part)?;
                    }
                    (0..length).step_by(inner).try_for_each(|at| {
                        block.chunks_exact(length).try_for_each(|part| out.write_all(&part[at..at + inner]))
                    })?;
                }
                Ok(())
            }
        }
    }

    /// The file as compressed NetCDF-4, which the writer can only make whole in memory.
    pub fn compressed(&self) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        /// The values in a chunk, about a megabyte, and the level of compression, beyond which little is gained.
        const CHUNK: usize = 1 << 18;
        const LEVEL: u8 = 1;
        let mut file = NcFileBuilder::new();
        let ids = self
            .dimensions
            .iter()
            .map(|(name, size)| file.add_dimension(name, *size as u64))
            .collect::<Result<Vec<_>, _>>()?;
        self.attributes.iter().try_for_each(|(name, value)| file.add_attribute(name, value.clone()))?;
        for variable in &self.variables {
            let dimensions: Vec<_> = variable.dimensions.iter().map(|&dimension| ids[dimension]).collect();
            let mut bytes = Vec::new();
            self.write_data(variable, &mut bytes)?;
            let fill = variable
                .attributes
                .iter()
                .find(|attribute| attribute.0 == "_FillValue")
                .and_then(|fill| fill.1.as_f64());
            macro_rules! add {
                ($type:ty) => {{
                    let id = file.add_variable::<$type>(&variable.name, &dimensions)?;
                    fill.map_or(Ok(()), |fill| file.set_variable_fill_value(id, fill as $type))?;
                    file.write_variable(
                        id,
                        &bytes
                            .as_chunks()
                            .0
                            .iter()
                            .map(|bytes| <$type>::from_be_bytes(*bytes))
                            .collect::<Vec<$type>>(),
                    )?;
                    id
                }};
            }
            let id = match variable.kind {
                Type::Byte => add!(i8),
                Type::Int => add!(i32),
                Type::Float => add!(f32),
                Type::Double => add!(f64),
                Type::Char => file
                    .add_char_variable(&variable.name, &dimensions)
                    .and_then(|id| file.write_char_variable(id, &bytes).map(|()| id))?,
            };
            for (name, value) in variable.attributes.iter().filter(|attribute| attribute.0 != "_FillValue") {
                file.add_variable_attribute(id, name, value.clone())?;
            }
            if matches!(variable.data, Data::Spooled { .. }) && !dimensions.is_empty() {
                let mut room = CHUNK;
                let mut side = |&dimension: &usize| {
                    let side = self.dimensions[dimension].1.min(room).max(1);
                    room /= side;
                    side as u64
                };
                let mut chunk: Vec<u64> = variable.dimensions.iter().rev().map(&mut side).collect();
                chunk.reverse();
                file.set_variable_chunking(id, chunk)?;
                file.set_variable_deflate(id, Some(LEVEL), true)?;
            }
        }
        Ok(file.to_vec(NcWriteOptions { format: NcWriteFormat::Nc4 })?.1)
    }
}
