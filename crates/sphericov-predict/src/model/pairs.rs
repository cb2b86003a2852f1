//! How far apart pairs of sites are, worked out once for all the components.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::sites::{LEVEL, POSITION, TIME, Table};

/// Runs loops over slices with the widest vector instructions that the processor has.
macro_rules! vectorised {
    ($($body:tt)*) => {
        $crate::model::pairs::dispatch(#[inline(always)] || { $($body)* })
    };
}
pub(crate) use vectorised;

/// Every pair of some rows and some columns of a table of sites, column after column.
pub(crate) struct Pairs<'a> {
    pub table: &'a Table,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// The squared distance between the warped places: across the polar axis, and along it.
    pub across: Vec<f64>,
    pub along: Vec<f64>,
    /// The time between them, and the sum of their levels.
    pub lag: Vec<f64>,
    pub level: Vec<f64>,
}

/// The derivatives of a loss by what [`Pairs`] holds, and by the modes at each site.
pub(crate) struct Slopes {
    pub across: Vec<f64>,
    pub along: Vec<f64>,
    pub level: Vec<f64>,
    pub modes: Mat<f64>,
}

impl<'a> Pairs<'a> {
    pub fn new(table: &'a Table, rows: Range<usize>, columns: Range<usize>) -> Self {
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

    pub fn all(table: &'a Table) -> Self {
        Self::new(table, 0..table.len(), 0..table.len())
    }

    pub fn len(&self) -> usize {
        self.lag.len()
    }

    /// Some numbers, one for each pair, as a matrix.
    pub fn matrix<'b>(&self, entries: &'b [f64]) -> MatRef<'b, f64> {
        MatRef::from_column_major_slice(entries, self.rows.len(), self.columns.len())
    }
}

impl Slopes {
    pub fn zeros(pairs: &Pairs) -> Self {
        let zeros = || vec![0.0; pairs.len()];
        Self {
            across: zeros(),
            along: zeros(),
            level: zeros(),
            modes: Mat::zeros(pairs.table.len(), pairs.table.modes().ncols()),
        }
    }

    /// For all pairs of a table, the derivatives by the level, the warp and the modes, with a row for each site.
    pub fn by_function(&self, pairs: &Pairs) -> Mat<f64> {
        let table = pairs.table;
        let size = pairs.table.len();
        let mut slopes = Mat::zeros(size, 1 + table.axes + self.modes.ncols());
        slopes.get_mut(.., 1 + table.axes..).copy_from(&self.modes);
        let ones = vec![1.0; size];
        for j in 0..size {
            // Each pair stands twice in the symmetric matrices.
            let of_site = |entries: &[f64], factors: &[f64]| {
                2.0 * rkhs_solve::dense::dot(&entries[j * size..][..size], factors)
            };
            slopes[(j, 0)] = of_site(&self.level, &ones);
            let totals = [of_site(&self.across, &ones), of_site(&self.along, &ones)];
            for axis in 0..table.axes {
                // ∂(x_j − x_i)²/∂x_j = 2·(x_j − x_i).
                let (entries, total) =
                    if axis + 1 < table.axes { (&self.across, totals[0]) } else { (&self.along, totals[1]) };
                let x = table.column(POSITION + axis);
                slopes[(j, 1 + axis)] = 2.0 * (total * x[j] - of_site(entries, x));
            }
        }
        slopes
    }
}

/// The bound makes the closure a `FnOnce`. Any other kind is called through a shim that is not inlined, and so is
/// compiled without the vector instructions.
pub(crate) fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}
