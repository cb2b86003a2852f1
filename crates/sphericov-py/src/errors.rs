//! Our errors as Python's.

use pyo3::exceptions::{PyFileNotFoundError, PyMemoryError, PyOSError, PyPermissionError, PyValueError};
use pyo3::prelude::*;
use sphericov_workflow::Error;
use sphericov_workflow::{sphericov, sphericov_io};

/// Words with each flag named as its keyword.
pub fn reworded(py: Python, words: &str) -> String {
    let reword = || py.import("sphericov._keywords")?.call_method1("reworded", (words,))?.extract();
    reword().unwrap_or_else(|_: PyErr| words.to_owned())
}

pub fn raise(py: Python, error: impl Into<anyhow::Error>) -> PyErr {
    let error = error.into();
    let words = format!("{error:#}");
    let is_memory = words.contains("--memory")
        || matches!(error.downcast_ref(), Some(Error::Estimator(sphericov::Error::Memory { .. })));
    let words = reworded(py, &words);
    let file = match error.downcast_ref() {
        Some(Error::File(file)) => Some(file),
        _ => error.downcast_ref(),
    };
    match file {
        Some(sphericov_io::Error::Io { cause, .. }) => match cause.kind() {
            std::io::ErrorKind::NotFound => PyFileNotFoundError::new_err(words),
            std::io::ErrorKind::PermissionDenied => PyPermissionError::new_err(words),
            _ => PyOSError::new_err(words),
        },
        _ if is_memory => PyMemoryError::new_err(words),
        _ => PyValueError::new_err(words),
    }
}
