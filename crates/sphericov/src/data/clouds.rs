//! The gaps of a cloudy grid, which can be laid over other samples to test a fill as it will be used.

use sphere_core::{Neighbours, chord};
use sphere_gp::internal::{centre, is_grid, spacing};

use crate::Samples;

/// A grid is cloudy if more than this share of it is missing.
const LEAST_COVER: f64 = 0.05;

impl Samples {
    /// Whether these are maps of one grid with gaps in them.
    #[doc(hidden)]
    pub fn is_cloudy(&self) -> bool {
        let (fields, places) = (self.runs.len(), self.places.len());
        let cover = || match fields {
            1 => self.clouds(0).iter().filter(|&&is_covered| is_covered).count() as f64 / places as f64,
            _ => 1.0 - self.values.len() as f64 / (fields * places) as f64,
        };
        (fields == 1 || self.layout(1.0).is_shared) && is_grid(&self.places) && cover() > LEAST_COVER
    }

    /// Whether each place is missing from the field at some position. A single map lacks none of its own places, so its
    /// gaps are turned by half a circle about its middle.
    #[doc(hidden)]
    pub fn clouds(&self, field: usize) -> Vec<bool> {
        if self.runs.len() > 1 {
            let mut covered = vec![true; self.places.len()];
            self.place[self.runs[field].rows.clone()]
                .iter()
                .for_each(|&place| covered[place as usize] = false);
            return covered;
        }
        let (tree, axis) = (Neighbours::new(&self.places), centre(&self.places));
        let step = spacing(&self.places, &tree, 4, 0.5);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let is_covered = |place: &[f64]| {
            let along = 2.0 * dot(place, &axis) / dot(&axis, &axis).max(1e-18);
            let turned: Vec<f64> = axis.iter().zip(place).map(|(a, x)| along * a - x).collect();
            tree.nearest(&turned, 1, |_| true).iter().all(|&i| chord(&turned, &self.places[i]) > 0.75 * step)
        };
        self.places.iter().map(is_covered).collect()
    }
}
