//! This crate's part of model format 2. It is released, so no name, type or order here may change.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphericov::format2::{Expansion, Matrix, Mean};

use super::{components, law};
use crate::{format1, model, prepare};

/// A predictor that came from a file of format 1 has a residual and a spread. Any other has a process.
#[derive(serde::Deserialize)]
#[allow(missing_docs)]
pub struct Predictor {
    pub mean: Mean,
    pub unit: f64,
    pub functions: Option<Expansion>,
    pub residual: Option<Residual>,
    pub spread: Option<Spread>,
    pub dynamics: Option<Dynamics>,
    pub summary: PredictorSummary,
    pub process: Option<Process>,
    pub preparation: Preparation,
}

frozen! {
    struct Residual for format1::sites::ResidualField {
        nu: f64,
        log_sd: f64,
        log_scale: f64,
        log_noise: f64,
        noise_power: f64,
    }
}

frozen! {
    struct Spread for format1::spread::Spread { factor: f64, variability: f64 }
}

frozen! {
    struct Dynamics for format1::model::Format1Dynamics { transition: Matrix, persistence: f64 }
}

frozen! {
    struct PredictorSummary for crate::PredictorSummary {
        modes: usize,
        isotropic: bool,
        nu: f64,
        scale: f64,
        scores: Vec<(String, f64)>,
        components: Vec<String>,
    }
}

#[derive(serde::Deserialize)]
#[allow(missing_docs)]
pub struct Process {
    pub law: Law,
    pub lags: bool,
    pub coverage: Coverage,
    pub calibration: Calibration,
    pub network: Option<(Network, Calibration)>,
    pub memory: Option<Memory>,
}

frozen! {
    struct Law(Vec<Part>) for law::ComponentSum
}

frozen! {
    enum Part for components::Component {
        Drift(drift: Drift),
        Field(field: Field),
        MeanError(error: MeanError),
        Modes(modes: Modes),
        Noise(noise: Noise),
    }
}

frozen! {
    struct Drift for components::Drift { log_sd: f64, log_rate: f64, power: f64, fade: f64 }
}

frozen! {
    struct Field for components::FieldComponent {
        nu: f64,
        log_sd: f64,
        log_scale: f64,
        power: f64,
        log_rate: Option<f64>,
        log_stretch: Option<f64>,
    }
}

frozen! {
    struct MeanError for components::MeanError { fade: f64, scale: f64 }
}

frozen! {
    struct Modes for components::ModesComponent { log_rate: f64, transition: Option<Transition> }
}

frozen! {
    struct Transition(Matrix) for components::Transition
}

frozen! {
    struct Noise for components::NoiseComponent { log_sd: f64, power: f64 }
}

frozen! {
    struct Coverage for model::climate::Coverage { places: Points, reach: f64, scale: f64, variance: f64 }
    unstored tree, cache
}

frozen! {
    struct Calibration for model::process::Calibration { factor: f64, weight: f64 }
}

#[derive(serde::Serialize, serde::Deserialize)]
#[allow(missing_docs)]
pub struct Network {
    pub stations: Points,
    pub radius: f64,
    pub transport: Matrix,
    pub functions: Matrix,
}

frozen! {
    struct Memory for model::process::Memory { places: Points, samples: Vec<(u32, [f64; 3])> }
    unstored layer
}

frozen! {
    struct Preparation for crate::Preparation { scale: Scale, regression: Regression }
    unstored bounds, direction, daily, fences
}

frozen! {
    enum Scale for prepare::transform::Scale { Plain, Positive, Sqrt, Log(shift: f64) }
}

frozen! {
    struct Regression for prepare::regression::Regression { covariates: Vec<Covariate>, trend: Option<[f64; 2]> }
}

frozen! {
    struct Covariate for prepare::regression::Covariate { name: String, centre: f64, slopes: Vec<f64> }
    unstored class
}
