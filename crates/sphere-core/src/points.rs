//! Lists of points on a sphere of any dimension.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::error::{check_dimension, check_length};
use crate::{Point, Result, point};

/// A list of points on S^d, each a unit vector of d + 1 coordinates.
///
/// ```
/// # use sphere_core::*;
/// let mut points = Points::fibonacci(10);
/// points.push([0.0, 0.0, 6371.0])?;
/// assert_eq!(points[10], [0.0, 0.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Points {
    pub(crate) dimension: usize,
    pub(crate) coordinates: Vec<f64>,
}

crate::checked_serde!(
    Points,
    |points| check_dimension(points.dimension).is_ok()
        && points.coordinates.len().is_multiple_of(points.dimension + 1)
        && points.iter().all(point::is_unit),
    {
        dimension: usize,
        coordinates: Vec<f64>,
    }
);

impl Points {
    /// An empty list on S^`dimension`. [`Points::default`] is the one on S².
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn new(dimension: usize) -> Result<Self> {
        check_dimension(dimension)?;
        Ok(Self { dimension, coordinates: Vec::new() })
    }

    /// The list of one point, on the sphere that its number of coordinates implies.
    ///
    /// # Errors
    /// If the vector is zero, not finite or too short.
    pub fn single(vector: impl AsRef<[f64]>) -> Result<Self> {
        let mut points = Self::new(vector.as_ref().len().saturating_sub(1))?;
        points.push(vector)?;
        Ok(points)
    }

    /// Independent points, uniform by area.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn uniform(dimension: usize, count: usize, rng: &mut impl Rng) -> Result<Self> {
        let mut points = Self::new(dimension)?;
        let mut vector = vec![0.0; dimension + 1];
        for _ in 0..count {
            vector.fill_with(|| rng.sample(StandardNormal));
            points.push(&vector)?;
        }
        Ok(points)
    }

    /// The Fibonacci lattice on S²: nearly even points, each standing for the same area.
    pub fn fibonacci(count: usize) -> Self {
        let turn = std::f64::consts::PI * (3.0 - 5f64.sqrt());
        (0..count)
            .map(|i| {
                let z = 1.0 - (2 * i + 1) as f64 / count as f64;
                let radius = ((1.0 - z) * (1.0 + z)).sqrt();
                let (sin, cos) = (turn * i as f64).sin_cos();
                Point([radius * cos, radius * sin, z])
            })
            .collect()
    }

    /// Appends the point in the direction of `vector`.
    ///
    /// # Errors
    /// If the vector is zero, not finite or of another length.
    pub fn push(&mut self, vector: impl AsRef<[f64]>) -> Result<()> {
        let vector = vector.as_ref();
        check_length("coordinates", self.dimension + 1, vector.len())?;
        let length = point::length(vector)?;
        self.coordinates.extend(vector.iter().map(|x| x / length));
        Ok(())
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.coordinates.len() / (self.dimension + 1)
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.coordinates.is_empty()
    }

    /// The unit vectors in order.
    pub fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.coordinates.chunks_exact(self.dimension + 1)
    }

    /// All coordinates, point after point.
    pub fn coordinates(&self) -> &[f64] {
        &self.coordinates
    }

    /// The points at the given indices.
    ///
    /// # Panics
    /// If an index is out of bounds, as indexing does.
    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let indices = indices.into_iter();
        let mut coordinates = Vec::with_capacity(indices.size_hint().0 * (self.dimension + 1));
        indices.for_each(|i| coordinates.extend_from_slice(&self[i]));
        Self { dimension: self.dimension, coordinates }
    }
}

impl Points {
    /// The south, north, west and east edges in degrees of the smallest box around points of S², with west <= east.
    #[doc(hidden)]
    pub fn bounding_box(&self) -> Option<[f64; 4]> {
        let places: Vec<Point> = self.iter().flat_map(Point::from_vector).collect();
        let south = places.iter().map(|place| place.lat()).fold(90.0, f64::min);
        let north = places.iter().map(|place| place.lat()).fold(-90.0, f64::max);
        let mut lons: Vec<f64> = places.iter().map(|place| place.lon()).collect();
        lons.sort_by(f64::total_cmp);
        let (first, last) = (*lons.first()?, *lons.last()?);
        // The box is all but the widest gap in longitude.
        let inner = lons.windows(2).map(|gap| [gap[1], gap[0] + 360.0]);
        let [west, east] =
            inner.chain([[first, last]]).max_by(|a, b| (a[0] - a[1]).total_cmp(&(b[0] - b[1])))?;
        let turn = if west < 180.0 { 0.0 } else { 360.0 };
        Some([south, north, west - turn, east - turn])
    }
}

impl Default for Points {
    fn default() -> Self {
        Self { dimension: 2, coordinates: Vec::new() }
    }
}

impl std::ops::Index<usize> for Points {
    type Output = [f64];

    #[inline]
    fn index(&self, index: usize) -> &[f64] {
        let width = self.dimension + 1;
        &self.coordinates[index * width..(index + 1) * width]
    }
}

impl FromIterator<Point> for Points {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        Self { dimension: 2, coordinates: points.into_iter().flat_map(|point| point.0).collect() }
    }
}
