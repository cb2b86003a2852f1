//! The functions of the time of year that a seasonal mean is made of.

use rkhs_solve::dense;

use crate::{Error, Result};

/// The least eigenvalue of the waves' Gram matrix over the fields. It is 1/2 when they cover the year evenly.
const LEAST_SEASONAL_COVER: f64 = 0.05;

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

/// The first `terms` waves at a time of year.
pub(crate) fn waves(terms: usize, season: Option<f64>) -> Result<Vec<f64>> {
    (0..terms).map(|term| wave(term, season)).collect()
}

/// The sums of the product of each two waves, over fields at these times of year.
pub(crate) fn wave_products(
    terms: usize,
    seasons: impl IntoIterator<Item = Option<f64>>,
) -> Result<Vec<f64>> {
    let mut products = vec![0.0; terms * terms];
    for season in seasons {
        let waves = waves(terms, season)?;
        products.chunks_mut(terms).zip(&waves).for_each(|(row, &wave)| dense::add_scaled(row, wave, &waves));
    }
    Ok(products)
}

/// Fails unless fields with these products of waves can tell the harmonics apart.
pub(crate) fn check_seasons(products: &[f64]) -> Result<()> {
    let terms = products.len().isqrt();
    // The first wave is 1, so the first product counts the fields.
    let gram = faer::Mat::from_fn(terms, terms, |a, b| products[a * terms + b] / products[0]);
    if dense::eigen(gram.as_ref())?.0[terms - 1] < LEAST_SEASONAL_COVER {
        return Err(Error::Unsupported(
            "the fields do not cover enough of the year to fit a seasonal mean with this many harmonics",
        ));
    }
    Ok(())
}

/// The most harmonics, up to `most`, that fields at these times of year can tell apart.
pub fn most_harmonics(most: usize, seasons: &[Option<f64>]) -> usize {
    let is_carried = |&harmonics: &usize| {
        wave_products(2 * harmonics + 1, seasons.iter().copied())
            .and_then(|sums| check_seasons(&sums))
            .is_ok()
    };
    (1..=most).take_while(is_carried).count()
}
