//! Gauss rules on an interval and product rules on spheres.

use std::f64::consts::{PI, TAU};

use crate::error::{check_dimension, check_range};
use crate::{Points, Result, surface_area};

const MAX_NODES: usize = 100_000_000;

/// Nodes (decreasing) and weights of the Gauss-Legendre rule on [-1, 1], exact to degree 2·`count` − 1.
pub fn gauss_legendre(count: usize) -> (Vec<f64>, Vec<f64>) {
    gauss_zonal(2, count)
}

/// The Gauss rule for the last coordinate of S^d, whose weight is (1 − t²)^(d/2 − 1).
fn gauss_zonal(dimension: usize, count: usize) -> (Vec<f64>, Vec<f64>) {
    // Orthonormal polynomials satisfy t p_k = b_{k+1} p_{k+1} + b_k p_{k-1}.
    let d = dimension as f64;
    let link = |k: f64| (k * (k + d - 2.0) / ((2.0 * k + d - 1.0) * (2.0 * k + d - 3.0))).sqrt();
    let links: Vec<f64> = (1..=count).map(|k| link(k as f64)).collect();
    let first = (surface_area(dimension - 1) / surface_area(dimension)).sqrt();
    // The zeros above t (a Sturm count), the Newton step towards a zero, and Σ p_k(t)².
    let probe = |t: f64| {
        let mut p = first;
        let mut before = 0.0;
        let mut slope = 0.0;
        let mut slope_before = 0.0;
        let mut back = 0.0;
        let (mut above, mut squares) = (0, 0.0);
        for &b in &links {
            squares += p * p;
            (slope, slope_before) = ((t * slope + p - back * slope_before) / b, slope);
            (p, before, back) = ((t * p - back * before) / b, p, b);
            above += usize::from((p < 0.0) != (before < 0.0));
        }
        (above, p / slope, squares)
    };
    let mut nodes = vec![0.0; count];
    let mut weights = vec![0.0; count];
    for i in 0..count.div_ceil(2) {
        let mut t = (PI * (i as f64 + 0.25 * (d + 1.0)) / (count as f64 + 0.5 * (d - 1.0))).cos();
        if dimension > 3 {
            // The asymptotic guess is only safe in low dimensions; elsewhere bracket the zero first.
            let (mut low, mut high) = (-1.0, 1.0);
            for _ in 0..40 {
                t = 0.5 * (low + high);
                *(if probe(t).0 > i { &mut low } else { &mut high }) = t;
            }
        }
        for _ in 0..20 {
            let step = probe(t).1;
            t -= step;
            if step.abs() < 4.0 * f64::EPSILON {
                break;
            }
        }
        let t = if 2 * i + 1 == count { 0.0 } else { t };
        (nodes[count - 1 - i], nodes[i]) = (-t, t);
        weights[i] = 1.0 / probe(t).2;
        weights[count - 1 - i] = weights[i];
    }
    (nodes, weights)
}

/// Points on a sphere with the area each stands for.
///
/// ```
/// # use sphere_core::*;
/// let integral = Quadrature::product(2, 4)?.integrate(|u| u[2] * u[2]);
/// assert!((integral - 4.0 * std::f64::consts::PI / 3.0).abs() < 1e-12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Quadrature {
    points: Points,
    weights: Vec<f64>,
}

impl Quadrature {
    /// The product rule on S^`dimension` that integrates every polynomial up to `degree` exactly.
    ///
    /// On S² it has `degree`/2 + 1 rings, north to south, of `degree` + 1 points from longitude 0 eastwards.
    ///
    /// # Errors
    /// If the dimension is out of range, or the rule would be too large.
    pub fn product(dimension: usize, degree: usize) -> Result<Self> {
        check_dimension(dimension)?;
        let rings = degree / 2 + 1;
        let around = degree.saturating_add(1);
        let nodes = rings.saturating_pow(dimension as u32 - 1).saturating_mul(around);
        check_range("the number of quadrature nodes", nodes, 1, MAX_NODES)?;
        let mut rule: Vec<(Vec<f64>, f64)> = (0..around)
            .map(|j| (TAU * j as f64 / around as f64).sin_cos())
            .map(|(sin, cos)| (vec![cos, sin], TAU / around as f64))
            .collect();
        for d in 2..=dimension {
            let (heights, weights) = gauss_zonal(d, rings);
            let lift = |(&t, &weight): (&f64, &f64)| {
                let radius = ((1.0 - t) * (1.0 + t)).sqrt();
                rule.iter().map(move |(u, w)| (u.iter().map(|x| x * radius).chain([t]).collect(), w * weight))
            };
            rule = heights.iter().zip(&weights).flat_map(lift).collect();
        }
        let mut points = Points::new(dimension)?;
        rule.iter().try_for_each(|(u, _)| points.push(u))?;
        Ok(Self { points, weights: rule.into_iter().map(|(_, weight)| weight).collect() })
    }

    /// The nodes.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// The weights, which add up to the area of the sphere.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The integral of a function of the unit vector.
    pub fn integrate(&self, mut function: impl FnMut(&[f64]) -> f64) -> f64 {
        self.points.iter().zip(&self.weights).map(|(u, weight)| weight * function(u)).sum()
    }
}
