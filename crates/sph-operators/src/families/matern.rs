//! The Matérn family.
//!
//! A Matérn kernel is a gamma mixture of Gaussians, ∫ s^(ν−1) e^(−s) exp(−κ²r²/4s) ds / Γ(ν), and a Gaussian of
//! the chord has a Bessel function for its spectrum. Both kernel and spectrum are therefore sums of positive terms,
//! taken by the trapezoid rule in ln s, and keep their relative accuracy at any degree.

use statrs::function::gamma::ln_gamma;

use super::bessel::{self, RUN};
use crate::error::{check, check_dimension, check_scale};
use crate::kernel::KernelShape;
use crate::{Kernel, Operator, Result};

/// The operator D whose D*D has the Matérn function of chord distance, with peak 1, as its Green kernel.
///
/// Its order is ν + d/2. The kernel is in closed form at ν = 1/2, 3/2, …, 9/2 and tabulated otherwise.
///
/// ```
/// # use sph_operators::{Matern, Operator};
/// let exponential = Matern::new(0.5, 0.4)?.kernel()?;
/// assert!((exponential.at(0.4) - (-1f64).exp()).abs() < 1e-15);
/// # Ok::<(), sph_operators::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Matern {
    nu: f64,
    scale: f64,
    dimension: usize,
}

impl Matern {
    /// The operator on S² with smoothness ν from 0.05 to 16 and a scale (ε, a chord) from 1e-4 to 100.
    ///
    /// # Errors
    /// If ν or the scale is out of range.
    pub fn new(nu: f64, scale: f64) -> Result<Self> {
        Ok(Self { nu: check("nu", nu, 0.05, 16.0)?, scale: check_scale(scale)?, dimension: 2 })
    }

    /// Moves the operator to S^`dimension`.
    ///
    /// # Errors
    /// If the dimension is not that of a sphere that is supported.
    pub fn on_sphere(self, dimension: usize) -> Result<Self> {
        Ok(Self { dimension: check_dimension(dimension)?, ..self })
    }

    fn rate(&self) -> f64 {
        (2.0 * self.nu).sqrt() / self.scale
    }

    fn step(&self) -> f64 {
        0.22 / (1.0 + self.order() / 12.0).sqrt()
    }

    fn value(&self, chord: f64) -> f64 {
        let spread = (0.5 * self.rate() * chord).powi(2);
        let step = self.step();
        if spread == 0.0 {
            return 1.0;
        }
        let top = (50.0 + 4.0 * self.nu).ln();
        let normal = ln_gamma(self.nu);
        let nodes = (0..)
            .map(|i| top - step * f64::from(i))
            .take_while(|&t| t > (spread / 45.0).ln() && self.nu * t > -45.0);
        step * nodes.map(|t| (self.nu * t - t.exp() - spread * (-t).exp() - normal).exp()).sum::<f64>()
    }

    /// The coefficients of a run of degrees.
    fn run(&self, first: usize) -> [f64; RUN] {
        let index = 0.5 * (self.dimension as f64 - 1.0);
        let rate = self.rate();
        let step = self.step();
        let constant = (index + 1.0) * std::f64::consts::TAU.ln() - ln_gamma(self.nu) + step.ln();
        let lowest = -(1.0 + (((first + RUN) as f64 + index) / rate).powi(2)).ln() - 38.0 / self.order();
        let mut spectrum = [0.0; RUN];
        for t in (0..).map(|i| lowest + step * f64::from(i)).take_while(|&t| t < 6.0) {
            let z = 0.5 * rate * rate * (-t).exp();
            let terms = bessel::scaled_run(
                first as f64 + index,
                z,
                constant + self.nu * t - t.exp() - index * z.ln(),
            );
            spectrum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            if terms[0] < 1e-18 * spectrum[0] {
                break;
            }
        }
        spectrum.map(|x| x.sqrt().recip())
    }
}

impl Operator for Matern {
    fn name(&self) -> String {
        format!("matern:nu={},scale={}{}", self.nu, self.scale, super::sphere_suffix(self.dimension))
    }

    fn order(&self) -> f64 {
        self.nu + 0.5 * self.dimension as f64
    }

    fn coefficient(&self, degree: usize) -> f64 {
        self.run(degree - degree % RUN)[degree % RUN]
    }

    fn dimension(&self) -> usize {
        self.dimension
    }

    fn coefficients(&self, max_degree: usize) -> Vec<f64> {
        (0..=max_degree).step_by(RUN).flat_map(|first| self.run(first)).take(max_degree + 1).collect()
    }

    fn is_proved(&self) -> bool {
        true
    }

    fn kernel(&self) -> Result<Kernel> {
        let k = self.nu - 0.5;
        if k.fract() != 0.0 || k > 4.0 {
            return Kernel::from_fn(|chord| self.value(chord), None);
        }
        let mut polynomial = [1.0, 0.0, 0.0, 0.0, 0.0];
        for i in 0..k as usize {
            let j = i as f64;
            polynomial[i + 1] = polynomial[i] * 2.0 * (k - j) / ((2.0 * k - j) * (j + 1.0));
        }
        Ok(Kernel {
            shape: KernelShape::Decaying { rate: self.rate(), polynomial },
            support: None,
            error: 0.0,
        })
    }
}
