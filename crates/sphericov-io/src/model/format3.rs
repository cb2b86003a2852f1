//! The body of a file of format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_core::frozen::{Damage, Frozen};
use sphericov::format3::Covariance;
use sphericov_predict::format3::{Predictor, Preparation};

use super::body;
use super::format2::{Calendar, Frame, Names, Series, Validation};
use crate::{dataset, exhibits, time};

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Body {
    pub variables: Vec<Variable>,
}

impl Frozen<body::ModelBody> for Body {
    fn freeze(live: &body::ModelBody) -> Self {
        Self {
            variables: [live]
                .into_iter()
                .chain(live.others.iter().map(|own| &own.0))
                .map(Variable::freeze)
                .collect(),
        }
    }

    fn thaw(self) -> Result<body::ModelBody, Damage> {
        let all =
            self.variables.into_iter().map(|own| own.thaw().map(super::Model)).collect::<Result<_, _>>()?;
        Ok(super::Model::joint(all).map_err(|_| "its variables do not make one model")?.0)
    }
}

frozen! {
    struct Variable for body::ModelBody, checked {
        covariance: Covariance,
        predictor: Option<Predictor>,
        description: Description,
        preparation: Preparation,
        validation: Option<Validation>,
        preview: Option<Preview>,
        version: Option<String>,
    } unstored others
}

frozen! {
    struct Preview for exhibits::Preview {
        points: Points,
        frames: Vec<Frame>,
        series: Vec<Series>,
        suspect_count: usize,
        suspects: Vec<Suspect>,
        overall: Option<(String, Series)>,
    }
}

frozen! {
    struct Suspect for exhibits::Suspect { label: String, numbers: [f64; 5] }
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
        covariate_units: Vec<String>,
        error: Option<String>,
        timed: bool,
        typical: Option<f64>,
    }
}

frozen! {
    enum Axis for time::FieldAxis {
        Labels,
        Steps { per_year: Option<f64>, stride: i64, origin: i64 },
        Dates { calendar: Calendar, period: Period, origin: i64, early: i64 },
    }
}

frozen! {
    struct Period for time::Period { unit: Unit, count: std::num::NonZeroU32 }
}

frozen! {
    enum Unit for time::Unit { Second, Hour, Day, Week, Month, Year, DayOfYear, DayOfMonth, Step }
}
