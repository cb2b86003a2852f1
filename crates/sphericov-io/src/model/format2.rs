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
            overall: None,
        });
        format3::Body {
            variables: vec![format3::Variable {
                covariance,
                predictor,
                description: description.migrate(),
                preparation: preparation.into(),
                validation,
                preview,
                version: None,
            }],
        }
    }
}

#[derive(serde::Deserialize)]
pub(super) struct Description {
    pub names: Names,
    pub axis: Axis,
    pub level: Option<f64>,
    pub samples: usize,
    pub fields: usize,
    pub skipped: usize,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    pub conditions: Vec<(String, String)>,
    pub pooled: Vec<String>,
    pub covariates: Vec<String>,
    pub error: Option<String>,
    pub timed: bool,
    pub typical: Option<f64>,
}

impl Description {
    fn migrate(self) -> format3::Description {
        let Self {
            names,
            axis,
            level,
            samples,
            fields,
            skipped,
            warnings,
            notes,
            conditions,
            pooled,
            covariates,
            error,
            timed,
            typical,
        } = self;
        let axis = match axis {
            Axis::Labels => format3::Axis::Labels,
            Axis::Steps { per_year } => format3::Axis::Steps { per_year, stride: 1, origin: 0 },
            Axis::Dates { calendar, period, origin } => {
                format3::Axis::Dates { calendar, period, origin, early: 0 }
            }
        };
        format3::Description {
            names,
            axis,
            level,
            samples,
            fields,
            skipped,
            warnings,
            notes,
            conditions,
            pooled,
            covariates,
            covariate_units: Vec::new(),
            error,
            timed,
            typical,
        }
    }
}

frozen! {
    struct Names for dataset::Names { lat: String, lon: String, value: String, field: String, units: String }
    unstored declared
}

/// Its period has one of the first six units of format 3.
#[derive(serde::Deserialize)]
pub(super) enum Axis {
    Labels,
    Steps { per_year: Option<f64> },
    Dates { calendar: Calendar, period: format3::Period, origin: i64 },
}

frozen! {
    enum Calendar for time::Calendar { Standard, Proleptic, Julian, NoLeap, AllLeap, Days360 }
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
    struct Frame for exhibits::PreviewFrame { label: String, maps: [Vec<f32>; 3] }
}

frozen! {
    struct Series for exhibits::Series { point: usize, span: [String; 2], steps: Vec<[f32; 5]> }
}
