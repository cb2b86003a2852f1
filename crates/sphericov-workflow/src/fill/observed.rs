//! What one reading of a record shows of its cells and steps.

use sphericov_io::internal::MapRecord;

use super::stencil::Stencil;
use crate::error::require;
use crate::{Result, Session};

/// What stands for the values of a cell that has several.
pub(super) const VARIES: f64 = f64::INFINITY;

/// Where a record has samples.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Observed {
    /// For each cell, NaN if it never has one, its value if that never changes, and else [`VARIES`]. Cells that move have none.
    pub(super) cells: Vec<f64>,
    /// How many each step has.
    pub(super) counts: Vec<usize>,
    pub(super) least: Option<f64>,
}

fn merge(cells: &mut [f64], values: &[f64]) {
    for (cell, &value) in cells.iter_mut().zip(values).filter(|own| !own.1.is_nan()) {
        *cell = if cell.is_nan() || *cell == value { value } else { VARIES };
    }
}

impl Observed {
    /// Reads a record once through.
    pub fn new(session: &Session, record: &MapRecord) -> Result<Self> {
        Self::through(session, record, &Stencil::default())
    }

    pub(super) fn through(session: &Session, record: &MapRecord, stencil: &Stencil) -> Result<Self> {
        let cells = vec![f64::NAN; if record.is_moving() { 0 } else { record.cells.points().len() }];
        let mut all = Self { cells, ..Self::default() };
        for step in 0..record.steps.len() {
            session.progress("reading", step as f64 / record.steps.len() as f64)?;
            let mut values = stencil.samples(step, record.maps(step)?.swap_remove(0));
            values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
            merge(&mut all.cells, &values);
            all.counts.push(values.iter().filter(|value| value.is_finite()).count());
            all.least =
                values.into_iter().filter(|value| value.is_finite()).chain(all.least).reduce(f64::min);
        }
        Ok(all)
    }

    /// With the steps that follow these.
    pub fn then(mut self, later: &Self) -> Result<Self> {
        require(
            self.cells.len() == later.cells.len(),
            "the chunks of the record are not all on the same cells",
        )?;
        merge(&mut self.cells, &later.cells);
        self.counts.extend(&later.counts);
        Ok(Self { least: self.least.into_iter().chain(later.least).reduce(f64::min), ..self })
    }
}
