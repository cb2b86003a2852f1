//! Preconditioned conjugate gradients.

use crate::dense::{add_scaled, dot};
use crate::error::{check_length, check_positive};
use crate::gram::check_shape;
use crate::scaling::Scaling;
use crate::{Control, Error, Gram, Iteration, Observer, Preconditioner, Result, Solution};

/// Solves a symmetric positive definite system by flexible conjugate gradients.
///
/// The preconditioner may vary a little from step to step, as an inner iteration does, and an observer may end the
/// solve by its own measure; faer's conjugate gradient allows neither. See Notay (2000), *Flexible conjugate
/// gradients*.
///
/// ```
/// # use rkhs_solve::{ConjugateGradient, Identity, faer::mat};
/// let system = mat![[2.0, 1.0], [1.0, 2.0]];
/// let solution = ConjugateGradient::default().solve(&system, &Identity, &[3.0, 3.0], None, ())?;
/// assert_eq!(solution.coefficients, [1.0, 1.0]);
/// # Ok::<(), rkhs_solve::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct ConjugateGradient {
    tolerance: f64,
    max_iterations: usize,
}

impl Default for ConjugateGradient {
    fn default() -> Self {
        Self { tolerance: 1e-10, max_iterations: 5000 }
    }
}

impl ConjugateGradient {
    /// Sets the relative residual to reach; 1e-10 by default.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Sets the number of steps after which the solve fails; 5000 by default.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Solves `system`·x = `rhs`, from `start` or from zero.
    ///
    /// # Errors
    /// If the sizes differ, a number is not finite, the matrix is not positive definite, the observer stops it, or it
    /// does not converge.
    pub fn solve(
        &self,
        system: &(impl Gram + ?Sized),
        preconditioner: &(impl Preconditioner + ?Sized),
        rhs: &[f64],
        start: Option<&[f64]>,
        observer: impl Observer,
    ) -> Result<Solution> {
        check_shape(system, rhs.len())?;
        let scaling = Scaling::of(rhs);
        let start = start.map(|start| scaling.reduce(start));
        let solution = self.iterate(
            system,
            preconditioner,
            &scaling.reduce(rhs),
            start.as_deref(),
            scaling.observer(observer),
        )?;
        Ok(scaling.restore_solution(solution))
    }

    fn iterate(
        &self,
        system: &(impl Gram + ?Sized),
        preconditioner: &(impl Preconditioner + ?Sized),
        rhs: &[f64],
        start: Option<&[f64]>,
        mut observer: impl Observer,
    ) -> Result<Solution> {
        let size = rhs.len();
        let scale = dot(rhs, rhs).sqrt();
        let mut solution = vec![0.0; size];
        let mut residual = rhs.to_vec();
        if let Some(start) = start.filter(|_| scale > 0.0) {
            check_length("start values", size, start.len())?;
            solution.copy_from_slice(start);
            add_scaled(&mut residual, -1.0, &system.try_apply(start)?);
        }
        let mut last: Option<(Vec<f64>, Vec<f64>, f64)> = None;
        let mut count = 0;
        loop {
            let relative_residual = if scale == 0.0 { 0.0 } else { dot(&residual, &residual).sqrt() / scale };
            let iteration = Iteration { count, relative_residual, solution: &solution, residual: &residual };
            if self.finished(&iteration, &mut observer)? {
                return Ok(Solution { coefficients: solution, iterations: count, relative_residual });
            }
            let mut direction = preconditioner.solve(&residual)?;
            check_length("preconditioned values", size, direction.len())?;
            // p = M⁻¹r − (rᵀM⁻¹Ap′ / p′ᵀAp′)·p′ is conjugate to the last direction p′, even if M has changed.
            if let Some((previous, image, curvature)) = last.take() {
                let overlap = dot(&direction, &image) / curvature;
                add_scaled(&mut direction, -overlap, &previous);
            }
            let image = system.apply(&direction);
            let curvature = checked_curvature(&direction, &image)?;
            // The step pᵀr / pᵀAp minimises the energy along p.
            let step = dot(&direction, &residual) / curvature;
            add_scaled(&mut solution, step, &direction);
            add_scaled(&mut residual, -step, &image);
            (last, count) = (Some((direction, image, curvature)), count + 1);
        }
    }

    /// Whether to return this iterate; an error if the solve cannot go on.
    pub(crate) fn finished(&self, iteration: &Iteration, observer: &mut impl Observer) -> Result<bool> {
        check_positive("the tolerance", &[self.tolerance])?;
        if !iteration.relative_residual.is_finite() {
            return Err(Error::NotFinite);
        }
        match observer.observe(iteration) {
            Control::Cancel => Err(Error::Cancelled),
            Control::Accept => Ok(true),
            Control::Continue if iteration.relative_residual <= self.tolerance => Ok(true),
            Control::Continue if iteration.count < self.max_iterations => Ok(false),
            Control::Continue => Err(Error::NotConverged {
                iterations: iteration.count,
                residual: iteration.relative_residual,
            }),
        }
    }
}

pub(crate) fn checked_curvature(direction: &[f64], image: &[f64]) -> Result<f64> {
    check_length("product values", direction.len(), image.len())?;
    match dot(direction, image) {
        curvature if !curvature.is_finite() => Err(Error::NotFinite),
        curvature if curvature <= 0.0 => Err(Error::Indefinite),
        curvature => Ok(curvature),
    }
}
