//! Fourier transforms along one ring, with the aliasing of orders that the ring is too short for.

use std::sync::Arc;

use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::healpix::Ring;

/// The first even length from `least` whose only prime factors are 2, 3 and 5.
pub(super) fn fast_length(least: usize) -> usize {
    let mut length = least.next_multiple_of(2);
    while !30u64.pow(13).is_multiple_of(length as u64) {
        length += 2;
    }
    length
}

/// A ring of even length with its FFT plans.
#[derive(Clone)]
pub(super) struct RingFft {
    pub ring: Ring,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
    /// exp(i m φ) at the first point, for m below the ring's length.
    phases: Vec<Complex64>,
}

impl std::fmt::Debug for RingFft {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.ring.fmt(f)
    }
}

impl RingFft {
    pub fn new(ring: Ring, planner: &mut RealFftPlanner<f64>) -> Self {
        let first = std::f64::consts::TAU * ring.shift / ring.count as f64;
        let shifted = if ring.shift == 0.0 { 0 } else { ring.count };
        let phases = (0..shifted).map(|m| Complex64::cis(m as f64 * first)).collect();
        Self {
            ring,
            forward: planner.plan_fft_forward(ring.count),
            inverse: planner.plan_fft_inverse(ring.count),
            phases,
        }
    }

    /// The phase of an order in `bin` after `laps` times round the spectrum, each of which is half a turn.
    fn phase(&self, laps: usize, bin: usize) -> Complex64 {
        self.phases
            .get(bin)
            .map_or(Complex64::ONE, |&phase| if laps.is_multiple_of(2) { phase } else { -phase })
    }

    /// Writes Re Σ `waves[m]` exp(i m φ) to this ring's part of the map.
    pub fn synthesize(&self, waves: &[Complex64], map: &mut [f64]) {
        let Ring { first, count, .. } = self.ring;
        let mut spectrum = self.inverse.make_input_vec();
        for (laps, waves) in waves.chunks(count).enumerate() {
            for (bin, wave) in waves.iter().enumerate() {
                let half = wave * self.phase(laps, bin) * 0.5;
                if 2 * bin <= count {
                    spectrum[bin] += half;
                } else {
                    spectrum[count - bin] += half.conj();
                }
            }
        }
        for bin in [0, count / 2] {
            spectrum[bin] = (2.0 * spectrum[bin].re).into();
        }
        self.inverse.process(&mut spectrum, &mut map[first..first + count]).expect("the plan fits the ring");
    }

    /// Sets `waves[m]` to `weight` Σ value·exp(−i m φ) over this ring's part of the map.
    pub fn analyze(&self, map: &[f64], weight: f64, waves: &mut [Complex64]) {
        let Ring { first, count, .. } = self.ring;
        let mut values = map[first..first + count].to_vec();
        let mut spectrum = self.forward.make_output_vec();
        self.forward.process(&mut values, &mut spectrum).expect("the plan fits the ring");
        for (laps, waves) in waves.chunks_mut(count).enumerate() {
            for (bin, wave) in waves.iter_mut().enumerate() {
                let sum = if 2 * bin <= count { spectrum[bin] } else { spectrum[count - bin].conj() };
                *wave = sum * self.phase(laps, bin).conj() * weight;
            }
        }
    }
}
