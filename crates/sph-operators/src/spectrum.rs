//! From a kernel to its operator's coefficients, by the Funk-Hecke integral.

use sphere_core::{Gegenbauer, gauss_legendre, surface_area};

use crate::{Error, Result};

/// Coefficients listed up to some degree, and continued from there at a growth order.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Listed {
    /// Never empty.
    pub head: Vec<f64>,
    pub order: f64,
}

impl Listed {
    pub fn coefficient(&self, degree: usize) -> f64 {
        let last = self.head.len() - 1;
        let tail = || self.head[last] * ((degree as f64 + 0.5) / (last as f64 + 0.5)).powf(self.order);
        self.head.get(degree).copied().unwrap_or_else(tail)
    }

    /// The coefficients of the operator whose D*D has this Green kernel, listed until its spectrum sinks into the
    /// rounding of the integral or is well past the kernel's width.
    pub fn of_kernel(
        kernel: &dyn Fn(f64) -> f64,
        support: Option<f64>,
        dimension: usize,
        order: f64,
    ) -> Result<Self> {
        let reach = support.unwrap_or(2.0);
        let half_width = (0..60).map(|i| reach * 0.8f64.powi(i)).find(|&r| kernel(r) > 0.5 * kernel(0.0));
        let max_degree = (200.0 / half_width.unwrap_or(0.0)).min(16384.0) as usize;
        let spectrum = funk_hecke(kernel, support, dimension, max_degree)?;
        let noise = 1e-12 * spectrum.iter().fold(0.0, |peak, x| x.abs().max(peak));
        let listed = spectrum.iter().position(|&x| x <= noise || x.is_nan()).unwrap_or(spectrum.len());
        if listed == 0 || spectrum[listed..].iter().any(|x| x.abs() > 1e3 * noise) {
            return Err(Error::NotPositiveDefinite(listed));
        }
        Ok(Self { head: spectrum[..listed].iter().map(|x| x.sqrt().recip()).collect(), order })
    }
}

/// A kernel's spectrum up to a degree: |S^(d−1)| ∫ ψ(θ) P_ℓ(cos θ) sin^(d−1) θ dθ.
pub(crate) fn funk_hecke(
    kernel: &dyn Fn(f64) -> f64,
    support: Option<f64>,
    dimension: usize,
    max_degree: usize,
) -> Result<Vec<f64>> {
    let polynomials = Gegenbauer::new(dimension)?;
    let end = 2.0 * (0.5 * support.unwrap_or(2.0)).asin();
    // Panels short enough for the fastest polynomial, the first split again and again for the kink at zero.
    let panels = (max_degree as f64 * end / 40.0).ceil().max(1.0) as i32;
    let graded = (1..=12).rev().map(|i| 0.25f64.powi(i));
    let edges: Vec<f64> =
        graded.chain((1..=panels).map(f64::from)).map(|x| x * end / f64::from(panels)).collect();
    let (nodes, weights) = gauss_legendre(32);
    let ring = surface_area(dimension - 1);
    let mut spectrum = vec![0.0; max_degree + 1];
    for (low, high) in [0.0].iter().chain(&edges).zip(&edges) {
        for (node, weight) in nodes.iter().zip(&weights) {
            let angle = 0.5 * (low + high + (high - low) * node);
            let area = 0.5 * (high - low) * weight * ring * angle.sin().powi(dimension as i32 - 1);
            let mass = area * kernel(2.0 * (0.5 * angle).sin());
            spectrum
                .iter_mut()
                .zip(polynomials.values(max_degree, angle.cos()))
                .for_each(|(sum, p)| *sum += mass * p);
        }
    }
    Ok(spectrum)
}
