//! Gaussian fields of finite rank.

use std::sync::Arc;

use faer::{Mat, MatRef};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rkhs_solve::dense;
use sph_operators::{Kernel, Matern, Operator, OperatorExt};
use sphere_core::{Harmonics, Points};

use crate::error::require;
use crate::{Dynamics, Error, Result};

const MAX_DEGREE: usize = 512;

pub(crate) type Function = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// A stationary sequence of Gaussian fields X_t = μ + Σ_k z_tk b_k, with standard normal weights z_tk.
///
/// [`Design`](crate::Design) has an example.
#[derive(Clone)]
pub struct RandomField {
    basis: FieldBasis,
    mean: Function,
    pub(crate) dynamics: Dynamics,
}

#[derive(Debug, Clone)]
enum FieldBasis {
    Harmonic { harmonics: Harmonics, amplitudes: Vec<f64>, truncation: f64 },
    Spline { kernel: Kernel, sources: Points, root: Mat<f64> },
}

impl std::fmt::Debug for RandomField {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RandomField")
            .field("rank", &self.rank())
            .field("dynamics", &self.dynamics)
            .finish_non_exhaustive()
    }
}

impl RandomField {
    fn new(basis: FieldBasis) -> Self {
        Self { basis, mean: Arc::new(|_| 0.0), dynamics: Dynamics::default() }
    }

    /// White noise on S² filtered by D⁻¹, scaled to variance 1: the class C_β, for an operator of order β > 1.
    ///
    /// The series stops at the first degree that leaves out at most `truncation` of the variance. The true moments
    /// are those of the series as it is cut.
    ///
    /// # Errors
    /// If the operator gives no field of finite variance, or the truncation is out of range.
    pub fn filtered_noise(operator: &dyn Operator, truncation: f64) -> Result<Self> {
        const SUMMED: usize = 16 * MAX_DEGREE;
        operator.check_admissible()?;
        require(operator.dimension() == 2, "filtered noise is only available on S²")?;
        require(operator.order() > 1.0, "filtered noise needs an order above 1 to have a variance")?;
        require(truncation > 0.0 && truncation < 1.0, "the truncation error must lie between 0 and 1")?;
        let coefficients = operator.coefficients(SUMMED);
        let power = |degree: usize| (2 * degree + 1) as f64 / coefficients[degree].powi(2);
        // What lies beyond each degree, from the far end, where the sum is continued as a power law.
        let mut beyond = vec![power(SUMMED) * SUMMED as f64 / (2.0 * operator.order() - 2.0); SUMMED + 1];
        (0..SUMMED).rev().for_each(|degree| beyond[degree] = beyond[degree + 1] + power(degree + 1));
        let total = beyond[0] + power(0);
        let Some(degree) = (0..=MAX_DEGREE).find(|&degree| beyond[degree] <= truncation * total) else {
            return Err(Error::Truncation {
                degree: MAX_DEGREE,
                reachable: 1.05 * beyond[MAX_DEGREE] / total,
            });
        };
        let unit = (sphere_core::surface_area(2) / (total - beyond[degree])).sqrt();
        let amplitudes = (0..Harmonics::count(degree)).map(|i| unit / coefficients[i.isqrt()]).collect();
        Ok(Self::new(FieldBasis::Harmonic {
            harmonics: Harmonics::new(degree)?,
            amplitudes,
            truncation: beyond[degree] / total,
        }))
    }

    /// The random spline Σ_k ξ_k ψ(·, u_k) with weights ξ of this covariance, on the sources' sphere. It is of the
    /// class B_β if ψ is the [Green kernel](OperatorExt::green_kernel) of an operator of order β.
    ///
    /// # Errors
    /// Unless the matrix is a covariance with a row for each source.
    pub fn splines(kernel: Kernel, sources: Points, weight_covariance: MatRef<f64>) -> Result<Self> {
        let count = sources.len();
        let peak = weight_covariance.norm_max();
        require(
            count > 0 && weight_covariance.shape() == (count, count),
            "the weight covariance needs a row and a column for each source",
        )?;
        require(
            (weight_covariance - weight_covariance.transpose()).norm_max() <= 1e-10 * peak,
            "the weight covariance must be symmetric",
        )?;
        let (eigenvalues, vectors) = dense::eigen(weight_covariance).map_err(sphericov::Error::from)?;
        require(
            eigenvalues[count - 1] >= -1e-10 * peak,
            "the weight covariance must be positive semi-definite",
        )?;
        let scaled = Mat::from_fn(count, count, |i, k| vectors[(i, k)] * eigenvalues[k].max(0.0).sqrt());
        Ok(Self::new(FieldBasis::Spline {
            kernel,
            sources,
            root: dense::product(scaled.as_ref(), vectors.transpose()),
        }))
    }

    /// The paper's example: five Matérn bumps (ν = 5/2, scale 0.4) at uniform places drawn from the seed, with its
    /// weight covariance.
    ///
    /// # Errors
    /// As [`RandomField::splines`].
    pub fn five_sources(seed: u64) -> Result<Self> {
        let weights = faer::mat![
            [0.812, -0.013, -0.209, -0.416, -0.028],
            [-0.013, 0.974, -0.008, -0.632, -0.372],
            [-0.209, -0.008, 0.909, -0.095, -0.588],
            [-0.416, -0.632, -0.095, 1.000, 0.235],
            [-0.028, -0.372, -0.588, 0.235, 0.929],
        ];
        let sources = Points::uniform(2, 5, &mut ChaCha8Rng::seed_from_u64(seed))?;
        Self::splines(Matern::new(2.5, 0.4)?.kernel()?, sources, weights.as_ref())
    }

