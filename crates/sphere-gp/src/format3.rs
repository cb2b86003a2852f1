//! This crate's part of model format 3. Once it is released, no name, type or order here may change.

use faer::Mat;
use rkhs_solve::dense::stored;
use sph_operators::format2::Kernel;
use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_core::frozen::{Damage, Frozen};

use crate::model::{anomalies, barrier, local, mixing, scores, shape, splines};

/// The number of rows, the number of columns, and the entries by column, as in every format.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Matrix(usize, usize, Vec<f64>);

impl Frozen<Mat<f64>> for Matrix {
    fn freeze(live: &Mat<f64>) -> Self {
        Self(live.nrows(), live.ncols(), stored::entries(live))
    }

    fn thaw(self) -> Result<Mat<f64>, Damage> {
        stored::matrix(self.0, self.1, &self.2)
    }
}

frozen! {
    struct Process for crate::Process, checked {
        offset: f64,
        unit: f64,
        splines: Splines,
        anomalies: Anomalies,
        has_lags: bool,
        noise: f64,
        freedom: f64,
        rounds: usize,
        has_settled: bool,
        seed: u64,
    }
}

frozen! {
    struct Splines for splines::Splines { kernel: Kernel, centres: Points, coefficients: Matrix, barrier: Option<Barrier> }
}

frozen! {
    struct Anomalies for anomalies::Anomalies { dimension: usize, local: Local, scores: Scores }
}

frozen! {
    struct Local for local::Local {
        rungs: Vec<Rung>,
        log_noise: f64,
        noise_power: f64,
        shape: Shape,
        drift: [f64; 3],
        has_ellipses: bool,
        barrier: Option<Barrier>,
        joint: Option<Joint>,
    }
}

frozen! {
    struct Shape for shape::MaternMixture { odds: [f64; 3], bend_odds: f64 }
}

frozen! {
struct Rung for local::Rung { kind: Kind, log_sd: f64, log_range: f64, log_rate: f64, power: f64, mixing: Option<Mixing> } }
frozen! { struct Mixing for mixing::Mixing { log_sds: [f64; 6], tilts: [f64; 15] } }
frozen! { struct Joint for mixing::Joint { mark: u64, variable: usize, noises: Vec<[f64; 2]> } }

frozen! {
    enum Kind for local::Persistence { Moving, Lasting, Own }
}

frozen! {
    struct Scores for scores::Scores { lags: Matrix }
    unstored extended
}

frozen! {
    struct Barrier for barrier::Barrier, checked { nodes: Box<Lookup>, step: f64 }
}

frozen! {
    struct Lookup for crate::lookup::Lookup, checked { places: Points, numbers: Vec<f32> }
    unstored tree
}
