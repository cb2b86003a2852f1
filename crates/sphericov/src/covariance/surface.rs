//! Evaluating a covariance or autocovariance.

use faer::Mat;

use rkhs_solve::dense;
use sph_operators::Kernel;
use sphere_core::{Points, chord};
use sphere_gp::Process;

use super::modes::Modes;
use crate::basis::expansion;
use crate::basis::kernel::Tile;
use crate::error::check_dimension;
use crate::format2::amplitude::Amplitude;
use crate::format2::mixture::Mixture;
use crate::moments::coefficients::{Coefficients, spline_pairs};
use crate::{Mean, Result};

/// One lag of a [`Covariance`](crate::Covariance), as a function of two points.
///
/// ```
/// # use sphericov::*;
/// # let mut samples = Samples::replicates(2)?;
/// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
/// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
/// # }
/// # let samples = samples.build()?;
/// let fit = Covariance::params(Matern::new(2.5, 1.5)?).fit(&samples)?;
/// let points = Points::fibonacci(5);
/// assert_eq!(fit.lag(0)?.matrix(&points, &points)?.shape(), (5, 5));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Surface<'a>(SurfaceKind<'a>);

#[derive(Debug, Clone, Copy)]
enum SurfaceKind<'a> {
    Projected(&'a Modes),
    Spline(Spline<'a>),
    /// A process with itself or with one that it is linked with, at a lag.
    Process(&'a Process, &'a Process, i64),
    /// The modes of one alone.
    Modal(&'a Process, i64),
    /// On a sphere of this dimension.
    Zero(usize),
}

/// Σ B_jk ψ(u, z_j) ψ(v, z_k), less μ(u)·μ(v) under raw centering, plus the isotropic fit if there is one,
/// all times s(u)·s(v) if there is an amplitude.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spline<'a> {
    pub kernel: &'a Kernel,
    pub centres: &'a Points,
    pub coefficients: &'a Coefficients,
    pub raw_mean: Option<&'a Mean>,
    pub isotropic: Option<&'a Mixture>,
    pub amplitude: Option<&'a Amplitude>,
    /// Whether u and v change places, as they do at a negative lag.
    pub swapped: bool,
}

impl Spline<'_> {
    fn pairs(self, first: &Points, second: &Points) -> Result<Vec<f64>> {
        let (u, v) = if self.swapped { (second, first) } else { (first, second) };
        let mut values = spline_pairs(self.kernel, self.centres, self.coefficients, u, v);
        if let Some(mean) = self.raw_mean {
            let means = mean.values(u)?.into_iter().zip(mean.values(v)?);
            values.iter_mut().zip(means).for_each(|(value, (a, b))| *value -= a * b);
        }
        if let Some(isotropic) = self.isotropic {
            let squares: Vec<f64> = u.iter().zip(v.iter()).map(|(u, v)| chord(u, v).powi(2)).collect();
            isotropic.add_to(&mut values, &squares)?;
        }
        if let Some(amplitude) = self.amplitude {
            let sizes = amplitude.at(u)?.into_iter().zip(amplitude.at(v)?);
            values.iter_mut().zip(sizes).for_each(|(value, (a, b))| *value *= a * b);
        }
        Ok(values)
    }

    fn matrix(self, rows: &Points, columns: &Points) -> Result<Mat<f64>> {
        // The coefficients are applied on the shorter side.
        if columns.len() > rows.len() {
            return Ok(Self { swapped: !self.swapped, ..self }.matrix(columns, rows)?.transpose().to_owned());
        }
        let tile = Tile::new(self.kernel, self.centres, columns);
        let right = self.coefficients.times(self.swapped, tile.view());
        let mut values = expansion::sum(self.kernel, self.centres, right.as_ref(), rows);
        if let Some(mean) = self.raw_mean {
            let u = mean.values(rows)?;
            let v = mean.values(columns)?;
            dense::add_product(values.as_mut(), -1.0, dense::column(&u), dense::column(&v).transpose());
        }
        if let Some(isotropic) = self.isotropic {
            for (j, v) in columns.iter().enumerate() {
                let squares: Vec<f64> = rows.iter().map(|u| chord(u, v).powi(2)).collect();
                isotropic.add_to(values.col_as_slice_mut(j), &squares)?;
            }
        }
        if let Some(amplitude) = self.amplitude {
            values.row_iter_mut().zip(amplitude.at(rows)?).for_each(|(mut row, s)| row *= s);
            values.col_iter_mut().zip(amplitude.at(columns)?).for_each(|(mut column, s)| column *= s);
        }
        Ok(values)
    }
}

