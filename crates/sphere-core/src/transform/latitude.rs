//! Sums over degree for a band of rings, in vector registers.

use pulp::{Simd, WithSimd};

use crate::healpix::Ring;
use crate::legendre::{SCALE, next_start};

pub(super) const LANES: usize = 32;

/// Per ring: the real and imaginary parts of the terms that are even about the equator, then of the odd ones.
pub(super) type RingSums = [[f64; LANES]; 4];

/// Up to `LANES` northern rings. Each call handles one order and moves on to the next.
pub(super) struct Band {
    z: [f64; LANES],
    sine: [f64; LANES],
    start: [f64; LANES],
    used: usize,
    arch: pulp::Arch,
}

impl Band {
    pub fn new(rings: impl Iterator<Item = Ring>) -> Self {
        let zeros = [0.0; LANES];
        let mut band = Self { z: zeros, sine: zeros, start: zeros, used: 0, arch: pulp::Arch::new() };
        for (i, ring) in rings.enumerate() {
            (band.z[i], band.sine[i], band.start[i], band.used) = (ring.z, ring.sine, SCALE, i + 1);
        }
        band
    }

    /// How many of `count` orders matter: past degree·sin θ the functions die out faster than exponentially.
    pub fn orders(&self, count: usize) -> usize {
        let turning_point = count as f64 * self.sine[self.used - 1];
        count.min((turning_point + 14.0 * turning_point.cbrt()) as usize + 12)
    }

    pub fn synthesize(&mut self, gain: &[f64], terms: &[[f64; 2]]) -> RingSums {
        let sums = self.arch.dispatch(Synthesis { band: self, gain, terms });
        self.advance();
        sums
    }

    pub fn analyze(&mut self, gain: &[f64], sums: &RingSums, terms: &mut [[f64; 2]]) {
        self.arch.dispatch(Analysis { band: self, gain, sums, terms });
        self.advance();
    }

    fn advance(&mut self) {
        self.start = std::array::from_fn(|i| next_start(self.start[i], self.sine[i]));
    }
}

struct Synthesis<'a> {
    band: &'a Band,
    gain: &'a [f64],
    terms: &'a [[f64; 2]],
}

impl WithSimd for Synthesis<'_> {
    type Output = RingSums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> RingSums {
        let mut sums = [[0.0; LANES]; 4];
        let z = S::as_simd_f64s(&self.band.z).0;
        let start = S::as_simd_f64s(&self.band.start).0;
        let zero = simd.splat_f64s(0.0);
        for at in (0..self.band.used.div_ceil(S::F64_LANES)).step_by(2) {
            let z = [z[at], z[at + 1]];
            let mut even = [start[at], start[at + 1]];
            let mut odd = [zero; 2];
            let mut totals = [[zero; 4]; 2];
            for (gain, terms) in self.gain.chunks_exact(2).zip(self.terms.chunks_exact(2)) {
                for (v, total) in totals.iter_mut().enumerate() {
                    total[0] = simd.mul_add_e_f64s(simd.splat_f64s(terms[0][0]), even[v], total[0]);
                    total[1] = simd.mul_add_e_f64s(simd.splat_f64s(terms[0][1]), even[v], total[1]);
                    odd[v] = step(simd, gain[0], z[v], even[v], odd[v]);
                    total[2] = simd.mul_add_e_f64s(simd.splat_f64s(terms[1][0]), odd[v], total[2]);
                    total[3] = simd.mul_add_e_f64s(simd.splat_f64s(terms[1][1]), odd[v], total[3]);
                    even[v] = step(simd, gain[1], z[v], odd[v], even[v]);
                }
            }
            for (part, sum) in sums.iter_mut().enumerate() {
                S::as_mut_simd_f64s(sum).0[at..at + 2].copy_from_slice(&[totals[0][part], totals[1][part]]);
            }
        }
        sums
    }
}

struct Analysis<'a> {
    band: &'a Band,
    gain: &'a [f64],
    sums: &'a RingSums,
    terms: &'a mut [[f64; 2]],
}

impl WithSimd for Analysis<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut even = self.band.start;
        let mut odd = [0.0; LANES];
        let even = S::as_mut_simd_f64s(&mut even).0;
        let odd = S::as_mut_simd_f64s(&mut odd).0;
        let z = S::as_simd_f64s(&self.band.z).0;
        let sums = [0, 1, 2, 3].map(|part| S::as_simd_f64s(&self.sums[part]).0);
        for (gain, terms) in self.gain.chunks_exact(2).zip(self.terms.chunks_exact_mut(2)) {
            let mut total = [simd.splat_f64s(0.0); 4];
            for v in 0..z.len() {
                total[0] = simd.mul_add_e_f64s(sums[0][v], even[v], total[0]);
                total[1] = simd.mul_add_e_f64s(sums[1][v], even[v], total[1]);
                odd[v] = step(simd, gain[0], z[v], even[v], odd[v]);
                total[2] = simd.mul_add_e_f64s(sums[2][v], odd[v], total[2]);
                total[3] = simd.mul_add_e_f64s(sums[3][v], odd[v], total[3]);
                even[v] = step(simd, gain[1], z[v], odd[v], even[v]);
            }
            for (term, total) in terms.as_flattened_mut().iter_mut().zip(total) {
                *term += simd.reduce_sum_f64s(total);
            }
        }
    }
}

#[inline(always)]
fn step<S: Simd>(simd: S, gain: f64, z: S::f64s, current: S::f64s, before: S::f64s) -> S::f64s {
    simd.mul_add_e_f64s(simd.mul_f64s(simd.splat_f64s(gain), z), current, simd.neg_f64s(before))
}
