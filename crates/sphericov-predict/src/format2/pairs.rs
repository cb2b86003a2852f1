//! How far apart pairs of sites are, worked out once for all the components.

use std::ops::Range;

use sphere_gp::internal::{SiteTable, TIME};
use sphere_gp::vectorised;

use super::law::{LEVEL, POSITION};

/// Every pair of some rows and some columns of a table of sites, column after column.
pub(crate) struct ComponentPairs<'a> {
    pub table: &'a SiteTable,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// The squared distance between the warped places: across the polar axis, and along it.
    pub across: Vec<f64>,
    pub along: Vec<f64>,
    /// The time between them, and the sum of their levels.
    pub lag: Vec<f64>,
    pub level: Vec<f64>,
}

impl<'a> ComponentPairs<'a> {
    pub fn new(table: &'a SiteTable, rows: Range<usize>, columns: Range<usize>) -> Self {
        let zeros = || vec![0.0; rows.len() * columns.len()];
        let mut pairs =
            Self { table, across: zeros(), along: zeros(), lag: zeros(), level: zeros(), rows, columns };
        let height = pairs.rows.len().max(1);
        macro_rules! fill {
            ($out:ident, $column:expr, |$entry:ident, $x:ident, $y:ident| $update:expr) => {
                let values = table.column($column);
                for (out, &$y) in pairs.$out.chunks_exact_mut(height).zip(&values[pairs.columns.clone()]) {
                    for ($entry, &$x) in out.iter_mut().zip(&values[pairs.rows.clone()]) {
                        $update;
                    }
                }
            };
        }
        vectorised! {
            for axis in 0..table.axes - 1 {
                fill!(across, POSITION + axis, |entry, x, y| *entry += (x - y) * (x - y));
            }
            fill!(along, POSITION + table.axes - 1, |entry, x, y| *entry = (x - y) * (x - y));
            fill!(lag, TIME, |entry, x, y| *entry = (x - y).abs());
            fill!(level, LEVEL, |entry, x, y| *entry = x + y);
        }
        pairs
    }
}
