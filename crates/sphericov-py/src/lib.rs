//! The compiled part of the Python package: inputs from Python, work without the GIL, and columns back.
#![cfg(feature = "python")]

mod distributed;
mod errors;
mod inputs;
mod job;
mod model;
mod operator;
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

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FLAG_COLUMN", sphericov_workflow::Filling::FLAG)?;
    module.add_class::<job::Job>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<parcel::Parcel>()?;
    module.add_class::<plan::Plan>()?;
    module.add_class::<distributed::Steps>()?;
    module.add_class::<results::Filling>()?;
    module.add_function(wrap_pyfunction!(parcel::unpack, module)?)?;
    partitions::register(module)?;
    module.add_class::<results::Sites>()?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
