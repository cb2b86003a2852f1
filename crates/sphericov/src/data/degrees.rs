//! Samples from columns of latitudes and longitudes.

use sphere_core::Point;

use crate::{Result, Samples, SamplesBuilder};

fn collect(mut builder: SamplesBuilder, keys: &[i64], [lats, lons, values]: [&[f64]; 3]) -> Result<Samples> {
    for (name, found) in [("latitudes", lats.len()), ("longitudes", lons.len()), ("values", values.len())] {
        if found != keys.len() {
            return Err(sphere_core::Error::Length { name, expected: keys.len(), found }.into());
        }
    }
    for row in (0..keys.len()).filter(|&row| !values[row].is_nan()) {
        builder.push(keys[row], Point::from_lat_lon(lats[row], lons[row])?, values[row])?;
    }
    builder.build()
}

impl Samples {
    /// A time series on S², from a step, a latitude and a longitude in degrees, and a value for each sample. A value of
    /// NaN is a gap.
    ///
    /// ```
    /// let samples = sphericov::Samples::series_from(&[0, 0, 1], &[10.0, -5.0, 8.0], &[20.0, 170.0, 22.0], &[1.5, f64::NAN, 1.1])?;
    /// assert!(samples.is_series() && samples.sample_count() == 2);
    /// # Ok::<(), sphericov::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the slices differ in length, a place is not on the globe, a value is infinite, or all are gaps.
    pub fn series_from(steps: &[i64], lats: &[f64], lons: &[f64], values: &[f64]) -> Result<Self> {
        collect(Self::series(2)?, steps, [lats, lons, values])
    }

    /// The same for independent fields, with the label of each sample's field.
    ///
    /// # Errors
    /// As [`Samples::series_from`].
    pub fn replicates_from(labels: &[i64], lats: &[f64], lons: &[f64], values: &[f64]) -> Result<Self> {
        collect(Self::replicates(2)?, labels, [lats, lons, values])
    }
}
