//! From an element of a data variable to the element of a coordinate that describes it.

use std::ops::Range;

use netcdf_reader::{NcDimension, NcVariable};

use super::arrays::text;
use super::file::{File, Hyperslab, range};
use crate::Result;
use crate::error::quoted;

#[derive(Debug, Clone, Default)]
pub(super) struct Indexer(Vec<IndexTerm>);

#[derive(Debug, Clone)]
struct IndexTerm {
    /// The data's dimension, and the stride in the coordinate.
    position: usize,
    stride: usize,
    /// The coordinate's index for each of the data's, unless they differ only by where the coordinate was cut.
    linked: Option<Vec<usize>>,
    first: usize,
}

impl Indexer {
    /// For a coordinate with these dimensions, read within a window.
    pub fn new(
        file: &File,
        data: &NcVariable,
        dimensions: &[NcDimension],
        window: &Hyperslab,
    ) -> Result<Self> {
        let mut terms = Vec::new();
        let mut stride = 1;
        for own in dimensions.iter().rev().filter(|own| own.size != 1) {
            let link = |dimension: &NcDimension| file.link(&dimension.name, &own.name);
            let position = data.dimensions.iter().position(|dimension| {
                (&dimension.name, dimension.size) == (&own.name, own.size) || link(dimension).is_some()
            });
            let position = position
                .ok_or_else(|| file.fault(data, format!("it lacks the dimension {}", quoted(&own.name))))?;
            let samples = &data.dimensions[position];
            let linked = link(samples)
                .filter(|_| samples.name != own.name)
                .map(|link| linked(file, link, samples, own))
                .transpose()?;
            let cut = if linked.is_some() { 0..own.size as usize } else { range(window, own) };
            terms.push(IndexTerm { position, stride, linked, first: cut.start });
            stride *= cut.len();
        }
        Ok(Self(terms))
    }

    /// For a coordinate that has one given index for each element along a dimension.
    pub fn along(position: usize, indices: Vec<usize>) -> Self {
        Self(vec![IndexTerm { position, stride: 1, linked: Some(indices), first: 0 }])
    }

    /// The coordinate's index for the data's element with these indices.
    pub fn at(&self, indices: &[usize]) -> usize {
        let part = |term: &IndexTerm| {
            term.stride
                * term.linked.as_ref().map_or_else(
                    || indices[term.position] - term.first,
                    |linked| linked[indices[term.position]],
                )
        };
        self.0.iter().map(part).sum()
    }

    /// The data's dimensions that it varies along.
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|term| term.position)
    }
}

/// The number of samples in each row of a contiguous ragged array. A row with no count has none.
pub(super) fn row_sizes(file: &File, link: &NcVariable) -> Result<Vec<usize>> {
    Ok(file.values(link, &Hyperslab::new())?.into_iter().map(|x| x as usize).collect())
}

/// Each sample's index along another dimension, by CF's ragged arrays or compression by gathering.
fn linked(file: &File, link: &NcVariable, samples: &NcDimension, other: &NcDimension) -> Result<Vec<usize>> {
    let count = samples.size as usize;
    file.check_size(link, count as f64)?;
    let indices = || {
        Ok::<_, crate::Error>(
            file.values(link, &Hyperslab::new())?
                .into_iter()
                .map(|x| if x >= 0.0 { x as usize } else { usize::MAX }),
        )
    };
    let compressed = text(link, "compress");
    let found: Vec<usize> = if link.attribute("sample_dimension").is_some() {
        row_sizes(file, link)?
            .into_iter()
            .enumerate()
            .flat_map(|(row, size)| std::iter::repeat_n(row, size))
            .take(count + 1)
            .collect()
    } else if compressed.is_empty() {
        indices()?.collect()
    } else {
        let size = |name: &str| {
            file.variables()
                .iter()
                .flat_map(|variable| &variable.dimensions)
                .find(|own| own.name == name)
                .map_or(1, |own| own.size.max(1) as usize)
        };
        let names: Vec<&str> = compressed.split_whitespace().collect();
        let stride = names
            .iter()
            .rev()
            .take_while(|name| **name != other.name)
            .fold(1usize, |stride, name| stride.saturating_mul(size(name)));
        // The first dimension is not wrapped, so that an index beyond the grid is caught.
        let wrap = if names[0] == other.name { usize::MAX } else { size(&other.name) };
        indices()?.map(|index| index / stride % wrap).collect()
    };
    if found.len() != count || found.iter().any(|&index| index >= other.size as usize) {
        return Err(file.fault(link, "it does not assign every sample to a station or cell"));
    }
    Ok(found)
}

/// Visits the indices of every element within some ranges, in row-major order, with its position in that order.
pub(super) fn for_each(
    ranges: &[Range<usize>],
    mut visit: impl FnMut(usize, &[usize]) -> Result<()>,
) -> Result<()> {
    let mut indices: Vec<usize> = ranges.iter().map(|range| range.start).collect();
    for position in 0..ranges.iter().map(Range::len).product() {
        visit(position, &indices)?;
        for (index, range) in indices.iter_mut().zip(ranges).rev() {
            *index += 1;
            if *index < range.end {
                break;
            }
            *index = range.start;
        }
    }
    Ok(())
}
