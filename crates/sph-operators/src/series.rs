//! From a spectrum to a tabulated kernel.
//!
//! At zero distance the series converges like a power of the degree, and the sum is taken as far as its tail
//! demands. At distance θ it oscillates, and a smoothly tapered sum settles after a few hundred times 1/θ terms,
//! so only the octaves nearest zero pay for the full length. Tapering keeps the kernel positive definite.

use std::collections::BTreeMap;

use sphere_core::{Gegenbauer, multiplicity, surface_area};

use crate::error::check_order;
use crate::kernel::KernelShape;
use crate::table::KernelTable;
use crate::{Error, Kernel, Result};

/// What the series needs of an operator.
pub(crate) struct Spectrum<'a> {
    pub dimension: usize,
    pub order: f64,
    /// D_0 up to a degree.
    pub coefficients: &'a dyn Fn(usize) -> Vec<f64>,
}

/// The kernel whose spectrum is 1/D_ℓ^`power`.
pub(crate) fn tabulate(operator: &Spectrum, power: i32) -> Result<Kernel> {
    let polynomials = Gegenbauer::new(operator.dimension)?;
    let (terms, peak, truncation) = terms(operator, power)?;
    let tolerance = (truncation / 20.0).clamp(1e-13, 1e-11) * peak;
    let mut tapered = BTreeMap::new();
    let mut sum = |length: usize, xs: &[f64]| {
        polynomials
            .series_at_squared_chords(tapered.entry(length).or_insert_with(|| taper(&terms[..length])), xs)
    };
    let mut source = |xs: &[f64]| {
        let wanted = (128.0 / xs[0].sqrt()).clamp(2048.0, 1e9) as usize;
        if 4 * wanted >= terms.len() {
            return sum(terms.len(), xs);
        }
        let mut length = wanted.next_power_of_two();
        let mut values = sum(length, xs);
        while length < terms.len() {
            length *= 2;
            let shorter = std::mem::replace(&mut values, sum(length, xs));
            if values.iter().zip(shorter).all(|(a, b)| (a - b).abs() <= tolerance) {
                break;
            }
        }
        values
    };
    let (table, error) = KernelTable::fit(&mut source, tolerance)?;
    Ok(Kernel { shape: KernelShape::Table(table), support: None, error: truncation + error / peak })
}

/// The series' terms, the sum of their sizes, and the share of it that tapering and the tail leave out.
fn terms(operator: &Spectrum, power: i32) -> Result<(Vec<f64>, f64, f64)> {
    let dimension = operator.dimension;
    let order = check_order(operator.order)?;
    let tail_order = f64::from(power) * order - dimension as f64;
    if tail_order <= 0.0 {
        return Err(Error::OrderTooLow { order, least: dimension as f64 / f64::from(power) });
    }
    let longest = if tail_order >= 2.0 { 1 << 23 } else { 1 << 20 };
    let area = surface_area(dimension);
    let mut length = 256;
    loop {
        let mut terms = (operator.coefficients)(length - 1);
        if terms.len() != length {
            return Err(Error::Length { expected: "one coefficient a degree", found: terms.len() });
        }
        for (degree, term) in terms.iter_mut().enumerate() {
            if *term == 0.0 || term.is_nan() {
                return Err(Error::Coefficient { degree, value: *term });
            }
            *term = multiplicity(dimension, degree) / (area * term.powi(power));
        }
        let size = |terms: &[f64]| terms.iter().rev().map(|term| term.abs()).sum::<f64>();
        let peak = size(&terms);
        let last = size(&terms[length / 2..]);
        let ratio = (last / size(&terms[length / 4..length / 2])).max(0.5f64.powf(tail_order));
        let tail = if ratio < 1.0 { last * ratio / (1.0 - ratio) } else { peak };
        let truncation = (0.5 * last + tail) / peak;
        if truncation <= if length < 1 << 14 { 1e-13 } else { 9e-10 } || length == longest {
            return Ok((terms, peak, truncation));
        }
        length *= 2;
    }
}

/// Fades the second half of the terms to zero, smoothly to all orders.
fn taper(terms: &[f64]) -> Vec<f64> {
    let fade = |s: f64| if s <= 0.0 { 1.0 } else { 1.0 / (1.0 + (1.0 / (1.0 - s) - 1.0 / s).exp()) };
    terms
        .iter()
        .enumerate()
        .map(|(degree, term)| term * fade(2.0 * degree as f64 / terms.len() as f64 - 1.0))
        .collect()
}
