//! The Gaussian law of one term of the fine part, and its fit by Vecchia's likelihood.

use std::collections::HashSet;

use rayon::prelude::*;
use sph_operators::{Kernel, Matern, Operator};
use sphere_core::Points;
use sphere_gp::internal::Cholesky;

use crate::Result;

/// A Matérn field, plus an offset of each station's own.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct TermLaw {
    pub nu: f64,
    pub scale: f64,
    pub sill: f64,
    /// The variance of the offsets, and the chord over which one fades.
    pub nugget: f64,
    pub fade: f64,
    /// The variance of one sample about its place's mean: at a place seen rarely, and at a station.
    pub noise: [f64; 2],
}

/// The share of the variance added to the diagonal, since sites may coincide.
const JITTER: f64 = 1e-9;

pub(crate) struct Kernels {
    law: TermLaw,
    field: Kernel,
    offset: Kernel,
}

/// Where a column starts in a lower triangle of some size that is held column after column.
fn column_start(size: usize, column: usize) -> usize {
    column * (2 * size + 1 - column) / 2
}

/// The squared chords among some points, as such a triangle.
pub(super) fn squared_chords(points: &Points) -> Vec<f64> {
    let size = points.len();
    let mut squares = vec![0.0; column_start(size, size)];
    for axis in 0..=points.dimension() {
        let all: Vec<f64> = points.iter().map(|u| u[axis]).collect();
        for (j, v) in all.iter().enumerate() {
            squares[column_start(size, j)..]
                .iter_mut()
                .zip(&all[j..])
                .for_each(|(square, u)| *square += (u - v) * (u - v));
        }
    }
    squares
}

impl TermLaw {
    pub fn kernels(self) -> Result<Kernels> {
        Ok(Kernels {
            law: self,
            field: Matern::new(self.nu, self.scale)?.kernel()?,
            offset: Matern::new(2.5, 1.0)?.kernel()?,
        })
    }
}

impl Kernels {
    /// The mean and variance at the last of some points, given noisy values at the others.
    pub fn krige(
        &self,
        squares: &[f64],
        noise: impl Fn(usize) -> f64,
        values: Vec<f64>,
    ) -> Result<(f64, f64)> {
        /// Beyond this many fading lengths an offset is below 1e-6 of itself.
        const FADED: f64 = 8.0;
        let TermLaw { sill, nugget, fade, .. } = self.law;
        let known = values.len();
        let mut entries = squares.to_vec();
        self.field.map_squared_chords(&mut entries);
        for (entry, &square) in entries.iter_mut().zip(squares) {
            *entry *= sill;
            if square < (FADED * fade).powi(2) {
                *entry += nugget * if square == 0.0 { 1.0 } else { self.offset.at(square.sqrt() / fade) };
            }
        }
        let jitter = JITTER * (sill + nugget) + f64::MIN_POSITIVE;
        (0..=known).for_each(|i| {
            entries[column_start(known + 1, i)] += jitter + if i < known { noise(i) } else { 0.0 }
        });
        // With the target last, the factor's last row holds L⁻¹k and the conditional standard deviation.
        let lower = Cholesky::of_columns(known + 1, &entries, |j| column_start(known + 1, j))?;
        let mean = lower.solve(values).iter().enumerate().map(|(j, value)| lower.at(known, j) * value).sum();
        Ok((mean, lower.at(known, known).powi(2)))
    }
}

/// A pooled value: its weight, the sum of squared waves, and whether its place is a station.
#[derive(Clone, Copy)]
pub(super) struct PooledValue {
    pub value: f64,
    pub weight: f64,
    pub station: bool,
}

impl PooledValue {
    pub fn noise(self, law: &TermLaw) -> f64 {
        law.noise[usize::from(self.station)] / self.weight
    }
}

/// One conditional density of the likelihood: a site, last, after the neighbours that may predict it.
pub(super) struct Factor {
    pub squares: Vec<f64>,
    pub readings: Vec<PooledValue>,
}

/// Each factor's negative log density.
pub(super) fn losses(factors: &[Factor], law: TermLaw) -> Result<Vec<f64>> {
    let kernels = law.kernels()?;
    let loss = |Factor { squares, readings }: &Factor| {
        let target = readings[readings.len() - 1];
        let known = &readings[..readings.len() - 1];
        let values = known.iter().map(|reading| reading.value).collect();
        let (mean, variance) = kernels.krige(squares, |i| known[i].noise(&law), values)?;
        let variance = variance + target.noise(&law);
        Ok(0.5 * (variance.ln() + (target.value - mean).powi(2) / variance))
    };
    factors.par_iter().with_min_len(16).map(loss).collect()
}

/// The law of least loss near `start` with a scale within `scales`, by compass search in the logarithms.
pub(super) fn maximise(
    factors: &[Factor],
    start: TermLaw,
    scales: (f64, f64),
    tick: &dyn Fn() -> Result<()>,
) -> Result<(TermLaw, f64)> {
    /// A gain in log likelihood too small to matter, which also keeps rounding from deciding a move.
    const LEAST_GAIN: f64 = 0.05;
    const MOST_SWEEPS: usize = 12;
    let has = |station: bool| {
        factors.iter().any(|factor| factor.readings.iter().any(|reading| reading.station == station))
    };
    // Near places fix sill/scale^(2ν) far better than either, so the scale moves with that held.
    let mut moves: Vec<fn(&mut TermLaw, f64)> = vec![|law, factor| law.sill *= factor, |law, factor| {
        law.scale *= factor.sqrt();
        law.sill *= factor.powf(law.nu.min(1.0));
    }];
    moves.extend(has(true).then_some::<fn(&mut TermLaw, f64)>(|law, factor| law.nugget *= factor));
    moves.extend(has(false).then_some::<fn(&mut TermLaw, f64)>(|law, factor| law.noise[0] *= factor));
    let total = |law: TermLaw| losses(factors, law).map(|losses| losses.iter().sum::<f64>());
    // The moves commute, so a law is known by how far each has taken it, in quarters of a doubling.
    let (mut best, mut position) = ((start, total(start)?), [0; 4]);
    let mut tried = HashSet::from([position]);
    for stride in [8, 4, 2, 1] {
        for _ in 0..MOST_SWEEPS {
            tick()?;
            let before = best.1;
            for (index, apply) in moves.iter().enumerate() {
                for step in [stride, -stride] {
                    let (mut law, mut next) = (best.0, position);
                    apply(&mut law, (0.25 * f64::from(step)).exp2());
                    next[index] += step;
                    let is_open = (scales.0..=scales.1).contains(&law.scale) && tried.insert(next);
                    let loss = if is_open { total(law)? } else { f64::INFINITY };
                    if loss < best.1 - LEAST_GAIN {
                        (best, position) = ((law, loss), next);
                        break;
                    }
                }
            }
            if best.1 == before {
                break;
            }
        }
    }
    Ok(best)
}
