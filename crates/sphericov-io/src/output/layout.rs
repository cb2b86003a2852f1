//! Columns of results, and what their rows stand for.

use crate::{Cells, FieldKeys, Grid, Query};

#[derive(Debug, Clone)]
pub(super) struct Results<'a> {
    pub layout: OutputLayout<'a>,
    /// For a grid, the field of each of its repeats; otherwise the field of each row.
    pub fields: Option<(FieldKeys, Vec<i64>)>,
    pub columns: Vec<OutputColumn>,
    /// A column of text for rows of their own: its name and its cells.
    pub labels: Option<(String, Vec<String>)>,
    /// Whether CSV repeats the columns' facts in every row.
    pub spells_facts: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum OutputLayout<'a> {
    Query(&'a Query),
    Grid(Grid),
    Cells(&'a Cells),
    Rows(usize),
}

#[derive(Debug, Clone)]
pub(super) struct OutputColumn {
    pub name: String,
    pub units: String,
    pub values: Vec<f64>,
    /// The variable in which NetCDF stacks it with others, if any.
    pub stack: Option<String>,
    /// Numbers that hold for the whole of it, which are attributes in NetCDF.
    pub facts: Vec<(String, f64)>,
}

impl Results<'_> {
    /// The name and the number of each fact that gets a column.
    pub fn spelled_facts(&self) -> Vec<(String, f64)> {
        let of_column = |own: &OutputColumn| {
            Vec::from_iter(own.facts.iter().map(|fact| (format!("{}_{}", own.name, fact.0), fact.1)))
        };
        self.columns.iter().filter(|_| self.spells_facts).flat_map(of_column).collect()
    }

    /// The cells in each repeat, if the rows are those of a grid.
    pub fn cell_count(&self) -> Option<usize> {
        match self.layout {
            OutputLayout::Grid(grid) => Some(grid.cell_count()),
            OutputLayout::Cells(cells) => Some(cells.points().len()),
            OutputLayout::Query(query) => self.fields.as_ref().map(|_| query.row_count()),
            OutputLayout::Rows(_) => None,
        }
    }

    pub fn row_count(&self) -> usize {
        match self.layout {
            OutputLayout::Query(query) if self.fields.is_none() => query.row_count(),
            OutputLayout::Rows(count) => count,
            _ => self.cell_count().unwrap_or(0) * self.fields.as_ref().map_or(1, |fields| fields.1.len()),
        }
    }

    /// A cell's latitude and longitude, if the rows are those of a grid.
    pub fn degrees(&self, cell: usize) -> Option<[f64; 2]> {
        match self.layout {
            OutputLayout::Grid(grid) => Some(grid.degrees(cell)),
            OutputLayout::Cells(cells) => sphere_core::Point::from_vector(&cells.points()[cell])
                .ok()
                .map(|place| [place.lat(), place.lon()].map(|angle| (angle * 1e10).round() / 1e10 + 0.0)),
            OutputLayout::Query(_) | OutputLayout::Rows(_) => None,
        }
    }

    /// The input columns that no result replaces.
    pub fn kept(&self, query: &Query) -> Vec<usize> {
        (0..query.table.header.len())
            .filter(|&index| self.columns.iter().all(|column| column.name != query.table.header[index]))
            .collect()
    }
}
