//! The body of a file of format 2. It is released, so no name, type or order here may change.
//!
//! Each lower crate has the frozen structs of its own types, in a module of the same name.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphericov::format2::Covariance;
use sphericov_predict::format2::{Predictor, Preparation};

use crate::{dataset, exhibits, time};

frozen! {
    struct Body for super::body::Body, checked {
        covariance: Covariance,
        predictor: Option<Predictor>,
        description: Description,
        preparation: Preparation,
        validation: Option<Validation>,
        preview: Option<Preview>,
    }
}

frozen! {
    struct Description for dataset::Description {
        names: Names,
        axis: Axis,
        level: Option<f64>,
        samples: usize,
        fields: usize,
        skipped: usize,
        warnings: Vec<String>,
        notes: Vec<String>,
        conditions: Vec<(String, String)>,
        pooled: Vec<String>,
        covariates: Vec<String>,
        error: Option<String>,
        timed: bool,
        typical: Option<f64>,
    }
}

frozen! {
    struct Names for dataset::Names { lat: String, lon: String, value: String, field: String, units: String }
}

frozen! {
    enum Axis for time::Axis {
        Labels,
        Steps { per_year: Option<f64> },
        Dates { calendar: Calendar, period: Period, origin: i64 },
    }
}

frozen! {
    enum Calendar for time::Calendar { Standard, Proleptic, Julian, NoLeap, AllLeap, Days360 }
}

frozen! {
    struct Period for time::Period { unit: Unit, count: std::num::NonZeroU32 }
}

frozen! {
    enum Unit for time::Unit { Second, Hour, Day, Week, Month, Year }
}

frozen! {
    struct Validation for exhibits::Validation { scores: Vec<Score> }
}

frozen! {
    struct Score for exhibits::Score {
        held_out: String,
        method: String,
        count: usize,
        rmse: f64,
        log_score: f64,
        coverage: f64,
        calibration: Vec<(f64, f64)>,
    }
}

frozen! {
    struct Preview for exhibits::Preview { points: Points, frames: Vec<Frame>, series: Vec<Series> }
}

frozen! {
    struct Frame for exhibits::Frame { label: String, maps: [Vec<f32>; 3] }
}

frozen! {
    struct Series for exhibits::Series { point: usize, span: [String; 2], steps: Vec<[f32; 5]> }
}
