//! Filled maps, kept on disk in the order in which they are made and read back in that of the output.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::ops::Range;

use super::form::{Outcome, Quantity};
use super::types::Type;
use crate::netcdf::blocks::{count, for_pairs, strides};

pub(super) fn stored_type(outcome: &Outcome) -> Type {
    match outcome.quantity {
        Quantity::Flag => Type::Byte,
        _ if outcome.is_single => Type::Float,
        _ => Type::Double,
    }
}

pub(super) struct Spool {
    /// It has no name, so nothing is left of it however the process ends.
    file: File,
    /// Where each map starts, by its outcome and its position there.
    starts: HashMap<(usize, usize), u64>,
}

impl Spool {
    pub fn new(folder: Option<&std::path::Path>) -> Result<Self> {
        let file = folder
            .and_then(|folder| tempfile::tempfile_in(folder).ok())
            .map_or_else(tempfile::tempfile, Ok)?;
        Ok(Self { file, starts: HashMap::new() })
    }

    pub fn push(&mut self, slot: (usize, usize), bytes: &[u8]) -> Result<()> {
        self.starts.insert(slot, self.file.seek(SeekFrom::End(0))?);
        self.file.write_all(bytes)
    }

    /// The bytes of some cells of a map. One that was never made is empty.
    pub fn cells(&self, slot: (usize, usize), kind: Type, cells: Range<usize>) -> Result<Vec<u8>> {
        let Some(start) = self.starts.get(&slot) else {
            return Ok(kind.encode(&vec![f64::NAN; cells.len()]));
        };
        let (mut file, mut bytes) = (&self.file, vec![0; cells.len() * kind.size()]);
        file.seek(SeekFrom::Start(start + (cells.start * kind.size()) as u64))?;
        file.read_exact(&mut bytes).map(|()| bytes)
    }

    /// The bytes of an outcome within ranges of its dimensions in the output.
    pub fn window(&self, index: usize, outcome: &Outcome, ranges: &[Range<usize>]) -> Result<Vec<u8>> {
        let (kind, to) = (stored_type(outcome), strides(ranges));
        let from = strides(&Vec::from_iter(outcome.order.iter().map(|own| 0..own.1)));
        let (mut of_maps, mut of_cells) = (Vec::new(), Vec::new());
        for ((name, _), from) in outcome.order.iter().zip(from) {
            let own = outcome.dimensions.iter().position(|own| own == name).unwrap_or(0);
            let axis: Vec<_> =
                ranges[own].clone().enumerate().map(|(k, i)| [i * from, k * to[own]]).collect();
            if from >= outcome.cells { &mut of_maps } else { &mut of_cells }.push(axis);
        }
        let ends = |pick: fn(&[[usize; 2]]) -> Option<&[usize; 2]>| {
            of_cells
                .iter()
                .filter_map(|axis| pick(axis))
                .fold([0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]])
        };
        let ([first, _], [last, reach]) = (ends(|axis| axis.first()), ends(|axis| axis.last()));
        let cells: usize = of_cells.iter().map(Vec::len).product();
        let (size, mut maps) = (kind.size(), Vec::new());
        for_pairs(&of_maps, [0; 2], &mut |from, to| maps.push((from / outcome.cells, to)));
        let mut all = vec![0; count(ranges) * size];
        for (map, start) in maps {
            let bytes = self.cells((index, map), kind, first..last + 1)?;
            if last + 1 - first == cells && reach + 1 == cells {
                all[start * size..][..bytes.len()].copy_from_slice(&bytes);
            } else {
                for_pairs(&of_cells, [0, start], &mut |from, to| {
                    all[to * size..][..size].copy_from_slice(&bytes[(from - first) * size..][..size]);
                });
            }
        }
        Ok(all)
    }
}
