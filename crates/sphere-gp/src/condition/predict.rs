//! Predictions from a fitted process.

use sphere_core::Points;

use super::krige::krige;
use super::layer::Layer;
use super::plan::{Planner, around};
use crate::model::local::MEAN;
use crate::{Data, Process, Result};

/// The conditional distribution at one place, in the units of the samples. The crate's front page has an example.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Posterior {
    /// The mean of the field.
    pub mean: f64,
    /// Its variance.
    pub variance: f64,
    /// The variance of the noise of a sample there.
    pub noise: f64,
}

impl Process {
    fn layer(&self, data: &Data, field: usize) -> Result<Layer> {
        let rows = data.fields[field].1.clone();
        let points = data.places.select(rows.clone().map(|row| data.place[row] as usize));
        let functions = self.splines.values(&points)?;
        let (mut sites, mut values) = (self.anomalies.sites(0), Vec::new());
        for (i, row) in rows.enumerate() {
            let own = functions.col_as_slice(i);
            let describe = |numbers: &mut Vec<f64>| self.anomalies.describe(&points[i], own, numbers);
            sites.push(data.time(row), (data.error(row) / self.unit).powi(2), describe);
            values.push((data.values[row] - self.offset) / self.unit - own[MEAN]);
        }
        Ok(Layer::new(points, sites, values, Vec::new()))
    }

    /// The field at some places in the middle of a step, given samples of that step and, with lags, of those near it.
    ///
    /// Up to 700 samples are all used. Beyond that each target takes the nearest and a thinned set of farther ones.
    ///
    /// # Errors
    /// If the samples or the points lie on another sphere.
    pub fn predict(&self, given: &Data, step: i64, points: &Points) -> Result<Vec<Posterior>> {
        let near = around(&given.fields, |field| field.0, step, self.window());
        let layers = near.iter().map(|&(_, field)| self.layer(given, field)).collect::<Result<Vec<_>>>()?;
        let planner =
            Planner::new(near.iter().map(|near| near.0).zip(&layers).collect(), None, self.dimension())
                .beside(self.anomalies.barrier());
        let mut sites = self.anomalies.sites(0);
        self.push_sites(&self.anomalies, points, 0.5, &mut sites)?;
        let wanted = Layer::new(points.clone(), sites, Vec::new(), Vec::new());
        let (mean, square) = (self.mean(points)?, self.unit * self.unit);
        let mut found = vec![Posterior::default(); points.len()];
        for (i, kriged) in krige(&self.anomalies, &planner, &wanted, (0..points.len()).collect())? {
            let (variance, noise) = (square * kriged.variance, square * kriged.noise);
            found[i] = Posterior { mean: mean[i] + self.unit * kriged.mean, variance, noise };
        }
        Ok(found)
    }
}
