//! The isotropic part k, a sum of Matérn functions.

use sph_operators::{Matern, Operator};

use crate::Result;

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mixture {
    pub dimension: usize,
    /// Each term's ν, scale and weight.
    pub terms: Vec<[f64; 3]>,
}

impl Mixture {
    /// Adds its values at some squared chords to `sums`.
    pub fn add_to(&self, sums: &mut [f64], squares: &[f64]) -> Result<()> {
        for &[nu, scale, weight] in &self.terms {
            let mut values = squares.to_vec();
            Matern::new(nu, scale)?.on_sphere(self.dimension)?.kernel()?.map_squared_chords(&mut values);
            rkhs_solve::dense::add_scaled(sums, weight, &values);
        }
        Ok(())
    }
}
