//! What travels between the driver and the workers of a fit.

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use sphericov_workflow::internal::{FillPlan, Observed, PilotChoices};
use sphericov_workflow::sphericov::sphere_gp::internal::Barrier;
use sphericov_workflow::sphericov::{Covariance, Partition, Pass, Sums, Update};
use sphericov_workflow::sphericov_io::Description;
use sphericov_workflow::sphericov_io::internal::{Agreement, Outline, Piece};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A partition, with the number of its own samples and fields as they were read.
pub type Counted = (Partition, [usize; 2]);
/// A covariance, with the description of its record.
pub type Described = (Covariance, Description);

/// One of the things that a parcel can hold.
pub trait Content: Sized {
    fn pack(self) -> Parcel;
    fn of(parcel: &Parcel) -> PyResult<&Self>;
}

macro_rules! contents {
    ($($kind:ident),*) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        enum Contents {
            $($kind(Box<$kind>),)*
        }

        $(impl Content for $kind {
            fn pack(self) -> Parcel {
                Parcel(Contents::$kind(self.into()))
            }

            fn of(parcel: &Parcel) -> PyResult<&Self> {
                match &parcel.0 {
                    Contents::$kind(own) => Ok(own),
                    _ => Err(PyTypeError::new_err(concat!("expected a parcel of ", stringify!($kind)))),
                }
            }
        })*
    };
}

contents!(
    Piece,
    Outline,
    Agreement,
    Counted,
    Pass,
    Update,
    Sums,
    PilotChoices,
    Described,
    Observed,
    FillPlan,
    Barrier
);

/// Opaque to Python, which can pickle it and tell its size.
#[pyclass(frozen, module = "sphericov._native")]
pub struct Parcel(Contents);

pub fn contents<T: Content>(parcels: &[Py<Parcel>]) -> PyResult<Vec<&T>> {
    parcels.iter().map(|parcel| T::of(parcel.get())).collect()
}

fn damaged(error: postcard::Error) -> PyErr {
    PyValueError::new_err(format!("data between the workers are damaged: {error}"))
}

#[pyfunction]
pub fn unpack(py: Python, version: &str, bytes: &[u8]) -> PyResult<Parcel> {
    if version != VERSION {
        return Err(PyValueError::new_err(format!(
            "the client and the workers need one version of sphericov, but have {version} and {VERSION}"
        )));
    }
    py.detach(|| postcard::from_bytes(bytes)).map(Parcel).map_err(damaged)
}

#[pymethods]
impl Parcel {
    #[allow(clippy::type_complexity)]
    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, (&'static str, Bound<'py, PyBytes>))> {
        // Written straight into Python's bytes, since a partition is spilled just when memory is short.
        let bytes = PyBytes::new_with(py, self.packed_size(py)?, |room| {
            py.detach(|| postcard::to_slice(&self.0, room).map(drop)).map_err(damaged)
        })?;
        Ok((py.import("sphericov._native")?.getattr("unpack")?, (VERSION, bytes)))
    }

    fn packed_size(&self, py: Python) -> PyResult<usize> {
        py.detach(|| postcard::serialize_with_flavor(&self.0, postcard::ser_flavors::Size::default()))
            .map_err(damaged)
    }

    fn __sizeof__(&self, py: Python) -> PyResult<usize> {
        match &self.0 {
            Contents::Piece(piece) => Ok(piece.size_in_bytes()),
            Contents::Counted(counted) => Ok(counted.0.size_in_bytes()),
            _ => self.packed_size(py),
        }
    }
}
