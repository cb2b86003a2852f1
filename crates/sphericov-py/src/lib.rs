//! The compiled part of the Python package: inputs from Python, work without the GIL, and columns back.
#![cfg(feature = "python")]

mod distributed;
mod errors;
mod filling;
mod inputs;
mod job;
mod joined;
mod keywords;
mod model;
mod opened;
mod operator;
mod options;
mod parcel;
mod partitions;
mod plan;
mod results;
mod runner;

use pyo3::prelude::*;

/// Runs the command, and gives its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| sphericov_cli::run(arguments))
}

/// The name of a file's format, if only pandas or xarray reads it.
#[pyfunction]
fn foreign_format(path: std::path::PathBuf) -> Option<&'static str> {
    sphericov_workflow::sphericov_io::internal::foreign_format(&path).map(|own| own.0)
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("IN_MEMORY", sphericov_workflow::sphericov_io::internal::IN_MEMORY)?;
    module.add_class::<job::Job>()?;
    module.add_class::<model::PyModel>()?;
    module.add_class::<parcel::Parcel>()?;
    module.add_class::<plan::PyPlan>()?;
    module.add_class::<distributed::PySteps>()?;
    module.add_class::<opened::PyOpened>()?;
    module.add_class::<joined::PyJoined>()?;
    module.add_class::<filling::PyFilling>()?;
    filling::register(module)?;
    module.add_function(wrap_pyfunction!(parcel::unpack, module)?)?;
    partitions::register(module)?;
    module.add_function(wrap_pyfunction!(foreign_format, module)?)?;
    module.add_class::<results::PySites>()?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
