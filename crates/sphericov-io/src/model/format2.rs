//! The body of a file of format 2, and its migration to format 3. It is released, so no name, type or order here may change.
//!
//! Each lower crate has the frozen structs of its own types, in a module of the same name.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphericov::format2::Covariance;
use sphericov_predict::format2::{Predictor, Preparation};

use super::format3;
use crate::{dataset, exhibits, time};

#[derive(serde::Deserialize)]
pub(super) struct Body {
    pub covariance: Covariance,
    pub predictor: Option<Predictor>,
    pub description: Description,
    pub preparation: Preparation,
    pub validation: Option<Validation>,
    pub preview: Option<Preview>,
}

impl Body {
    pub fn migrate(self) -> format3::Body {
        let Self { covariance, predictor, description, preparation, validation, preview } = self;
        let covariance = covariance.into();
        let predictor = predictor.map(Into::into);
        let preview = preview.map(|Preview { points, frames, series }| format3::Preview {
            points,
            frames,
            series,
            suspect_count: 0,
            suspects: Vec::new(),
        });
        format3::Body {
            variables: vec![format3::Variable {
                covariance,
                predictor,
                description,
                preparation: preparation.into(),
                validation,
                preview,
                version: None,
            }],
        }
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
    unstored declared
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

#[derive(serde::Deserialize)]
pub(super) struct Preview {
    pub points: Points,
    pub frames: Vec<Frame>,
    pub series: Vec<Series>,
}

frozen! {
    struct Frame for exhibits::Frame { label: String, maps: [Vec<f32>; 3] }
}

frozen! {
    struct Series for exhibits::Series { point: usize, span: [String; 2], steps: Vec<[f32; 5]> }
}