    /// Sets the mean, a function of the unit vector; zero by default.
    pub fn with_mean(self, mean: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self { mean: Arc::new(mean), ..self }
    }

    /// Sets the dependence between successive fields; none by default.
    pub fn with_dynamics(self, dynamics: Dynamics) -> Self {
        Self { dynamics, ..self }
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.sources().map_or(2, Points::dimension)
    }

    /// The sources of a random spline.
    pub fn sources(&self) -> Option<&Points> {
        if let FieldBasis::Spline { sources, .. } = &self.basis { Some(sources) } else { None }
    }

    /// The degree at which filtered noise is cut, and the share of its variance that this leaves out.
    pub fn truncation(&self) -> Option<(usize, f64)> {
        let FieldBasis::Harmonic { harmonics, truncation, .. } = &self.basis else { return None };
        Some((harmonics.max_degree(), *truncation))
    }

    /// The true mean.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn mean(&self, points: &Points) -> Result<Vec<f64>> {
        self.check(points)?;
        Ok(points.iter().map(|u| (self.mean)(u)).collect())
    }

    /// The true variance.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn variance(&self, points: &Points) -> Result<Vec<f64>> {
        let chunk = |first: usize| self.functions(&points.select(first..points.len().min(first + 64)));
        let mut variances = Vec::with_capacity(points.len());
        for first in (0..points.len()).step_by(64) {
            variances.extend(chunk(first)?.col_iter().map(|column| column.squared_norm_l2()));
        }
        Ok(variances)
    }

    /// The true covariance of the field at `rows` with the field `lag` steps earlier at `columns`.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn covariance(&self, lag: i64, rows: &Points, columns: &Points) -> Result<Mat<f64>> {
        let mut earlier = self.functions(columns)?;
        (0..columns.len()).for_each(|j| self.turn(earlier.col_as_slice_mut(j), lag));
        Ok(dense::product(self.functions(rows)?.transpose(), earlier.as_ref())
            * self.dynamics.correlation(lag))
    }

    pub(crate) fn rank(&self) -> usize {
        match &self.basis {
            FieldBasis::Harmonic { amplitudes, .. } => amplitudes.len(),
            FieldBasis::Spline { sources, .. } => sources.len(),
        }
    }

    /// The field with these weights.
    pub(crate) fn values(&self, weights: &[f64], points: &Points) -> Result<Vec<f64>> {
        let random = match &self.basis {
            FieldBasis::Harmonic { harmonics, amplitudes, .. } => harmonics.synthesize(
                &weights.iter().zip(amplitudes).map(|(z, a)| z * a).collect::<Vec<_>>(),
                points,
            )?,
            FieldBasis::Spline { .. } => {
                dense::product(self.functions(points)?.transpose(), dense::column(weights))
                    .col_as_slice(0)
                    .to_vec()
            }
        };
        Ok(self.mean(points)?.iter().zip(random).map(|(mean, random)| mean + random).collect())
    }

    /// Applies the drift of some steps to weights.
    pub(crate) fn turn(&self, weights: &mut [f64], steps: i64) {
        let angle = self.dynamics.drift * steps as f64;
        let mut rotate = |a: usize, b: usize, (sin, cos): (f64, f64)| {
            (weights[a], weights[b]) =
                (cos * weights[a] - sin * weights[b], sin * weights[a] + cos * weights[b]);
        };
        match &self.basis {
            _ if angle == 0.0 => {}
            FieldBasis::Spline { sources, .. } => {
                (0..sources.len() / 2).for_each(|pair| rotate(2 * pair, 2 * pair + 1, angle.sin_cos()))
            }
            FieldBasis::Harmonic { harmonics, .. } => {
                for order in 1..=harmonics.max_degree() {
                    let m = order as isize;
                    let turn = (order as f64 * angle).sin_cos();
                    (order..=harmonics.max_degree())
                        .for_each(|l| rotate(Harmonics::index(l, m), Harmonics::index(l, -m), turn));
                }
            }
        }
    }

    /// The b_k at some points, a column to a point.
    pub(crate) fn functions(&self, points: &Points) -> Result<Mat<f64>> {
        self.check(points)?;
        match &self.basis {
            FieldBasis::Harmonic { harmonics, amplitudes, .. } => {
                let values = harmonics.evaluate(points)?;
                Ok(Mat::from_fn(amplitudes.len(), points.len(), |k, j| {
                    amplitudes[k] * values[j * amplitudes.len() + k]
                }))
            }
            FieldBasis::Spline { kernel, sources, root } => {
                let mut values = vec![0.0; sources.len() * points.len()];
                kernel.fill(sources, points, &mut values)?;
                Ok(dense::product(
                    root.as_ref(),
                    MatRef::from_column_major_slice(&values, sources.len(), points.len()),
                ))
            }
        }
    }

    fn check(&self, points: &Points) -> Result<()> {
        require(points.dimension() == self.dimension(), "the points must lie on the field's sphere")
    }
}
