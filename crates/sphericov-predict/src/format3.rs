//! This crate's part of model format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_core::frozen::Frozen;
use sphere_gp::format3::{Anomalies, Lookup};
use sphericov::format2::Matrix;
use sphericov::format3::{Expansion, Mean};

use crate::format2::{
    self, Calibration, Coverage, Dynamics, Memory, PredictorSummary, Residual, Scale, Spread,
};
use crate::{model, prepare, screen};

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
        along: Option<Box<Predictor>>,
    }
}

frozen! {
    struct Process for model::process::PredictionProcess {
        law: Law,
        lags: bool,
        coverage: Coverage,
        calibration: Calibration,
        network: Option<(Network, Calibration)>,
        memory: Option<Memory>,
        seasons: Seasons,
        screen: Option<Screen>,
        mean_leverage: f64,
    }
}

frozen! {
    struct Seasons for model::seasons::Seasons { sampled: u32, liveliness: Option<Lookup>, unseen: Option<Lookup> }
}

frozen! {
    struct Screen for model::process::Screen { unit: f64, limit: f64, flatness: Option<Flatness> }
}

frozen! {
    struct Fences for screen::strays::Fences { ends: [Option<f64>; 2], usual: f64, unit: f64 }
}

frozen! {
    struct Flatness for screen::flats::Flatness { tolerance: f64, length: usize }
}

frozen! {
    struct Preparation for crate::Preparation {
        scale: Scale,
        regression: Regression,
        bounds: Bounds,
        direction: Option<Direction>,
        daily: Option<Daily>,
        fences: Option<Fences>,
    }
}

frozen! {
    struct Regression for prepare::regression::Regression { covariates: Vec<Covariate>, trend: Option<[f64; 2]> }
}

frozen! {
    struct Covariate for prepare::regression::Covariate {
        name: String,
        class: Option<f64>,
        centre: f64,
        slopes: Vec<f64>,
    }
}

frozen! {
    struct Bounds for prepare::bounds::Bounds {
        lower: Option<f64>,
        upper: Option<f64>,
        piles: [bool; 2],
        is_latent: bool,
    }
}

frozen! {
    struct Direction for prepare::direction::Direction { period: f64, start: f64, centre: f64, is_along: bool }
}

frozen! {
    struct Daily for prepare::daily::Daily { clock: [f64; 2], weights: Lookup }
}

frozen! {
    struct Network for model::network::StationNetwork {
        stations: Points,
        radius: f64,
        transport: Matrix,
        functions: Matrix,
        lags: Matrix,
    }
    unstored derived
}

frozen! {
    enum Law for model::law::PredictionLaw {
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
                seasons: Seasons { sampled: 0, liveliness: None, unseen: None },
                screen: None,
                mean_leverage: 0.0,
            });
        Self {
            mean: mean.into(),
            unit,
            functions: functions.map(Into::into),
            residual,
            spread,
            dynamics,
            summary,
            process,
            preparation: preparation.into(),
            along: None,
        }
    }
}

impl From<format2::Preparation> for Preparation {
    fn from(format2::Preparation { scale, regression }: format2::Preparation) -> Self {
        let covariate =
            |format2::Covariate { name, centre, slopes }| Covariate { name, class: None, centre, slopes };
        let regression = Regression {
            covariates: regression.covariates.into_iter().map(covariate).collect(),
            trend: regression.trend,
        };
        let bounds = Bounds { lower: None, upper: None, piles: [false; 2], is_latent: false };
        Self { scale, regression, bounds, direction: None, daily: None, fences: None }
    }
}

impl From<format2::Network> for Network {
    fn from(format2::Network { stations, radius, transport, functions }: format2::Network) -> Self {
        Self { stations, radius, transport, functions, lags: Matrix::freeze(&faer::Mat::new()) }
    }
}
