//! Places and times as a law sees them.

use faer::{Mat, MatRef};

use crate::model::mixing::Square;

/// The time between fields that share nothing but what never changes. No component remembers that long.
pub const NEVER: f64 = 1e7;
/// A site's first number: its time in steps, whose whole part is the step.
pub const TIME: usize = 0;
/// Its second: the variance of the sample's own error. The rest are the law's.
pub const ERROR: usize = 1;

/// A list of sites, each a run of numbers.
#[derive(Debug, Clone)]
pub struct SiteList {
    axes: usize,
    width: usize,
    numbers: Vec<f64>,
}

impl SiteList {
    /// No sites yet, of so many coordinates and so many numbers in all.
    pub fn new(axes: usize, width: usize) -> Self {
        Self { axes, width, numbers: Vec::new() }
    }

    /// No sites, for the same law.
    pub fn emptied(&self) -> Self {
        Self::new(self.axes, self.width)
    }

    /// Makes room for so many more.
    pub fn reserve(&mut self, sites: usize) {
        self.numbers.reserve(sites * self.width);
    }

    /// Appends a site. `describe` appends the law's numbers.
    pub fn push(&mut self, time: f64, error: f64, describe: impl FnOnce(&mut Vec<f64>)) {
        self.numbers.extend([time, error]);
        describe(&mut self.numbers);
    }

    /// Appends a site of another list, moved in time.
    pub fn push_from(&mut self, other: &Self, site: usize, shift: f64) {
        let first = self.numbers.len();
        self.numbers.extend_from_slice(other.numbers(site));
        self.numbers[first + TIME] += shift;
    }

    /// The variance of a site's own error.
    pub fn error(&self, site: usize) -> f64 {
        self.numbers(site)[ERROR]
    }

    /// Adds to the variance of a site's own error.
    pub fn add_error(&mut self, site: usize, variance: f64) {
        self.numbers[site * self.width + ERROR] += variance;
    }

    pub(crate) fn numbers(&self, site: usize) -> &[f64] {
        &self.numbers[site * self.width..][..self.width]
    }

    /// The sites as they are. A law may add to this.
    pub fn table(&self) -> SiteTable {
        let matrix = MatRef::from_row_major_slice(&self.numbers, self.numbers.len() / self.width, self.width);
        SiteTable { axes: self.axes, matrix: matrix.to_owned(), turned: None, mixings: Vec::new() }
    }
}

/// Sites as a matrix with a row for each, whose columns are contiguous.
#[derive(Debug, Clone)]
pub struct SiteTable {
    /// The coordinates of a place.
    pub axes: usize,
    matrix: Mat<f64>,
    /// The places and ellipses in the frame that turns with a drift.
    pub(crate) turned: Option<Mat<f64>>,
    /// With several variables, their covariance in each local field.
    pub(crate) mixings: Vec<Square>,
}

impl SiteTable {
    /// The number of sites.
    #[expect(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.matrix.nrows()
    }

    /// One number of every site.
    pub fn column(&self, index: usize) -> &[f64] {
        self.matrix.col_as_slice(index)
    }

    /// The numbers from this one on.
    pub fn from(&self, index: usize) -> MatRef<'_, f64> {
        self.matrix.get(.., index..)
    }
}
