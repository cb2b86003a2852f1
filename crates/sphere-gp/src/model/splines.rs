//! The model's functions of place, as sums of one kernel on the same centres.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::{Kernel, decay};
use sphere_core::Points;

use super::barrier::{Barrier, DETOURS};
use crate::Result;
use crate::error::require;

/// Places whose kernel values are held at once.
const CHUNK: usize = 128;

/// Functions Σ_j c_jk ψ(·, z_j).
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Splines {
    /// ψ.
    pub kernel: Kernel,
    /// The z_j.
    pub centres: Points,
    /// A row for each centre and a column for each function.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub coefficients: Mat<f64>,
    /// What the functions do not cross: the kernel's distance then includes the detours.
    pub barrier: Option<Barrier>,
}

impl Splines {
    /// Each point's coordinates, followed by any detours.
    pub(crate) fn coordinates(&self, points: &Points) -> Vec<Vec<f64>> {
        let of_place = |place: &[f64]| {
            let mut own = Vec::with_capacity(place.len() + DETOURS);
            own.extend_from_slice(place);
            own.extend(self.barrier.iter().flat_map(|barrier| barrier.detours(place)));
            own
        };
        points.iter().map(of_place).collect()
    }

    /// What gives the kernel between the centres and some points, point after point.
    fn tiler(&self) -> impl Fn(&Points) -> Result<Vec<f64>> + Sync {
        let beside = self.barrier.as_ref().map(|_| self.coordinates(&self.centres));
        move |points| {
            let mut values = vec![0.0; self.centres.len() * points.len()];
            if let Some(centres) = &beside {
                // A kernel takes squared chords up to 4, and 4·(1 − exp(−d²/4)) is again a squared distance.
                for (column, place) in values.chunks_mut(centres.len()).zip(self.coordinates(points)) {
                    let square =
                        |centre: &[f64]| centre.iter().zip(&place).map(|(a, b)| (a - b) * (a - b)).sum();
                    column.iter_mut().zip(centres).for_each(|(value, centre)| *value = square(centre));
                }
                crate::vectorised! {
                    values.iter_mut().for_each(|square| *square = (4.0 - 4.0 * decay(0.25 * *square)).max(0.0));
                }
                self.kernel.map_squared_chords(&mut values);
            } else {
                self.kernel.fill(&self.centres, points, &mut values)?;
            }
            Ok(values)
        }
    }

    /// Does some work with the kernel between the centres and some points.
    pub fn with_tile<T>(&self, points: &Points, work: impl FnOnce(MatRef<f64>) -> Result<T>) -> Result<T> {
        work(MatRef::from_column_major_slice(&self.tiler()(points)?, self.centres.len(), points.len()))
    }

    /// The values, with a column for each point.
    pub fn values(&self, points: &Points) -> Result<Mat<f64>> {
        require(points.dimension() == self.centres.dimension(), "the points lie on another sphere")?;
        let (mut values, tiler) = (Mat::zeros(self.coefficients.ncols(), points.len()), self.tiler());
        dense::row_chunks(values.as_mut().transpose_mut(), CHUNK).try_for_each(|(first, out)| {
            let tile = tiler(&points.select(first..first + out.nrows()))?;
            let tile = MatRef::from_column_major_slice(&tile, self.centres.len(), out.nrows());
            dense::set_product(out.transpose_mut(), 1.0, self.coefficients.transpose(), tile);
            Result::Ok(())
        })?;
        Ok(values)
    }

    /// The combinations of these functions in the columns of `weights`.
    pub(crate) fn combine(&self, weights: MatRef<f64>) -> Self {
        self.with(dense::product(self.coefficients.as_ref(), weights))
    }

    pub(crate) fn with(&self, coefficients: Mat<f64>) -> Self {
        Self {
            kernel: self.kernel.clone(),
            centres: self.centres.clone(),
            coefficients,
            barrier: self.barrier.clone(),
        }
    }
}
