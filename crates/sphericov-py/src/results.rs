//! Results as plain columns, with what Python needs to label them.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::sphericov_io::internal::Typed;
use sphericov_workflow::sphericov_io::{self, Output, Query};

use crate::errors::raise;

/// The columns of a table that was read, by name.
pub struct PyTable(Vec<(String, Typed)>);

pub fn typed(query: &Query) -> sphericov_io::Result<PyTable> {
    query.typed().map(PyTable)
}

impl<'py> IntoPyObject<'py> for PyTable {
    type Target = PyDict;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let all = PyDict::new(py);
        for (name, column) in self.0 {
            match column {
                Typed::Integers(own) => all.set_item(name, own.into_pyarray(py))?,
                Typed::Numbers(own) => all.set_item(name, own.into_pyarray(py))?,
                Typed::Texts(own) => all.set_item(name, own)?,
            }
        }
        Ok(all)
    }
}

/// What some sites are: the `layout` of a file's cells, a regular `grid`, or a `table` if its columns are asked for.
pub fn shape<'py>(
    py: Python<'py>,
    sites: &sphericov_workflow::Sites,
    with_table: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let facts = PyDict::new(py);
    let cells = |grid: sphericov_io::Grid| {
        (Vec::from_iter((0..grid.cell_count()).map(|cell| grid.degrees(cell))), grid.shape())
    };
    facts.set_item("layout", sites.cells().map(sphericov_io::Cells::layout))?;
    facts.set_item("grid", sites.grid().map(cells))?;
    facts.set_item(
        "table",
        sites.query().filter(|_| with_table).map(typed).transpose().map_err(|error| raise(py, error))?,
    )?;
    Ok(facts)
}

#[pyclass(frozen, name = "Sites", module = "sphericov._native")]
pub struct PySites(pub sphericov_workflow::Sites);

#[pymethods]
impl PySites {
    fn shape<'py>(&self, py: Python<'py>, with_table: bool) -> PyResult<Bound<'py, PyDict>> {
        shape(py, &self.0, with_table)
    }
}

/// The columns of an output, and the name, calendar and labels of its fields if it has any.
pub struct PyColumns {
    columns: Vec<(String, String, Vec<f64>)>,
    fields: Option<PyFields>,
    /// A column of text, the facts of each column, and whether a table repeats those.
    extras: PyExtras,
}

type PyExtras = (Option<(String, Vec<String>)>, Vec<Vec<(String, f64)>>, bool);

/// A name, a calendar, and the label and length of each run of rows.
type PyFields = (&'static str, Option<&'static str>, Vec<String>, Vec<u32>);

impl From<Output<'_>> for PyColumns {
    fn from(mut output: Output) -> Self {
        let fields = output.fields().map(|(keys, fields)| {
            let runs = || fields.chunk_by(|a, b| a == b);
            (
                keys.column_name(),
                keys.calendar(),
                runs().map(|run| keys.label(run[0])).collect(),
                runs().map(|run| run.len() as u32).collect(),
            )
        });
        let (facts, is_spelled) = output.facts();
        let extras = (output.row_labels().cloned(), facts, is_spelled);
        Self { columns: output.take_columns(), fields, extras }
    }
}

impl<'py> IntoPyObject<'py> for PyColumns {
    type Target = pyo3::types::PyTuple;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let columns: Vec<_> = self
            .columns
            .into_iter()
            .map(|(name, units, values)| (name, units, values.into_pyarray(py)))
            .collect();
        (columns, self.fields, self.extras).into_pyobject(py)
    }
}
