//! Results as plain columns, with what Python needs to label them.

use std::collections::HashMap;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::sphericov_io;
use sphericov_workflow::sphericov_io::{Cells, Output};

use crate::model::Model;
use crate::runner::Runner;

/// Dimensions with their sizes, and the row-major position of each point among them.
type Layout = (Vec<(String, usize)>, Vec<usize>);

pub fn layout(cells: &Cells) -> Layout {
    let (dimensions, positions) = cells.layout();
    (dimensions.into_iter().map(|(name, size)| (name.to_owned(), size)).collect(), positions.to_vec())
}

#[pyclass(frozen, module = "sphericov._native")]
pub struct Sites {
    pub sites: sphericov_workflow::Sites,
    #[pyo3(get)]
    pub layout: Option<Layout>,
    /// The latitudes and longitudes of a regular grid's cells, with its shape.
    #[pyo3(get)]
    pub grid: Option<(Vec<[f64; 2]>, [usize; 2])>,
}

/// The columns of an output, and the name, calendar and labels of its fields if it has any.
pub struct Columns {
    columns: Vec<(String, String, Vec<f64>)>,
    fields: Option<Fields>,
}

/// A name, a calendar, and the label and length of each run of rows.
type Fields = (&'static str, Option<&'static str>, Vec<String>, Vec<u32>);

impl From<Output<'_>> for Columns {
    fn from(output: Output) -> Self {
        let fields = output.fields().map(|(keys, fields)| {
            let runs = || fields.chunk_by(|a, b| a == b);
            (
                keys.column_name(),
                keys.calendar(),
                runs().map(|run| keys.label(run[0])).collect(),
                runs().map(|run| run.len() as u32).collect(),
            )
        });
        let columns = output
            .columns()
            .map(|(name, units, values)| (name.to_owned(), units.to_owned(), values.to_vec()))
            .collect();
        Self { columns, fields }
    }
}

impl<'py> IntoPyObject<'py> for Columns {
    type Target = pyo3::types::PyTuple;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let columns: Vec<_> = self
            .columns
            .into_iter()
            .map(|(name, units, values)| (name, units, values.into_pyarray(py)))
            .collect();
        (columns, self.fields).into_pyobject(py)
    }
}

#[pyclass(frozen, module = "sphericov._native")]
pub struct Filling {
    pub filling: sphericov_workflow::Filling,
    pub runner: Arc<Runner>,
}

#[pymethods]
impl Filling {
    fn model(&self) -> Model {
        Model(self.filling.model().clone())
    }

    fn names(&self) -> Vec<(String, String)> {
        self.filling.names()
    }

    /// How a record's maps lie in its input, unless the data are a table.
    fn record<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some((record, wanted)) = self.filling.record() else { return Ok(None) };
        let facts = PyDict::new(py);
        facts.set_item("layout", layout(&record.cells))?;
        facts.set_item("dimension", record.dimension())?;
        facts.set_item("cuts", record.cuts())?;
        facts.set_item("wanted", wanted)?;
        facts.set_item("keys", record.steps.iter().map(|step| step.key).collect::<Vec<_>>())?;
        facts.set_item("counts", self.filling.counts())?;
        facts.set_item("units", record.units())?;
        Ok(Some(facts))
    }

    /// Where each row of a completed table comes from, unless the data are a record.
    fn sheet<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(sheet) = self.filling.sheet().filter(|sheet| sheet.line(0).is_some()) else {
            return Ok(None);
        };
        let line = |source: Option<usize>| {
            source.and_then(|source| sheet.line(source)).map_or(-1, |line| line as i64)
        };
        let column = |of: &dyn Fn(&sphericov_io::internal::SheetRow) -> i64| {
            sheet.rows.iter().map(of).collect::<Vec<_>>().into_pyarray(py)
        };
        let new_steps = || sheet.rows.iter().filter(|row| !row.is_own && row.same_step.is_none());
        let texts = |&column: &usize| {
            (column, new_steps().map(|row| sheet.step_text(column, row.key)).collect::<Vec<_>>())
        };
        let facts = PyDict::new(py);
        facts.set_item("source", column(&|row| line(Some(row.source))))?;
        facts.set_item("own", column(&|row| row.is_own.into()))?;
        facts.set_item(
            "same_step",
            column(&|row| line(if row.is_own { Some(row.source) } else { row.same_step })),
        )?;
        facts.set_item("constant", &sheet.constant)?;
        facts.set_item("times", sheet.field_columns().iter().map(texts).collect::<Vec<_>>())?;
        Ok(Some(facts))
    }

    /// Each column over all steps and cells in row-major order, or over a table's rows, and the model with a preview.
    #[allow(clippy::type_complexity)]
    fn columns<'py>(&self, py: Python<'py>) -> PyResult<(Vec<Bound<'py, PyArray1<f64>>>, Model)> {
        let (columns, model) = self.runner.run(py, |_| {
            let mut all = vec![Vec::new(); self.filling.names().len()];
            let model = self.filling.for_each(|step, columns| {
                let Some((record, _)) = self.filling.record() else {
                    all = columns;
                    return Ok(());
                };
                let (dimensions, positions) = record.cells.layout();
                let size: usize = dimensions.iter().map(|dimension| dimension.1).product();
                for (all, column) in all.iter_mut().zip(columns) {
                    all.resize(size * record.steps.len(), f64::NAN);
                    positions
                        .iter()
                        .zip(column)
                        .for_each(|(position, value)| all[step * size + position] = value);
                }
                Ok(())
            })?;
            Ok((all, model))
        })?;
        Ok((columns.into_iter().map(|column| column.into_pyarray(py)).collect(), Model(model)))
    }

    /// The columns of these steps of a record, by column, step and cell.
    fn steps<'py>(&self, py: Python<'py>, steps: Vec<usize>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let all = self.runner.run(py, |_| {
            let (dimensions, positions) =
                self.filling.record().map(|(record, _)| record.cells.layout()).unwrap_or_default();
            let size: usize = dimensions.iter().map(|dimension| dimension.1).product();
            let mut all = vec![f64::NAN; self.filling.names().len() * steps.len() * size];
            let order: HashMap<usize, usize> = steps.iter().copied().zip(0..).collect();
            self.filling.for_steps(&steps, |step, columns| {
                let own = order[&step];
                for (all, column) in all.chunks_mut(steps.len() * size).zip(columns) {
                    positions
                        .iter()
                        .zip(column)
                        .for_each(|(position, value)| all[own * size + position] = value);
                }
            })?;
            Ok(all)
        })?;
        Ok(all.into_pyarray(py))
    }

    fn save(&self, py: Python, path: std::path::PathBuf, history: &str) -> PyResult<Model> {
        self.runner.run(py, |_| Ok(Model(self.filling.save(path, history)?)))
    }
}