impl<'a> Surface<'a> {
    pub(crate) fn projected(modes: &'a Modes) -> Self {
        Self(SurfaceKind::Projected(modes))
    }

    pub(crate) fn spline(spline: Spline<'a>) -> Self {
        Self(SurfaceKind::Spline(spline))
    }

    pub(crate) fn process(process: &'a Process, lag: i64) -> Self {
        Self::processes(process, process, lag)
    }

    pub(crate) fn processes(later: &'a Process, earlier: &'a Process, lag: i64) -> Self {
        Self(SurfaceKind::Process(later, earlier, lag))
    }

    pub(crate) fn zero(dimension: usize) -> Self {
        Self(SurfaceKind::Zero(dimension))
    }

    /// The part of finite rank, without an amplitude.
    pub(crate) fn spline_alone(self) -> Self {
        match self.0 {
            SurfaceKind::Projected(_) | SurfaceKind::Modal(..) | SurfaceKind::Zero(_) => self,
            SurfaceKind::Process(process, _, lag) => Self(SurfaceKind::Modal(process, lag)),
            SurfaceKind::Spline(spline) => {
                Self::spline(Spline { isotropic: None, amplitude: None, ..spline })
            }
        }
    }

    /// The value at one pair of points.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn at(&self, u: impl AsRef<[f64]>, v: impl AsRef<[f64]>) -> Result<f64> {
        Ok(self.pairs(&Points::single(u)?, &Points::single(v)?)?[0])
    }

    /// The values at the pairs (`first[i]`, `second[i]`).
    ///
    /// # Errors
    /// If the points lie on another sphere, or the two lists differ in length.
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
            SurfaceKind::Projected(modes) => {
                let mut values = Vec::with_capacity(first.len());
                for start in (0..first.len()).step_by(4096) {
                    let at = |points: &Points| {
                        modes.scaled_values(&points.select(start..first.len().min(start + 4096)))
                    };
                    let u = at(first)?;
                    let v = at(second)?;
                    values.extend(u.row_iter().zip(v.row_iter()).map(|(u, v)| u * v.transpose()));
                }
                Ok(values)
            }
            SurfaceKind::Spline(spline) => spline.pairs(first, second),
            SurfaceKind::Process(process, other, lag) => Ok(process.pairs_with(other, first, second, lag)?),
            SurfaceKind::Zero(_) => Ok(vec![0.0; first.len()]),
            SurfaceKind::Modal(process, lag) => Ok(process.modal_part().pairs(first, second, lag)?),
        }
    }

    /// The values between every point of `rows` and every point of `columns`.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn matrix(&self, rows: &Points, columns: &Points) -> Result<Mat<f64>> {
        self.check(rows, columns)?;
        match self.0 {
            SurfaceKind::Projected(modes) => Ok(dense::product(
                modes.scaled_values(rows)?.as_ref(),
                modes.scaled_values(columns)?.transpose(),
            )),
            SurfaceKind::Spline(spline) => spline.matrix(rows, columns),
            SurfaceKind::Process(process, other, lag) => {
                Ok(process.covariance_with(other, rows, columns, lag)?)
            }
            SurfaceKind::Zero(_) => Ok(Mat::zeros(rows.len(), columns.len())),
            SurfaceKind::Modal(process, lag) => Ok(process.modal_part().covariance(rows, columns, lag)?),
        }
    }

    fn check(&self, first: &Points, second: &Points) -> Result<()> {
        let dimension = match self.0 {
            SurfaceKind::Projected(modes) => modes.functions.dimension(),
            SurfaceKind::Spline(spline) => spline.centres.dimension(),
            SurfaceKind::Process(process, ..) | SurfaceKind::Modal(process, _) => process.dimension(),
            SurfaceKind::Zero(dimension) => dimension,
        };
        check_dimension(dimension, first.dimension())?;
        check_dimension(dimension, second.dimension())
    }
}
