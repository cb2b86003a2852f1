//! The classic NetCDF formats, written as a stream so that no variable is ever held whole.

use std::io::Write;

use netcdf_reader::NcAttrValue;

use super::schema::{Attributes, Schema, Type};

/// The tags of the header's three lists.
const DIMENSIONS: u32 = 10;
const VARIABLES: u32 = 11;
const ATTRIBUTES: u32 = 12;

struct Header {
    bytes: Vec<u8>,
    /// Whether counts take 64 bits, as they do in CDF-5 and not in CDF-2.
    wide: bool,
}

impl Header {
    fn count(&mut self, count: usize) {
        self.bytes.extend(&(count as u64).to_be_bytes()[if self.wide { 0 } else { 4 }..]);
    }

    fn padded(&mut self, count: usize, bytes: &[u8]) {
        self.count(count);
        self.bytes.extend(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
    }

    fn list(&mut self, tag: u32, count: usize) {
        self.bytes.extend(if count == 0 { 0 } else { tag }.to_be_bytes());
        self.count(count);
    }

    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTES, attributes.len());
        for (name, value) in attributes {
            let kind = match value {
                NcAttrValue::Chars(_) => Type::Char,
                NcAttrValue::Bytes(_) => Type::Byte,
                NcAttrValue::Ints(_) | NcAttrValue::Shorts(_) => Type::Int,
                NcAttrValue::Floats(_) => Type::Float,
                _ => Type::Double,
            };
            let mut bytes = Vec::new();
            match value {
                NcAttrValue::Chars(text) => bytes.extend(text.bytes()),
                _ => kind.encode(value.as_f64_vec().unwrap_or_default().into_iter(), &mut bytes),
            }
            self.padded(name.len(), name.as_bytes());
            self.bytes.extend((kind as u32).to_be_bytes());
            self.padded(bytes.len() / kind.size(), &bytes);
        }
    }

    /// The header of a file whose data start at `start`.
    fn new(schema: &Schema, mut start: usize) -> Self {
        let size = |variable| schema.byte_count(variable).next_multiple_of(4);
        let wide = schema.variables.iter().any(|variable| size(variable) >= u32::MAX as usize);
        let mut header = Self { bytes: vec![b'C', b'D', b'F', if wide { 5 } else { 2 }], wide };
        header.count(0);
        header.list(DIMENSIONS, schema.dimensions.len());
        for (name, size) in &schema.dimensions {
            header.padded(name.len(), name.as_bytes());
            header.count(*size);
        }
        header.attributes(&schema.attributes);
        header.list(VARIABLES, schema.variables.len());
        for variable in &schema.variables {
            header.padded(variable.name.len(), variable.name.as_bytes());
            header.count(variable.dimensions.len());
            variable.dimensions.iter().for_each(|&dimension| header.count(dimension));
            header.attributes(&variable.attributes);
            header.bytes.extend((variable.kind as u32).to_be_bytes());
            header.count(size(variable));
            header.bytes.extend((start as u64).to_be_bytes());
            start += size(variable);
        }
        header
    }
}

pub(super) fn write(schema: &Schema, out: &mut dyn Write) -> std::io::Result<()> {
    out.write_all(&Header::new(schema, Header::new(schema, 0).bytes.len()).bytes)?;
    for variable in &schema.variables {
        schema.write_data(variable, out)?;
        out.write_all(&[0; 3][..schema.byte_count(variable).wrapping_neg() % 4])?;
    }
    Ok(())
}
