//! The data of a fill, before they are fitted here or by Python's workers.

use std::sync::{Arc, Mutex, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::internal::{FillLayer, Observed, Unfitted, Workers};
use sphericov_workflow::sphericov::sphere_gp::internal::Barrier;
use sphericov_workflow::{Result, sphericov_io};

use crate::errors::raise;
use crate::filling::PyFilling;
use crate::joined::PyJoined;
use crate::model::PyModel;
use crate::parcel::{Content, Parcel};
use crate::runner::Runner;

/// An object of Python's with the two methods of [`Workers`].
struct PyWorkers<'a> {
    runner: &'a Runner,
    held: Arc<Py<PyAny>>,
}

impl Workers for PyWorkers<'_> {
    fn observe(&self, layer: usize) -> Result<Observed> {
        let held = self.held.clone();
        Ok(self.runner.ask(move |py| {
            Observed::of(held.bind(py).call_method1("observe", (layer,))?.cast::<Parcel>()?.get()).cloned()
        })?)
    }

    fn fit(
        &self,
        layer: usize,
        barrier: Option<Barrier>,
        placeholder: Option<f64>,
    ) -> Result<sphericov_io::Model> {
        let (held, arguments) = (self.held.clone(), (layer, barrier.map(Content::pack), placeholder));
        Ok(self.runner.ask(move |py| {
            Ok(held.bind(py).call_method1("fit", arguments)?.cast::<PyModel>()?.get().0.clone())
        })?)
    }
}

#[pyclass(frozen, name = "Opened", module = "sphericov._native")]
pub struct PyOpened {
    /// Until it is fitted.
    unfitted: Mutex<Option<Unfitted>>,
    runner: Arc<Runner>,
}

impl PyOpened {
    pub fn new(unfitted: Unfitted, runner: Arc<Runner>) -> Self {
        Self { unfitted: Some(unfitted).into(), runner }
    }

    fn with<T>(&self, work: impl FnOnce(&mut Option<Unfitted>) -> Option<T>) -> PyResult<T> {
        work(&mut self.unfitted.lock().unwrap_or_else(PoisonError::into_inner))
            .ok_or_else(|| PyRuntimeError::new_err("these data are already fitted"))
    }

    fn look<T>(&self, work: impl FnOnce(&Unfitted) -> T) -> PyResult<T> {
        self.with(|own| own.as_ref().map(work))
    }
}

#[pymethods]
impl PyOpened {
    /// What the results are: the input's `maps`, its `table`, or `elsewhere`.
    fn kind(&self) -> PyResult<&'static str> {
        self.look(|own| {
            if own.gives_maps() {
                "maps"
            } else if own.is_elsewhere() {
                "elsewhere"
            } else {
                "table"
            }
        })
    }

    /// For each stack of maps, its variable, its level and where that lies, and the dimensions of its steps and cells.
    fn layers<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let facts = |layer: &FillLayer| {
            let facts = PyDict::new(py);
            facts.set_item("value", layer.name())?;
            facts.set_item("level", layer.level)?;
            facts.set_item(
                "cut",
                layer.record().and_then(|own| own.level_cut()).filter(|_| layer.level.is_some()),
            )?;
            facts.set_item("along", layer.record().and_then(|own| own.dimension()))?;
            facts.set_item("cells", layer.record().map(|own| own.cells.layout().0))?;
            facts.set_item("columns", layer.headings.len())?;
            Ok(facts)
        };
        self.look(|own| own.layers().iter().map(facts).collect())?
    }

    fn joined(&self) -> PyResult<Option<PyJoined>> {
        self.look(|own| own.joined()?.as_arrays().cloned().map(PyJoined))
    }

    fn is_joint(&self) -> PyResult<bool> {
        self.look(Unfitted::is_joint)
    }

    fn check_one_model(&self, py: Python) -> PyResult<()> {
        self.look(Unfitted::check_one_model)?.map_err(|error| raise(py, error))
    }

    /// With no workers, the results must fit in memory.
    fn fit(&self, py: Python, workers: Option<Py<PyAny>>) -> PyResult<PyFilling> {
        let (unfitted, runner) = (self.with(Option::take)?, &self.runner);
        let workers = workers.map(|held| PyWorkers { runner, held: held.into() });
        let filling = runner.run(py, |_| {
            if workers.is_none() {
                unfitted.check_room()?;
            }
            Ok(unfitted.fit(workers.as_ref().map(|own| own as &dyn Workers))?)
        })?;
        Ok(PyFilling { filling, runner: runner.clone() })
    }
}
