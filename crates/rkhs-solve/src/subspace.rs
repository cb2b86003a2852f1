//! Many shifts of one system when each has its own diagonal preconditioner.

use faer::Mat;

use crate::dense::{self, add_scaled, dot};
use crate::error::{check_length, check_positive};
use crate::gram::check_shape;
use crate::{Error, Gram, Result};

const MAX_STEPS: usize = 400;

/// Solves (G + λI)·x = b for penalties that arrive one at a time, as in a search, when G is nearly diagonal.
///
/// Preconditioning breaks the single Krylov space of [`Problem::solve_path`](crate::Problem::solve_path). Instead
/// every search direction is kept with its product, and each penalty starts from the best solution in their span,
/// so a penalty near earlier ones costs one product or none.
#[derive(Debug, Clone)]
pub struct Subspace<G> {
    gram: G,
    diagonal: Vec<f64>,
    rhs: Vec<f64>,
    /// Orthonormal directions, their products with G, and the lower triangle of G in that basis.
    directions: Vec<Vec<f64>>,
    images: Vec<Vec<f64>>,
    reduced: Vec<Vec<f64>>,
}

impl<G: Gram> Subspace<G> {
    /// Starts with no directions. `diagonal` approximates G and is not negative.
    ///
    /// ```
    /// # use rkhs_solve::{Subspace, faer::mat};
    /// let mut path = Subspace::new(mat![[2.0, 1.0], [1.0, 2.0]], vec![2.0, 2.0], vec![4.0, 4.0])?;
    /// let weights = path.solve(1.0, 1e-9)?;
    /// assert!((weights[0] * path.directions()[0][0] - 1.0).abs() < 1e-12);
    /// # Ok::<(), rkhs_solve::Error>(())
    /// ```
    pub fn new(gram: G, diagonal: Vec<f64>, rhs: Vec<f64>) -> Result<Self> {
        check_shape(&gram, rhs.len())?;
        check_length("diagonal entries", rhs.len(), diagonal.len())?;
        Ok(Self { gram, diagonal, rhs, directions: Vec::new(), images: Vec::new(), reduced: Vec::new() })
    }

    /// The directions so far. Later solves only append to them.
    pub fn directions(&self) -> &[Vec<f64>] {
        &self.directions
    }

    /// The solution as weights on [`Subspace::directions`], to a relative error of about `tolerance` in the
    /// system's energy norm.
    pub fn solve(&mut self, penalty: f64, tolerance: f64) -> Result<Vec<f64>> {
        check_positive("the penalty", &[penalty])?;
        let mut error = f64::INFINITY;
        for _ in 0..MAX_STEPS {
            let size = self.directions.len();
            let reduced = Mat::from_fn(size, size, |i, j| self.reduced[i.max(j)][i.min(j)]);
            let loads: Vec<f64> = self.directions.iter().map(|direction| dot(direction, &self.rhs)).collect();
            let weights = dense::solve_shifted(reduced.as_ref(), |_| penalty, &loads)?;
            let mut residual = self.rhs.clone();
            for ((weight, direction), image) in weights.iter().zip(&self.directions).zip(&self.images) {
                add_scaled(&mut residual, -weight, image);
                add_scaled(&mut residual, -weight * penalty, direction);
            }
            let direction: Vec<f64> =
                residual.iter().zip(&self.diagonal).map(|(r, d)| r / (d + penalty)).collect();
            let left = dot(&direction, &residual);
            let found = dot(&weights, &loads);
            if left <= tolerance * tolerance * found {
                return Ok(weights);
            }
            error = (left / found).sqrt();
            self.extend(direction)?;
        }
        Err(Error::NotConverged { iterations: MAX_STEPS, residual: error })
    }

    fn extend(&mut self, mut direction: Vec<f64>) -> Result<()> {
        // Twice, because one pass of Gram-Schmidt leaves rounding in the span.
        for known in self.directions.iter().chain(&self.directions) {
            let overlap = dot(known, &direction);
            add_scaled(&mut direction, -overlap, known);
        }
        let length = dot(&direction, &direction).sqrt();
        if !length.is_normal() {
            return Err(Error::NotFinite);
        }
        direction.iter_mut().for_each(|x| *x /= length);
        let image = self.gram.apply(&direction);
        check_length("product values", direction.len(), image.len())?;
        self.directions.push(direction);
        self.reduced.push(self.directions.iter().map(|known| dot(known, &image)).collect());
        self.images.push(image);
        Ok(())
    }
}
