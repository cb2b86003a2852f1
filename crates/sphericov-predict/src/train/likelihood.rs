//! One group's Gaussian negative log likelihood, and its gradient.

use faer::{Mat, MatMut};
use rkhs_solve::dense;
use sphere_core::Points;
use sphericov::Result;

use super::groups::Group;
use super::state::State;
use crate::model::law::Law;
use crate::model::pairs::{Pairs, Slopes};
use crate::model::sites::{Sites, Table};

/// The derivatives of a loss.
pub(super) struct Gradient {
    /// By each function's value at each sample, a row to a sample; empty for a stationary model.
    pub functions: Mat<f64>,
    /// By each of the law's parameters.
    pub parameters: Vec<f64>,
}

/// A state's functions at the training places, a column to a place, or no rows if it has none.
pub(super) struct Evaluated<'a> {
    pub state: &'a State,
    pub places: &'a Points,
    pub functions: Mat<f64>,
}

impl Evaluated<'_> {
    pub fn table(&self, group: &Group) -> Table {
        let mut sites = Sites::new(self.places.dimension(), self.state.modes());
        for (&place, &facts) in group.places.iter().zip(&group.facts) {
            sites.push(&self.places[place], self.functions.col_as_slice(place), facts);
        }
        sites.table()
    }

    pub fn loss(&self, group: &Group) -> Result<f64> {
        Ok(Factored::new(&self.state.law, &Pairs::all(&self.table(group)), &group.values)?.loss)
    }

    pub fn loss_and_gradient(&self, group: &Group) -> Result<(f64, Gradient)> {
        let table = self.table(group);
        let pairs = Pairs::all(&table);
        let Factored { lower, mut white, loss } = Factored::new(&self.state.law, &pairs, &group.values)?;
        // The loss changes by Σ W ∘ dΣ, with W = ½·(Σ⁻¹ − Σ⁻¹yyᵀΣ⁻¹).
        let size = white.len();
        let mut inverse = Mat::zeros(size, size);
        faer::linalg::triangular_inverse::invert_lower_triangular(
            inverse.as_mut(),
            lower.as_ref(),
            faer::Par::Seq,
        );
        dense::solve_transposed(lower.as_ref(), dense::column_mut(&mut white));
        let mut weights = vec![0.0; size * size];
        dense::set_product(
            MatMut::from_column_major_slice_mut(&mut weights, size, size),
            0.5,
            inverse.transpose(),
            inverse.as_ref(),
        );
        weights
            .chunks_exact_mut(size)
            .zip(&white)
            .for_each(|(column, x)| dense::add_scaled(column, -0.5 * x, &white));

        let mut slopes = Slopes::zeros(&pairs);
        let parameters = self
            .state
            .law
            .0
            .iter()
            .flat_map(|part| part.get().gradient(&pairs, &weights, &mut slopes))
            .collect();
        let functions = if self.state.is_stationary() { Mat::new() } else { slopes.by_function(&pairs) };
        Ok((loss, Gradient { functions, parameters }))
    }
}

/// L with Σ = LLᵀ, L⁻¹y, and ln det L + ½·|L⁻¹y|².
pub(super) struct Factored {
    pub lower: Mat<f64>,
    pub white: Vec<f64>,
    pub loss: f64,
}

impl Factored {
    pub fn new(law: &Law, pairs: &Pairs, values: &[f64]) -> Result<Self> {
        let lower = dense::cholesky(pairs.matrix(&law.covariance(pairs, true)))?;
        let mut white = values.to_vec();
        dense::solve_lower(lower.as_ref(), dense::column_mut(&mut white));
        let loss = half_log_determinant(&lower) + 0.5 * dense::dot(&white, &white);
        Ok(Self { lower, white, loss })
    }
}

pub(super) fn half_log_determinant(lower: &Mat<f64>) -> f64 {
    lower.diagonal().column_vector().iter().map(|x| x.ln()).sum()
}
