//! This crate's part of model format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_core::frozen::Frozen;
use sphere_gp::format3::Anomalies;
use sphericov::format2::{Expansion, Matrix};
use sphericov::format3::Mean;

use crate::format2::{
    self, Calibration, Coverage, Dynamics, Memory, PredictorSummary, Preparation, Residual, Spread,
};
use crate::model;

// A predictor that came from a file of format 1 has a residual and a spread. Any other has a process.
frozen! {
    struct Predictor for crate::Predictor, checked {
        mean: Mean,
        unit: f64,
        functions: Option<Expansion>,
        residual: Option<Residual>,
        spread: Option<Spread>,
        dynamics: Option<Dynamics>,
        summary: PredictorSummary,
        process: Option<Process>,
        preparation: Preparation,
    }
}

frozen! {
    struct Process for model::process::Process {
        law: Law,
        lags: bool,
        coverage: Coverage,
        calibration: Calibration,
        network: Option<(Network, Calibration)>,
        memory: Option<Memory>,
    }
}

frozen! {
    struct Network for model::network::Network {
        stations: Points,
        radius: f64,
        transport: Matrix,
        functions: Matrix,
        lags: Matrix,
    }
    unstored derived
}

frozen! {
    enum Law for model::law::Law {
        Format2(sum: format2::Law),
        Fitted { anomalies: Anomalies, doubt_ranges: [f64; 2] },
    }
}

impl From<format2::Predictor> for Predictor {
    fn from(old: format2::Predictor) -> Self {
        let format2::Predictor {
            mean,
            unit,
            functions,
            residual,
            spread,
            dynamics,
            summary,
            process,
            preparation,
        } = old;
        let process =
            process.map(|format2::Process { law, lags, coverage, calibration, network, memory }| Process {
                law: Law::Format2(law),
                lags,
                coverage,
                calibration,
                network: network.map(|(network, calibration)| (network.into(), calibration)),
                memory,
            });
        Self { mean: mean.into(), unit, functions, residual, spread, dynamics, summary, process, preparation }
    }
}

impl From<format2::Network> for Network {
    fn from(format2::Network { stations, radius, transport, functions }: format2::Network) -> Self {
        Self { stations, radius, transport, functions, lags: Matrix::freeze(&faer::Mat::new()) }
    }
}
