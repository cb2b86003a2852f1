//! Samples pooled by place, which is all that a mean depends on.

use sphere_core::Points;

use super::wave::{LEAST_WAVE, wave};
use crate::data::samples::Run;
use crate::{Result, Samples};

/// The problem of minimising Σ weight·(value − f(place))² + ridge·‖f‖² for one term of the mean.
pub(crate) struct Pooled {
    pub places: Points,
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
    /// For each of the samples' places, its index here, unless the term vanishes on all its samples.
    pub index: Vec<Option<u32>>,
}

impl Pooled {
    pub fn new(samples: &Samples, values: &[f64], term: usize) -> Result<Self> {
        Self::of_fields(samples, &samples.runs, values, term, 1.0 / samples.runs.len() as f64)
    }

    /// Some of the fields, each with this weight in all.
    pub fn of_fields(
        samples: &Samples,
        runs: &[Run],
        values: &[f64],
        term: usize,
        weight: f64,
    ) -> Result<Self> {
        let waves = runs.iter().map(|run| wave(term, run.season)).collect::<Result<Vec<_>>>()?;
        let mut sums = vec![[0.0; 2]; samples.places.len()];
        for (run, wave) in runs.iter().zip(&waves).filter(|(_, wave)| wave.abs() > LEAST_WAVE) {
            let factor = wave * weight / run.rows.len() as f64;
            for i in run.rows.clone() {
                let sum = &mut sums[samples.place[i] as usize];
                sum[0] += factor * wave;
                sum[1] += factor * values[i];
            }
        }
        Ok(Self::of_sums(&samples.places, &sums))
    }

    /// From Σ w·b² and Σ w·b·y at each place, for a wave b.
    pub fn of_sums(places: &Points, sums: &[[f64; 2]]) -> Self {
        let mut pooled =
            Self { places: Points::default(), weights: Vec::new(), values: Vec::new(), index: Vec::new() };
        // Σ w·(y − b·f)² = (Σ w·b²)·(Σ w·b·y / Σ w·b² − f)² + a constant, at each place.
        for &[weight, sum] in sums {
            pooled.index.push((weight > 0.0).then_some(pooled.weights.len() as u32));
            if weight > 0.0 {
                pooled.weights.push(weight);
                pooled.values.push(sum / weight);
            }
        }
        pooled.places = places.select((0..pooled.index.len()).filter(|&place| pooled.index[place].is_some()));
        pooled
    }
}
