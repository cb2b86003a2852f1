//! The body of a file of format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_core::frozen::{Damage, Frozen};
use sphericov::format3::Covariance;
use sphericov_predict::format3::{Predictor, Preparation};

use super::body;
use super::format2::{Description, Frame, Series, Validation};
use crate::exhibits;

/// Today a model has exactly one variable.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Body {
    pub variables: Vec<Variable>,
}

impl Frozen<body::Body> for Body {
    fn freeze(live: &body::Body) -> Self {
        Self { variables: vec![Variable::freeze(live)] }
    }

    fn thaw(self) -> Result<body::Body, Damage> {
        let [only] =
            <[Variable; 1]>::try_from(self.variables).map_err(|_| "it does not hold exactly one variable")?;
        only.thaw()
    }
}

frozen! {
    struct Variable for body::Body, checked {
        covariance: Covariance,
        predictor: Option<Predictor>,
        description: Description,
        preparation: Preparation,
        validation: Option<Validation>,
        preview: Option<Preview>,
        version: Option<String>,
    }
}

frozen! {
    struct Preview for exhibits::Preview {
        points: Points,
        frames: Vec<Frame>,
        series: Vec<Series>,
        suspect_count: usize,
        suspects: Vec<Suspect>,
    }
}

frozen! {
    struct Suspect for exhibits::Suspect { label: String, numbers: [f64; 5] }
}
