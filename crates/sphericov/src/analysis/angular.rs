//! The angular power spectrum.
//!
//! The part of finite rank is analysed function by function. For the rest, C_ℓ = 2π ∫ c(θ)·P_ℓ(cos θ)·sin θ dθ, where c(θ)
//! is its mean over the pairs of points that are θ apart.

use std::f64::consts::{FRAC_PI_2, TAU};

use rayon::prelude::*;
use sphere_core::{Point, Points, Transform, gauss_legendre};

use crate::basis::expansion::Expansion;
use crate::error::{check_dimension, check_option};
use crate::{Covariance, Domain, Mat, Result};
use sphere_gp::Process;

const MOST_DEGREE: usize = 256;
/// The pairs at each angle.
const PAIRS: usize = 1200;

/// Pairs that lie this angle apart on great circles in all directions. They are symmetric about evenly spread points, so
/// that their mean covariance is as smooth in the angle as the true mean is.
fn pairs(angle: f64) -> [Points; 2] {
    let (middles, (sin, cos)) = (Points::fibonacci(PAIRS), (0.5 * angle).sin_cos());
    [-1.0, 1.0].map(|side| {
        let end = |(i, u): (usize, &[f64])| {
            let (radius, (across, along)) =
                (u[0].hypot(u[1]), (TAU * 0.414_213_562_373_095 * i as f64).sin_cos());
            let (east, north) = ([-u[1], u[0], 0.0], [-u[2] * u[0], -u[2] * u[1], radius * radius]);
            let axis = |k: usize| cos * u[k] + side * sin * (across * east[k] + along * north[k]) / radius;
            Point::from_vector([axis(0), axis(1), axis(2)])
        };
        middles.iter().enumerate().flat_map(end).collect()
    })
}

/// Adds the power of a covariance that is given at pairs.
fn add_by_angle(power: &mut [f64], at: impl Fn(&Points, &Points) -> Result<Vec<f64>> + Sync) -> Result<()> {
    let (nodes, weights) = gauss_legendre(2 * power.len() + 100);
    let angles = Vec::from_iter(nodes.iter().map(|x| FRAC_PI_2 * (1.0 + x)));
    let mean = |&angle: &f64| {
        let [first, second] = pairs(angle);
        Ok(at(&first, &second)?.iter().sum::<f64>() / PAIRS as f64)
    };
    let means = angles.par_iter().map(mean).collect::<Result<Vec<f64>>>()?;
    for ((angle, weight), mean) in angles.into_iter().zip(weights).zip(means) {
        let (mut earlier, mut legendre) = (0.0, 1.0);
        for (degree, own) in (0..).map(f64::from).zip(&mut *power) {
            *own += TAU * FRAC_PI_2 * weight * angle.sin() * mean * legendre;
            let next = ((2.0 * degree + 1.0) * angle.cos() * legendre - degree * earlier) / (degree + 1.0);
            (earlier, legendre) = (legendre, next);
        }
    }
    Ok(())
}

/// Adds the power of Σ f_k(u)·f_k(v), from the functions f with a row for each point.
fn add_by_function(power: &mut [f64], at: impl Fn(&Points) -> Result<Mat<f64>>) -> Result<()> {
    // The finer grid keeps the higher degrees from folding onto those that are wanted.
    let transform = Transform::gauss((3 * power.len() / 2).max(64))?;
    let values = at(&transform.points())?;
    let analyse = |k: usize| Ok(transform.analyze(values.col_as_slice(k), 0)?);
    for coefficients in (0..values.ncols()).into_par_iter().map(analyse).collect::<Result<Vec<_>>>()? {
        for (index, x) in coefficients.into_iter().enumerate().take(power.len().pow(2)) {
            power[index.isqrt()] += x * x / (2 * index.isqrt() + 1) as f64;
        }
    }
    Ok(())
}

impl Covariance {
    /// The angular power C_ℓ for each degree ℓ from 0 to `max_degree`: the variance of the field's harmonic coefficients,
    /// on average over the orders. The variance on average over the sphere is Σ (2ℓ + 1)·C_ℓ/4π.
    ///
    /// It is that of the whole sphere, sampled or not.
    ///
    /// ```
    /// # use sphericov::*;
    /// # let mut samples = Samples::replicates(2)?;
    /// # for (i, place) in Points::fibonacci(400).iter().enumerate() {
    /// #     samples.push(i as i64 % 20, place, [-1.0, 1.0][i % 2] * place[2])?;
    /// # }
    /// // The samples are of twenty fields, each z or −z, which is one of three harmonics of degree 1.
    /// let power = Covariance::params(Matern::new(2.5, 1.5)?).fit(&samples.build()?)?.angular_spectrum(3)?;
    /// assert!((power[1] / (4.0 * std::f64::consts::PI / 9.0) - 1.0).abs() < 0.1 && power[2] < 0.01);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the sphere is not S², or the degree is over 256.
    pub fn angular_spectrum(&self, max_degree: usize) -> Result<Vec<f64>> {
        check_dimension(2, self.dimension())?;
        check_option("the degree", "at most 256", max_degree as f64, max_degree <= MOST_DEGREE)?;
        let mut power = vec![0.0; max_degree + 1];
        if let Some(process) = self.process() {
            let local = process.local_part();
            add_by_angle(&mut power, |first, second| Ok(local.pairs(first, second, 0)?))?;
            add_by_function(&mut power, |points| {
                let mut values = Expansion::from(process.mode_splines()).values(points)?;
                let logs = Expansion::from(process.envelope_spline()).values(points)?;
                let each = values.row_iter_mut().zip(logs.col_as_slice(0));
                each.for_each(|(mut row, &log)| row *= Process::envelope(log));
                Ok(values)
            })?;
        } else if self.is_shrunk() {
            add_by_angle(&mut power, |first, second| self.lag(0)?.pairs(first, second))?;
        } else {
            add_by_function(&mut power, |points| self.modes(Domain::Sphere)?.scaled_values(points))?;
        }
        Ok(power.into_iter().map(|own| own.max(0.0)).collect())
    }
}

#[test]
fn a_polynomial_covariance_has_the_power_of_its_closed_form() {
    // 1 + 3·(u·v) is 4π times the sum of Y(u)·Y(v) over the harmonics of degrees 0 and 1.
    let mut power = [0.0; 4];
    let at = |(u, v): (&[f64], &[f64])| 1.0 + 3.0 * rkhs_solve::dense::dot(u, v);
    add_by_angle(&mut power, |first, second| Ok(first.iter().zip(second.iter()).map(at).collect())).unwrap();
    assert!(
        power.iter().zip([1.0, 1.0, 0.0, 0.0]).all(|(found, own)| (found - 2.0 * TAU * own).abs() < 1e-9)
    );
}
