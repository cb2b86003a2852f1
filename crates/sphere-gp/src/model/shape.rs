//! The shape of the local fields' correlation: a mixture of Matérn shapes, (1 + c₁x + … + c₄x⁴)·exp(−x).
//!
//! A likelihood attends to the short distances, so a shape that is too rough for them would have the long ones wrong.
//!
//! A chord falls short of its arc, so a Matérn function of the chord d leaves far places too alike. The shape is therefore
//! multiplied by 1 − b·d²/2 = 1 − b + b·(u·v), which is a covariance itself. The bend b is from 0 to ½.

use std::array::from_fn;

/// The ν of each shape in the mixture.
pub(crate) const SMOOTHNESSES: [f64; 4] = [0.5, 1.5, 2.5, 4.5];
/// Their c₁ to c₄.
const POLYNOMIALS: [[f64; 4]; 4] =
    [[0.0; 4], [1.0, 0.0, 0.0, 0.0], [1.0, 1.0 / 3.0, 0.0, 0.0], [1.0, 3.0 / 7.0, 2.0 / 21.0, 1.0 / 105.0]];

#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MaternMixture {
    /// The log odds of each shape against all the smoother ones.
    pub odds: [f64; 3],
    /// The log odds of 2b.
    pub bend_odds: f64,
}

impl MaternMixture {
    /// Mostly ν = 3/2.
    pub const USUAL: Self = Self { odds: [-1.0, 1.0, 1.0], bend_odds: 0.0 };

    /// b.
    pub fn bend(self) -> f64 {
        0.5 / (1.0 + (-self.bend_odds.min(20.0)).exp())
    }

    /// The chance of each shape, given that it is none of the rougher ones.
    fn chances(self) -> [f64; 4] {
        from_fn(|i| self.odds.get(i).map_or(1.0, |log_odds| 1.0 / (1.0 + (-log_odds).exp())))
    }

    pub fn shares(self) -> [f64; 4] {
        let chances = self.chances();
        from_fn(|i| chances[i] * chances[..i].iter().map(|chance| 1.0 - chance).product::<f64>())
    }

    /// c₁ to c₄.
    pub fn coefficients(self) -> [f64; 4] {
        let shares = self.shares();
        from_fn(|k| (0..4).map(|i| shares[i] * POLYNOMIALS[i][k]).sum())
    }

    /// A loss's derivatives by the odds, from those by the coefficients.
    pub fn gradient(self, by_coefficient: [f64; 4]) -> [f64; 3] {
        let (shares, chances) = (self.shares(), self.chances());
        let by_log_share: [f64; 4] =
            from_fn(|i| shares[i] * (0..4).map(|k| by_coefficient[k] * POLYNOMIALS[i][k]).sum::<f64>());
        from_fn(|i| by_log_share[i] - chances[i] * by_log_share[i..].iter().sum::<f64>())
    }
}

#[test]
fn each_shape_is_materns() {
    use sph_operators::{Matern, Operator};
    for (nu, coefficients) in SMOOTHNESSES.into_iter().zip(POLYNOMIALS) {
        let kernel = Matern::new(nu, 0.3 * (2.0 * nu).sqrt()).unwrap().kernel().unwrap();
        for x in [0.2, 1.0, 4.0f64] {
            let polynomial = 1.0 + x * coefficients.iter().rev().fold(0.0, |sum, c| c + x * sum);
            assert!((polynomial * (-x).exp() - kernel.at(0.3 * x)).abs() < 1e-8, "{nu} {x}");
        }
    }
}
