//! The representer theorem.

use crate::error::{check_length, check_positive};
use crate::gram::{check_shape, checked_dense};
use crate::{
    ConjugateGradient, Error, Gram, MatrixFree, Observer, Preconditioner, Result, Solution, dense, shifted,
};

/// The problem of minimising Σ w_i (y_i − ⟨ν_i, f⟩)² + λ‖f‖² over a Hilbert space.
///
/// Each solve gives the coefficients α of f = Σ α_i ν_i. Measurements may repeat or depend on each other.
/// See Theorem "Representer Theorem on Hilbert Spaces" in Caponera, Fageot, Simeoni and Panaretos, arXiv 2112.12694.
///
/// ```
/// # use rkhs_solve::*;
/// let gram = faer::Mat::<f64>::identity(2, 2);
/// let coefficients = Problem::new(&gram, &[2.0, 4.0])?.solve_direct(1.0)?;
/// assert!((coefficients[1] - 2.0).abs() < 1e-12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Problem<'a, G: ?Sized> {
    gram: &'a G,
    values: &'a [f64],
    weights: Option<&'a [f64]>,
    start: Option<&'a [f64]>,
}

impl<'a, G: Gram + ?Sized> Problem<'a, G> {
    /// The problem with this Gram matrix of the measurements, their values, and unit weights.
    ///
    /// ```
    /// # use rkhs_solve::{Problem, faer::mat};
    /// assert_eq!(Problem::new(&mat![[3.0]], &[8.0])?.solve_direct(1.0)?, [2.0]);
    /// # Ok::<(), rkhs_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there is not one finite value for each measurement.
    pub fn new(gram: &'a G, values: &'a [f64]) -> Result<Self> {
        check_shape(gram, values.len())?;
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::NotFinite);
        }
        Ok(Self { gram, values, weights: None, start: None })
    }

    /// Sets a positive weight for each measurement.
    ///
    /// # Errors
    /// If there is not one positive weight for each measurement.
    pub fn with_weights(self, weights: &'a [f64]) -> Result<Self> {
        check_length("weights", self.values.len(), weights.len())?;
        check_positive("a weight", weights)?;
        Ok(Self { weights: Some(weights), ..self })
    }

    /// Sets the coefficients that [`Problem::solve_iterative`] starts from; zero by default.
    pub fn with_start(self, start: Option<&'a [f64]>) -> Self {
        Self { start, ..self }
    }

    /// Solves by Cholesky factorisation, in cubic time.
    ///
    /// # Errors
    /// If the penalty is out of range, or the matrix is not symmetric and positive semi-definite.
    pub fn solve_direct(&self, penalty: f64) -> Result<Vec<f64>> {
        check_positive("the penalty", &[penalty])?;
        let matrix = checked_dense(self.gram, self.values.len())?;
        dense::solve_shifted(matrix.as_ref(), |i| penalty / self.weight(i), self.values)
    }

    /// Solves by conjugate gradients. The preconditioner should approximate the inverse of G + λ/w.
    ///
    /// # Errors
    /// If the penalty is out of range, or as [`ConjugateGradient::solve`](crate::ConjugateGradient::solve).
    pub fn solve_iterative(
        &self,
        penalty: f64,
        preconditioner: &(impl Preconditioner + ?Sized),
        options: &ConjugateGradient,
        observer: impl Observer,
    ) -> Result<Solution> {
        check_positive("the penalty", &[penalty])?;
        let system = MatrixFree::new(self.values.len(), |x| {
            let mut image = self.gram.apply(x);
            image
                .iter_mut()
                .zip(x)
                .enumerate()
                .for_each(|(i, (image, x))| *image += penalty / self.weight(i) * x);
            image
        });
        options.solve(&system, preconditioner, self.values, self.start, observer)
    }

    /// Solves for every penalty with the products that the smallest needs without a preconditioner.
    ///
    /// Residuals, and the vectors that the observer sees, are those of the system scaled by √w on both sides.
    ///
    /// # Errors
    /// As [`Problem::solve_iterative`], for any of the penalties.
    pub fn solve_path(
        &self,
        penalties: &[f64],
        options: &ConjugateGradient,
        observer: impl Observer,
    ) -> Result<Vec<Solution>> {
        check_positive("a penalty", penalties)?;
        // With α = √w·x the system is (√w G √w + λI) x = √w·y, the same matrix for every λ but for its shift.
        let size = self.values.len();
        let scale = |mut x: Vec<f64>| {
            x.iter_mut().zip(0..size).for_each(|(x, i)| *x *= self.weight(i).sqrt());
            x
        };
        let scaled = MatrixFree::new(size, |x| scale(self.gram.apply(&scale(x.to_vec()))));
        let solutions = shifted::solve(&scaled, &scale(self.values.to_vec()), penalties, options, observer)?;
        Ok(solutions
            .into_iter()
            .map(|found| Solution { coefficients: scale(found.coefficients), ..found })
            .collect())
    }

    fn weight(&self, i: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[i])
    }
}
