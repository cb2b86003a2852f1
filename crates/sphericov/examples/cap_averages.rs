//! Recovers a function on the sphere from its averages over caps, with the general representer theorem.

use rkhs_solve::{HilbertSpace, Problem};
use sph_operators::{Operator, Sobolev};
use sphere_core::{Gegenbauer, Points};

const DEGREE: usize = 60;

/// The average over the cap of this angular radius around a unit vector. Radius zero is a point value.
struct Cap<'a>(&'a [f64], f64);

impl Cap<'_> {
    /// By the Funk-Hecke formula, averaging multiplies each degree by one number.
    fn factors(&self) -> Vec<f64> {
        let (t, p) = (self.1.cos(), Gegenbauer::LEGENDRE.values(DEGREE + 1, self.1.cos()));
        let factor = |l: usize| (p[l - 1] - p[l + 1]) / ((2 * l + 1) as f64 * (1.0 - t));
        (0..=DEGREE).map(|l| if l == 0 || self.1 == 0.0 { 1.0 } else { factor(l) }).collect()
    }
}

/// The functions f with a finite ‖Df‖.
struct Smooth<'a>(&'a dyn Operator);

impl<'a> HilbertSpace for Smooth<'a> {
    type Measurement = Cap<'a>;

    fn inner(&self, a: &Cap, b: &Cap) -> f64 {
        let weight =
            |l: usize| (2 * l + 1) as f64 / (4.0 * std::f64::consts::PI * self.0.coefficient(l).powi(2));
        let terms: Vec<f64> =
            a.factors().iter().zip(b.factors()).enumerate().map(|(l, (a, b))| a * b * weight(l)).collect();
        Gegenbauer::LEGENDRE.series(&terms, a.0.iter().zip(b.0).map(|(a, b)| a * b).sum())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (operator, centres, probe) = (Sobolev::new(3.0)?, Points::fibonacci(80), [0.6, 0.0, 0.8]);
    let (space, caps): (_, Vec<_>) =
        (Smooth(&operator), centres.iter().map(|centre| Cap(centre, 0.6)).collect());
    // The function xz is of degree 2.
    let averages: Vec<f64> = caps.iter().map(|cap| cap.factors()[2] * cap.0[0] * cap.0[2]).collect();
    let coefficients = Problem::new(&space.gram(&caps), &averages)?.solve_direct(1e-10)?;
    let found = space.measure(&Cap(&probe, 0.0), &caps, &coefficients);
    println!("xz at (0.6, 0, 0.8) is 0.48, and from 80 cap averages {found:.4}");
    assert!((found - 0.48).abs() < 1e-3);
    Ok(())
}
