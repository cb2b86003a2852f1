//! Evaluating a covariance or autocovariance.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::Points;

use crate::error::check_dimension;
use crate::kernel::Tile;
use crate::moments::Coefficients;
use crate::{Centering, Covariance, Modes, Result, expansion};

/// One lag of a [`Covariance`], as a function of two points.
#[derive(Debug, Clone, Copy)]
pub struct Surface<'a>(Kind<'a>);

#[derive(Debug, Clone, Copy)]
enum Kind<'a> {
    Projected(&'a Modes),
    Spline { fit: &'a Covariance, coefficients: &'a Coefficients, swapped: bool },
}

impl<'a> Surface<'a> {
    pub(crate) fn projected(modes: &'a Modes) -> Self {
        Self(Kind::Projected(modes))
    }

    pub(crate) fn spline(fit: &'a Covariance, coefficients: &'a Coefficients, swapped: bool) -> Self {
        Self(Kind::Spline { fit, coefficients, swapped })
    }

    /// The value at one pair of points.
    pub fn at(&self, u: impl AsRef<[f64]>, v: impl AsRef<[f64]>) -> Result<f64> {
        Ok(self.pairs(&Points::single(u)?, &Points::single(v)?)?[0])
    }

    /// The values at the pairs (`first[i]`, `second[i]`).
    pub fn pairs(&self, first: &Points, second: &Points) -> Result<Vec<f64>> {
        self.check(first, second)?;
        if first.len() != second.len() {
            return Err(sphere_core::Error::Length {
                name: "second points",
                expected: first.len(),
                found: second.len(),
            }
            .into());
        }
        match self.0 {
            Kind::Projected(modes) => {
                let mut values = Vec::with_capacity(first.len());
                for start in (0..first.len()).step_by(4096) {
                    let at = |points: &Points| {
                        modes.scaled_values(&points.select(start..first.len().min(start + 4096)))
                    };
                    let (u, v) = (at(first)?, at(second)?);
                    values.extend(u.row_iter().zip(v.row_iter()).map(|(u, v)| u * v.transpose()));
                }
                Ok(values)
            }
            Kind::Spline { fit, coefficients, swapped } => {
                let (u, v) = if swapped { (second, first) } else { (first, second) };
                let mut values = spline_pairs(&fit.smoother.kernel, &fit.centres, coefficients, u, v);
                if fit.centering == Centering::Raw {
                    let means = fit.mean.values(u)?.into_iter().zip(fit.mean.values(v)?);
                    values.iter_mut().zip(means).for_each(|(value, (a, b))| *value -= a * b);
                }
                Ok(values)
            }
        }
    }

    /// The values between every point of `rows` and every point of `columns`.
    pub fn matrix(&self, rows: &Points, columns: &Points) -> Result<Mat<f64>> {
        self.check(rows, columns)?;
        match self.0 {
            Kind::Projected(modes) => Ok(dense::product(
                modes.scaled_values(rows)?.as_ref(),
                modes.scaled_values(columns)?.transpose(),
            )),
            // The coefficients are applied on the shorter side.
            Kind::Spline { fit, coefficients, swapped } if columns.len() > rows.len() => {
                Ok(Self::spline(fit, coefficients, !swapped).matrix(columns, rows)?.transpose().to_owned())
            }
            Kind::Spline { fit, coefficients, swapped } => {
                let tile = Tile::new(&fit.smoother.kernel, &fit.centres, columns);
                let right = coefficients.times(swapped, tile.view());
                let mut values = expansion::sum(&fit.smoother.kernel, &fit.centres, right.as_ref(), rows);
                if fit.centering == Centering::Raw {
                    let (u, v) = (fit.mean.values(rows)?, fit.mean.values(columns)?);
                    dense::add_product(
                        values.as_mut(),
                        -1.0,
                        dense::column(&u),
                        dense::column(&v).transpose(),
                    );
                }
                Ok(values)
            }
        }
    }

    fn check(&self, first: &Points, second: &Points) -> Result<()> {
        let dimension = match self.0 {
            Kind::Projected(modes) => modes.functions.dimension(),
            Kind::Spline { fit, .. } => fit.dimension(),
        };
        check_dimension(dimension, first.dimension())?;
        check_dimension(dimension, second.dimension())
    }
}

pub(crate) fn spline_pairs(
    kernel: &Kernel,
    centres: &Points,
    coefficients: &Coefficients,
    u: &Points,
    v: &Points,
) -> Vec<f64> {
    const CHUNK: usize = 96;
    let chunk = |chunk: usize| {
        let [u, v] = [u, v].map(|points| {
            Tile::new(kernel, centres, &points.select(chunk * CHUNK..points.len().min((chunk + 1) * CHUNK)))
        });
        let right = coefficients.times(false, v.view());
        u.view()
            .col_iter()
            .zip(right.col_iter())
            .map(|(u, right)| u.transpose() * right)
            .collect::<Vec<f64>>()
    };
    (0..u.len().div_ceil(CHUNK)).into_par_iter().flat_map_iter(chunk).collect()
}
