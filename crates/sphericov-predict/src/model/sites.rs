//! Places and times as the components see them.

use faer::{Mat, MatRef};

/// The time between fields that share nothing but what never changes. No component remembers that long.
pub(crate) const NEVER: f64 = 1e7;
/// The log of a size departs from its constant by at most this, a factor of 150.
const MOST_LEVEL: f64 = 5.0;

/// What is known of a site beside the values of the model's functions.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Facts {
    /// In steps, so that its whole part is the step.
    pub time: f64,
    /// The variance of the sample's own error.
    pub error: f64,
    /// The standard deviations of the mean's error: the part that is the place's own, and the smooth part.
    pub own_doubt: f64,
    pub broad_doubt: f64,
}

/// A list of sites, each a run of numbers: its facts, its place, and its functions' values.
#[derive(Debug, Clone)]
pub(crate) struct Sites {
    axes: usize,
    modes: usize,
    numbers: Vec<f64>,
}

pub(crate) const TIME: usize = 0;
pub(crate) const ERROR: usize = 1;
pub(crate) const OWN_DOUBT: usize = 2;
pub(crate) const BROAD_DOUBT: usize = 3;
/// The log of the size of the anomalies, less its constant.
pub(crate) const LEVEL: usize = 4;
/// The first coordinate of the warped place u + g(u). The modes follow the last.
pub(crate) const POSITION: usize = 5;

impl Sites {
    pub fn new(dimension: usize, modes: usize) -> Self {
        Self { axes: dimension + 1, modes, numbers: Vec::new() }
    }

    fn width(&self) -> usize {
        POSITION + self.axes + self.modes
    }

    pub fn len(&self) -> usize {
        self.numbers.len() / self.width()
    }

    /// `functions` holds the level, the warp along each axis and the modes, or is empty if all are zero.
    pub fn push(&mut self, place: &[f64], functions: &[f64], facts: Facts) {
        let function = |k: usize| functions.get(k).copied().unwrap_or(0.0);
        self.numbers.extend([
            facts.time,
            facts.error,
            facts.own_doubt,
            facts.broad_doubt,
            function(0).clamp(-MOST_LEVEL, MOST_LEVEL),
        ]);
        self.numbers.extend(place.iter().enumerate().map(|(axis, x)| x + function(1 + axis)));
        self.numbers.extend((0..self.modes).map(|k| function(1 + self.axes + k)));
    }

    /// Appends a site of another list, moved in time.
    pub fn push_from(&mut self, other: &Self, site: usize, shift: f64) {
        let first = self.numbers.len();
        self.numbers.extend_from_slice(&other.numbers[site * other.width()..][..other.width()]);
        self.numbers[first + TIME] += shift;
    }

    /// The sites as a matrix with a row for each, whose columns are contiguous.
    pub fn table(&self) -> Table {
        Table {
            axes: self.axes,
            matrix: MatRef::from_row_major_slice(&self.numbers, self.len(), self.width()).to_owned(),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub axes: usize,
    matrix: Mat<f64>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.matrix.nrows()
    }

    pub fn column(&self, index: usize) -> &[f64] {
        self.matrix.col_as_slice(index)
    }

    pub fn modes(&self) -> MatRef<'_, f64> {
        self.matrix.get(.., POSITION + self.axes..)
    }
}
