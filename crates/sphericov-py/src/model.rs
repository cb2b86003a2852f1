//! A fitted model.

use std::path::PathBuf;

use pyo3::prelude::*;
use sphericov_workflow::sphericov_io;
use sphericov_workflow::{describe, describe_as_json};

use crate::errors::raise;

#[pyclass(frozen, name = "Model", module = "sphericov._native")]
pub struct PyModel(pub sphericov_io::Model);

#[pymethods]
impl PyModel {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| sphericov_io::Model::open(path)).map(Self).map_err(|error| raise(py, error))
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        sphericov_io::Model::from_bytes(bytes).map(Self).map_err(|error| raise(py, error))
    }

    fn __reduce__<'py>(own: &Bound<'py, Self>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
        Ok((own.get_type().getattr("from_bytes")?, (own.get().to_bytes(own.py())?,)))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        self.0.to_bytes().map_err(|error| raise(py, error))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(|error| raise(py, error))
    }

    fn variables(&self) -> Vec<&str> {
        self.0.variables().map(|own| own.description().value_name()).collect()
    }

    fn select(&self, py: Python, names: Vec<String>) -> PyResult<Self> {
        self.0.select(&names).map(Self).map_err(|error| raise(py, error))
    }

    fn describe(&self, py: Python) -> PyResult<String> {
        describe(&self.0).map_err(|error| raise(py, error))
    }

    fn json(&self, py: Python) -> PyResult<String> {
        py.detach(|| describe_as_json(&self.0)).map(|json| json.to_string()).map_err(|error| raise(py, error))
    }
}
