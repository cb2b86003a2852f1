//! Which rows of which pieces each step of a fit on workers takes.

use pyo3::prelude::*;
use sphericov_workflow::sphericov_io::internal::PieceSelection;

use crate::parcel::{Content, Parcel};

/// Ranges of keys, and a share of the places.
pub type PyChosen = (Vec<(i64, i64)>, f64);
/// That, with the pieces that it lies in.
type Cut = (PyChosen, Vec<usize>);

pub fn selection((keys, share): PyChosen) -> PieceSelection {
    PieceSelection { keys: keys.into_iter().map(|(first, last)| first..=last).collect(), share }
}

#[pyclass(frozen, name = "Plan", module = "sphericov._native")]
pub struct PyPlan(pub sphericov_workflow::internal::Plan);

impl PyPlan {
    fn cut(&self, selection: PieceSelection) -> Cut {
        let keys = selection.keys.iter().map(|range| (*range.start(), *range.end())).collect();
        ((keys, selection.share), self.0.survey.pieces(&selection))
    }
}

#[pymethods]
impl PyPlan {
    fn agreement(&self) -> Parcel {
        self.0.survey.agreement.clone().pack()
    }

    fn is_for_one_worker(&self) -> bool {
        self.0.is_for_one_worker()
    }

    fn suits_one_worker(&self) -> bool {
        self.0.suits_one_worker()
    }

    fn needs_preparation(&self) -> bool {
        self.0.needs_preparation()
    }

    fn everything(&self) -> Cut {
        self.cut(self.0.everything())
    }

    fn choosing_sample(&self) -> Option<Cut> {
        self.0.choosing_sample().map(|selection| self.cut(selection))
    }

    fn predictor_sample(&self) -> Cut {
        self.cut(self.0.predictor_sample())
    }

    /// Each with the first and last keys that it owns.
    fn partitions(&self) -> Vec<((i64, i64), Cut)> {
        self.0
            .partitions()
            .into_iter()
            .map(|(own, selection)| (own.into_inner(), self.cut(selection)))
            .collect()
    }
}
