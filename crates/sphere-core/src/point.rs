//! One point, and distances between unit vectors.

use crate::{Error, Result};

/// A point of the ordinary sphere S², held as a unit vector with z towards the north pole.
///
/// ```
/// # use sphere_core::*;
/// let pole = Point::from_lat_lon(90.0, 0.0)?;
/// assert!((pole.as_ref()[2] - 1.0).abs() < 1e-15);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point(pub(crate) [f64; 3]);

crate::checked_serde!(Point, |point| is_unit(&point.0), ([f64; 3]););

impl Point {
    /// The point at a latitude and longitude in degrees. Any finite longitude wraps.
    ///
    /// ```
    /// # use sphere_core::Point;
    /// assert_eq!(Point::from_lat_lon(10.0, 370.0)?, Point::from_lat_lon(10.0, 10.0)?);
    /// # Ok::<(), sphere_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an angle is not finite, or the latitude is beyond 90°.
    pub fn from_lat_lon(lat: f64, lon: f64) -> Result<Self> {
        if !(-90.0..=90.0).contains(&lat) {
            return Err(Error::Latitude(lat));
        }
        if !lon.is_finite() {
            return Err(Error::Longitude(lon));
        }
        if lat.abs() == 90.0 {
            return Ok(Self([0.0, 0.0, lat.signum()]));
        }
        let (z, radius) = lat.to_radians().sin_cos();
        let (sin, cos) = lon.rem_euclid(360.0).to_radians().sin_cos();
        // Adding zero turns -0 into 0, so that one place has one bit pattern.
        Ok(Self([radius * cos + 0.0, radius * sin + 0.0, z + 0.0]))
    }

    /// The point in the direction of a vector of three coordinates.
    ///
    /// # Errors
    /// Unless the vector has three finite entries and is not zero.
    pub fn from_vector(vector: impl AsRef<[f64]>) -> Result<Self> {
        let vector = vector.as_ref();
        crate::error::check_length("coordinates", 3, vector.len())?;
        let length = length(vector)?;
        Ok(Self(std::array::from_fn(|axis| vector[axis] / length)))
    }

    /// Latitude in degrees.
    pub fn lat(self) -> f64 {
        self.0[2].atan2(self.0[0].hypot(self.0[1])).to_degrees()
    }

    /// Longitude in degrees, from -180 to 180.
    pub fn lon(self) -> f64 {
        self.0[1].atan2(self.0[0]).to_degrees()
    }
}

impl AsRef<[f64]> for Point {
    fn as_ref(&self) -> &[f64] {
        &self.0
    }
}

/// The straight-line distance between two unit vectors, from 0 to 2; NaN if they lie on different spheres.
pub fn chord(u: impl AsRef<[f64]>, v: impl AsRef<[f64]>) -> f64 {
    let u = u.as_ref();
    let v = v.as_ref();
    if u.len() == v.len() { squared_chord(u, v).sqrt() } else { f64::NAN }
}

/// The great-circle distance between two unit vectors in radians, accurate for near and antipodal points; NaN if
/// they lie on different spheres.
pub fn angle(u: impl AsRef<[f64]>, v: impl AsRef<[f64]>) -> f64 {
    let u = u.as_ref();
    let v = v.as_ref();
    // tan(θ/2) = |u − v| / |u + v|.
    let to_antipode: f64 = u.iter().zip(v).map(|(a, b)| (a + b) * (a + b)).sum();
    2.0 * chord(u, v).atan2(to_antipode.sqrt())
}

/// The square of the [`chord`].
#[doc(hidden)]
#[inline]
pub fn squared_chord(u: &[f64], v: &[f64]) -> f64 {
    let sum = |u: &[f64], v: &[f64]| u.iter().zip(v).map(|(a, b)| (a - b) * (a - b)).sum();
    match (u.as_array::<3>(), v.as_array::<3>()) {
        // The usual case, with a length that the compiler knows.
        (Some(u), Some(v)) => sum(u, v),
        _ => sum(u, v),
    }
}

/// What to divide a vector by to normalise it: exactly 1 for a unit vector, which so keeps its bits.
pub(crate) fn length(vector: &[f64]) -> Result<f64> {
    let length = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    if !length.is_normal() {
        return Err(Error::Direction);
    }
    Ok(if (length - 1.0).abs() <= 4.0 * f64::EPSILON { 1.0 } else { length })
}

#[cfg(feature = "serde")]
pub(crate) fn is_unit(vector: &[f64]) -> bool {
    length(vector).is_ok_and(|length| (length - 1.0).abs() < 1e-12)
}
