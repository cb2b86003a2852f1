//! Piecewise polynomials in the squared chord, on pieces that shrink geometrically towards zero.
//!
//! The piece is read off the exponent and leading mantissa bits of the argument, so a look-up needs no search,
//! root or logarithm, and a power-law singularity at zero is resolved evenly at every scale.

use std::f64::consts::PI;

use crate::{Error, Result};

const TERMS: usize = 6;
const MAX_OCTAVES: usize = 112;
const MAX_BITS: u32 = 9;

/// Evaluates a function at squared chords that are all zero or all in one octave.
pub(crate) type TableSource<'a> = dyn FnMut(&[f64]) -> Vec<f64> + 'a;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct KernelTable {
    /// Each octave has 2^bits pieces.
    pub bits: u32,
    /// From the squared chord 4 downwards. The last piece is the constant that serves from there to zero.
    pub pieces: Vec<[f64; TERMS]>,
}

sphere_core::checked_serde!(
    KernelTable,
    |table| table.bits <= MAX_BITS
        && !table.pieces.is_empty()
        && table.pieces.as_flattened().iter().all(|c| c.is_finite()),
    {
        bits: u32,
        pieces: Vec<[f64; TERMS]>,
    }
);

impl KernelTable {
    /// A table within `tolerance` of the function where that is possible, and the largest error found.
    pub fn fit(source: &mut TableSource, tolerance: f64) -> Result<(Self, f64)> {
        let mut checked = |xs: &[f64]| {
            let values = source(xs);
            match values.iter().position(|value| !value.is_finite()) {
                Some(i) => Err(Error::NotFinite(xs[i].sqrt())),
                None => Ok(values),
            }
        };
        let origin = checked(&[0.0])?[0];
        // A smooth octave is stood in for by one long Chebyshev series, which spares a costly source.
        let mut proxies = Vec::new();
        let mut floor_error = f64::INFINITY;
        let long = Chebyshev::<16>::new();
        while proxies.len() < MAX_OCTAVES && floor_error > tolerance {
            let low = octave_start(proxies.len());
            let values = checked(&long.nodes.map(|t| low * (1.5 + 0.5 * t)))?;
            floor_error = values.iter().map(|value| (value - origin).abs()).fold(0.0, f64::max);
            let series = long.series(&values);
            proxies.push((series[14].abs() + series[15].abs() <= 0.25 * tolerance).then_some(series));
        }
        let mut bits = 5;
        let short = Chebyshev::<TERMS>::new();
        loop {
            let (mut pieces, mut error) = (Vec::new(), 0f64);
            for (octave, proxy) in proxies.iter().enumerate() {
                // Each piece's nodes, then its lower end, where the error of interpolation peaks.
                let shares = (0..1 << bits).rev().flat_map(|piece| {
                    short
                        .nodes
                        .into_iter()
                        .chain([-1.0])
                        .map(move |t| (f64::from(piece) + 0.5 + 0.5 * t) / f64::from(1 << bits))
                });
                let values = match proxy {
                    Some(series) => shares.map(|share| clenshaw(series, 2.0 * share - 1.0)).collect(),
                    None => checked(
                        &shares.map(|share| octave_start(octave) * (1.0 + share)).collect::<Vec<_>>(),
                    )?,
                };
                for values in values.chunks_exact(TERMS + 1) {
                    let piece = monomials(short.series(values));
                    error = error.max((horner(&piece, -1.0) - values[TERMS]).abs());
                    pieces.push(piece);
                }
            }
            if error <= tolerance || bits == MAX_BITS {
                pieces.push([origin, 0.0, 0.0, 0.0, 0.0, 0.0]);
                return Ok((Self { bits, pieces }, error.max(floor_error) + 0.5 * tolerance));
            }
            bits += 1;
        }
    }

    /// Replaces squared chords by values, which are zero from `cutoff` on.
    #[inline(always)]
    pub fn map(&self, values: &mut [f64], cutoff: f64) {
        let top = 4f64.to_bits() - 1;
        let last = self.pieces.len() as u64 - 1;
        for value in values {
            let pattern = value.abs().to_bits().min(top);
            let piece = &self.pieces[((top - pattern) >> (52 - self.bits)).min(last) as usize];
            let within = f64::from_bits((pattern << (12 + self.bits) >> 12) | 2f64.to_bits()) - 3.0;
            // NaN fails both comparisons, and stays.
            if *value < cutoff {
                *value = horner(piece, within);
            } else if *value >= cutoff {
                *value = 0.0;
            }
        }
    }
}

fn octave_start(octave: usize) -> f64 {
    2f64.powi(1 - octave as i32)
}

/// Interpolation at N Chebyshev nodes.
struct Chebyshev<const N: usize> {
    nodes: [f64; N],
    weights: [[f64; N]; N],
}

impl<const N: usize> Chebyshev<N> {
    fn new() -> Self {
        let wave = |k: usize, j: usize| (PI * k as f64 * (j as f64 + 0.5) / N as f64).cos();
        let weights =
            std::array::from_fn(|k| std::array::from_fn(|j| wave(k, j) * (k.min(1) + 1) as f64 / N as f64));
        Self { nodes: std::array::from_fn(|j| wave(1, j)), weights }
    }

    fn series(&self, values: &[f64]) -> [f64; N] {
        // Taking out a constant first keeps its rounding out of the higher terms.
        let mut series =
            self.weights.map(|row| row.iter().zip(values).map(|(w, v)| w * (v - values[0])).sum());
        series[0] += values[0];
        series
    }
}

fn clenshaw(series: &[f64], t: f64) -> f64 {
    let (current, previous) = series.iter().rev().fold((0.0, 0.0), |(b1, b2), c| (c - b2 + 2.0 * t * b1, b1));
    current - t * previous
}

fn monomials(c: [f64; TERMS]) -> [f64; TERMS] {
    let odd = [c[1] - 3.0 * c[3] + 5.0 * c[5], 4.0 * c[3] - 20.0 * c[5], 16.0 * c[5]];
    [c[0] - c[2] + c[4], odd[0], 2.0 * c[2] - 8.0 * c[4], odd[1], 8.0 * c[4], odd[2]]
}

#[inline(always)]
pub(crate) fn horner<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    coefficients[..N - 1].iter().rev().fold(coefficients[N - 1], |sum, &c| sum.mul_add(x, c))
}
