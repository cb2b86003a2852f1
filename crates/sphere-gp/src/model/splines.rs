//! The model's functions of place, as sums of one kernel on the same centres.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;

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
}

impl Splines {
    /// The kernel between the centres and some points.
    pub(crate) fn tile(&self, points: &Points) -> Result<Mat<f64>> {
        let mut values = vec![0.0; self.centres.len() * points.len()];
        self.kernel.fill(&self.centres, points, &mut values)?;
        Ok(MatRef::from_column_major_slice(&values, self.centres.len(), points.len()).to_owned())
    }

    /// The values, with a column for each point.
    pub fn values(&self, points: &Points) -> Result<Mat<f64>> {
        require(points.dimension() == self.centres.dimension(), "the points lie on another sphere")?;
        let mut values = Mat::zeros(self.coefficients.ncols(), points.len());
        dense::row_chunks(values.as_mut().transpose_mut(), CHUNK).try_for_each(|(first, out)| {
            let tile = self.tile(&points.select(first..first + out.nrows()))?;
            dense::set_product(out.transpose_mut(), 1.0, self.coefficients.transpose(), tile.as_ref());
            Result::Ok(())
        })?;
        Ok(values)
    }

    /// The combinations of these functions in the columns of `weights`.
    pub(crate) fn combine(&self, weights: MatRef<f64>) -> Self {
        self.with(dense::product(self.coefficients.as_ref(), weights))
    }

    pub(crate) fn with(&self, coefficients: Mat<f64>) -> Self {
        Self { kernel: self.kernel.clone(), centres: self.centres.clone(), coefficients }
    }
}
