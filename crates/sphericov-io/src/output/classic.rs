//! The classic NetCDF formats, written as a stream so that no variable is ever held whole.
//!
//! They take any number of variables, any name and any length of attribute, and every library can append to them.

use std::io::{Result, Write};
use std::ops::Range;

use super::schema::{Attributes, OutputVariable, Schema};
use super::types::Type;
use crate::netcdf::blocks::{count, slabs};

/// The tags of the header's three lists.
const DIMENSIONS: u32 = 10;
const VARIABLES: u32 = 11;
const ATTRIBUTES: u32 = 12;
/// The values that are moved at once.
const SLAB: usize = 1 << 18;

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

    /// A slash would stand for a group, and the format has none.
    fn name(&mut self, name: &str) {
        let name = name.trim_start_matches('/').replace('/', "_");
        self.padded(name.len(), name.as_bytes());
    }

    fn list(&mut self, tag: u32, count: usize) {
        self.bytes.extend(if count == 0 { 0 } else { tag }.to_be_bytes());
        self.count(count);
    }

    /// Those of a variable of some type, or of the file.
    fn attributes(&mut self, attributes: &Attributes, of_variable: Option<Type>) {
        self.list(ATTRIBUTES, attributes.len());
        for (name, value) in attributes {
            let is_small =
                || value.as_f64_vec().unwrap_or_default().iter().all(|x| x.abs() <= f64::from(i32::MAX));
            let kind = match (Type::of_attribute(value), of_variable) {
                (Type::Char, _) => Type::Char,
                (_, Some(kind)) if name == "_FillValue" => kind,
                (own, _) if self.wide || !own.is_wide() => own,
                _ if is_small() => Type::Int,
                _ => Type::Double,
            };
            let bytes = kind.encode_attribute(value);
            self.name(name);
            self.bytes.extend((kind as u32).to_be_bytes());
            self.padded(bytes.len() / kind.size(), &bytes);
        }
    }
}

struct Writer<'a> {
    schema: &'a Schema<'a>,
    /// The dimension of the records, which must come first wherever it is used.
    unlimited: Option<usize>,
}

impl Writer<'_> {
    fn is_in_records(&self, variable: &OutputVariable) -> bool {
        self.unlimited.is_some() && variable.dimensions.first().copied() == self.unlimited
    }

    /// A variable's ranges, within some records if it lies in those.
    fn ranges(&self, variable: &OutputVariable, records: &Range<usize>) -> Vec<Range<usize>> {
        let range = |&own: &usize| {
            if Some(own) == self.unlimited { records.clone() } else { 0..self.schema.dimensions[own].1 }
        };
        variable.dimensions.iter().map(range).collect()
    }

    /// The bytes of a variable, or of one record of it.
    fn size(&self, variable: &OutputVariable) -> usize {
        count(&self.ranges(variable, &(0..1))) * variable.kind.size()
    }

    /// The header of a file whose data start at `start`.
    fn header(&self, start: usize) -> Vec<u8> {
        let (schema, size) = (self.schema, |own: &OutputVariable| self.size(own).next_multiple_of(4));
        let wide = schema.variables.iter().any(|own| own.kind.is_wide() || size(own) >= i32::MAX as usize);
        let mut header = Header { bytes: vec![b'C', b'D', b'F', if wide { 5 } else { 2 }], wide };
        header.count(self.unlimited.map_or(0, |own| schema.dimensions[own].1));
        header.list(DIMENSIONS, schema.dimensions.len());
        for (index, (name, size)) in schema.dimensions.iter().enumerate() {
            header.name(name);
            header.count(if Some(index) == self.unlimited { 0 } else { *size });
        }
        header.attributes(&schema.attributes, None);
        header.list(VARIABLES, schema.variables.len());
        let fixed: usize = schema.variables.iter().filter(|own| !self.is_in_records(own)).map(size).sum();
        let mut starts = [start, start + fixed];
        for variable in &schema.variables {
            let start = &mut starts[usize::from(self.is_in_records(variable))];
            header.name(&variable.name);
            header.count(variable.dimensions.len());
            variable.dimensions.iter().for_each(|&dimension| header.count(dimension));
            header.attributes(&variable.attributes, Some(variable.kind));
            header.bytes.extend((variable.kind as u32).to_be_bytes());
            header.count(size(variable));
            header.bytes.extend((*start as u64).to_be_bytes());
            *start += size(variable);
        }
        header.bytes
    }

    fn stream(&self, variable: &OutputVariable, records: &Range<usize>, out: &mut dyn Write) -> Result<()> {
        slabs(&self.ranges(variable, records), SLAB)
            .iter()
            .try_for_each(|slab| out.write_all(&self.schema.read(variable, slab)?))
    }

    fn records(&self, variables: &[&OutputVariable], count: usize, out: &mut dyn Write) -> Result<()> {
        // The records of a lone variable are not padded.
        let padding = |own: &OutputVariable| {
            &[0; 3][..if variables.len() > 1 { self.size(own).wrapping_neg() % 4 } else { 0 }]
        };
        let height = (8 * SLAB / variables.iter().map(|own| self.size(own)).sum::<usize>().max(1)).max(1);
        for records in (0..count).step_by(height).map(|first| first..count.min(first + height)) {
            // Small records are read many at a time, and large ones in parts.
            let held = variables
                .iter()
                .filter(|_| height > 1)
                .map(|own| self.schema.read(own, &self.ranges(own, &records)));
            let held = held.collect::<Result<Vec<_>>>()?;
            for record in 0..records.len() {
                for (index, variable) in variables.iter().enumerate() {
                    match held.get(index) {
                        Some(bytes) => {
                            out.write_all(&bytes[record * self.size(variable)..][..self.size(variable)])?
                        }
                        None => self.stream(variable, &records, out)?,
                    }
                    out.write_all(padding(variable))?;
                }
            }
        }
        Ok(())
    }
}

pub(super) fn write(schema: &Schema, out: &mut dyn Write) -> Result<()> {
    let is_always_first = |own: &usize| {
        schema.variables.iter().all(|variable| !variable.dimensions.iter().skip(1).any(|other| other == own))
    };
    let writer = Writer { schema, unlimited: schema.unlimited.iter().copied().find(is_always_first) };
    out.write_all(&writer.header(writer.header(0).len()))?;
    let (in_records, fixed): (Vec<_>, Vec<_>) =
        schema.variables.iter().partition(|own| writer.is_in_records(own));
    for variable in fixed {
        writer.stream(variable, &(0..0), out)?;
        out.write_all(&[0; 3][..writer.size(variable).wrapping_neg() % 4])?;
    }
    writer.records(&in_records, writer.unlimited.map_or(0, |own| schema.dimensions[own].1), out)
}
