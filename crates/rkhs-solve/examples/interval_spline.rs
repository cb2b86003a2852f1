//! A cubic smoothing spline on [0, 1], fitted to values and to one slope.
//!
//! Run with `cargo run -p rkhs-solve --example interval_spline`.

use rkhs_solve::{HilbertSpace, Problem, Result};

/// Functions with the squared norm f(0)² + f′(0)² + ∫ f″².
struct Cubic;

#[derive(Clone, Copy)]
enum Reading {
    Value(f64),
    Slope(f64),
}
use Reading::{Slope, Value};

impl HilbertSpace for Cubic {
    type Measurement = Reading;

    fn inner(&self, a: &Reading, b: &Reading) -> f64 {
        match (*a, *b) {
            (Value(s), Value(t)) => 1.0 + s * t + s.min(t).powi(2) * (3.0 * s.max(t) - s.min(t)) / 6.0,
            (Slope(s), Value(t)) | (Value(t), Slope(s)) => t + s.min(t) * (t - s.min(t) / 2.0),
            (Slope(s), Slope(t)) => 1.0 + s.min(t),
        }
    }
}

/// The spline through readings of sin 3t, at a few other places.
fn fit() -> Result<Vec<(f64, f64)>> {
    let mut readings: Vec<Reading> = (0..=8).map(|i| Value(f64::from(i) / 10.0)).collect();
    let mut values: Vec<f64> = (0..=8).map(|i| (0.3 * f64::from(i)).sin()).collect();
    readings.push(Slope(1.0));
    values.push(3.0 * 3f64.cos());
    let coefficients = Problem::new(&Cubic.gram(&readings), &values)?.solve_direct(1e-8)?;
    Ok([0.25, 0.55, 0.75].map(|t| (t, Cubic.measure(&Value(t), &readings, &coefficients))).to_vec())
}

fn main() -> Result<()> {
    for (t, value) in fit()? {
        println!("f({t}) = {value:.4}, truth {:.4}", (3.0 * t).sin());
    }
    Ok(())
}

#[test]
fn the_spline_follows_the_truth() {
    assert!(fit().unwrap().iter().all(|(t, value)| (value - (3.0 * t).sin()).abs() < 0.01));
}
