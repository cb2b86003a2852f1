//! The two operator products on their own, for benchmarks.

use rkhs_solve::Gram;
use sph_operators::Kernel;

use super::exact_product;
use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::Pairs;
use super::system::{System, costs};
use crate::basis::features::Features;
use crate::basis::landmarks::Landmarks;
use crate::{Result, Samples};

/// One lag-0 product, ready to run.
pub struct Workload<'a> {
    /// Runs it once.
    pub run: &'a (dyn Fn() -> f64 + Sync),
    /// The floating-point operations in its matrix products. Kernel values are not counted.
    pub operations: f64,
}

/// Hands the exact solver's product to `measure`.
pub fn exact_product<T>(
    kernel: &Kernel,
    samples: &Samples,
    measure: impl FnOnce(Workload) -> T,
) -> Result<T> {
    let pairs = Pairs::new(samples, 0)?;
    let vector: Vec<f64> = (0..pairs.size()).map(|i| (i as f64).sin()).collect();
    let run = || exact_product::dense(kernel, &pairs, &exact_product::blocks_of(&pairs, &vector))[0][(0, 0)];
    Ok(measure(Workload { run: &run, operations: 4.0 * samples.sample_count() as f64 * pairs.size() as f64 }))
}

/// Hands the low-rank solver's product to `measure`.
pub fn low_rank_product<T>(
    kernel: &Kernel,
    samples: &Samples,
    rank: usize,
    measure: impl FnOnce(Workload) -> T,
) -> Result<T> {
    let pairs = Pairs::new(samples, 0)?;
    let mut landmarks = Landmarks::new(kernel, &samples.places, &samples.place_weights())?;
    landmarks.grow(rank)?;
    let features = Features::new(&landmarks, true)?;
    let cross = HyperbolicCross::new(&features.eigenvalues, features.complete, true);
    let system = System::new(&pairs, &features, &cross, 0.0);
    let vector = system.diagonal();
    let operations = costs(&pairs, cross.area() as f64, cross.width as f64)[0];
    Ok(measure(Workload { run: &|| system.apply(&vector)[0], operations }))
}
