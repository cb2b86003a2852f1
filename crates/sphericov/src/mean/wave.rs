//! The functions of the time of year that a seasonal mean is made of.

use crate::{Error, Result};

/// A wave smaller than this is zero but for rounding.
pub(crate) const LEAST_WAVE: f64 = 1e-6;

/// What term number `term` is multiplied by at a time of year s: 1, cos 2πs, sin 2πs, cos 4πs, and so on.
pub(crate) fn wave(term: usize, season: Option<f64>) -> Result<f64> {
    if term == 0 {
        return Ok(1.0);
    }
    let season = season.ok_or(Error::Unsupported("a seasonal mean needs the time of year of every field"))?;
    let (sin, cos) = (std::f64::consts::TAU * term.div_ceil(2) as f64 * season).sin_cos();
    Ok(if term % 2 == 1 { cos } else { sin })
}
