//! The parts of a model.

use sphere_core::frozen::{Checked, Damage};
use sphericov::Covariance;
use sphericov_predict::{Predictor, Preparation};

use crate::Description;
use crate::exhibits::{Preview, Validation};

#[derive(Debug, Clone)]
pub(super) struct ModelBody {
    pub covariance: Covariance,
    pub predictor: Option<Predictor>,
    pub description: Description,
    pub preparation: Preparation,
    pub validation: Option<Validation>,
    pub preview: Option<Preview>,
    /// Of the program that made it. Formats 1 and 2 did not say.
    pub version: Option<String>,
    /// The other variables that it was fitted with, which have none themselves.
    pub others: Vec<super::Model>,
}

impl ModelBody {
    /// Whether the parts lie on one sphere, and fit together.
    pub fn is_consistent(&self) -> bool {
        let fits = |preview: &Preview| {
            let count = preview.points.len();
            preview.frames.iter().flat_map(|frame| &frame.maps).all(|map| map.len() == count)
                && preview.series.iter().all(|series| series.point < count)
        };
        self.predictor.as_ref().is_none_or(|predictor| predictor.dimension() == self.covariance.dimension())
            && self.preview.as_ref().is_none_or(fits)
    }
}

impl Checked for ModelBody {
    fn checked(self) -> Result<Self, Damage> {
        if self.is_consistent() {
            Ok(self)
        } else {
            Err("its parts lie on different spheres or differ in size")
        }
    }
}
