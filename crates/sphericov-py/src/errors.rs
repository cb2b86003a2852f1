//! Our errors as Python's.

use pyo3::exceptions::{PyFileNotFoundError, PyMemoryError, PyOSError, PyPermissionError};
use pyo3::prelude::*;
use sphericov_workflow::Error;
use sphericov_workflow::{sphericov, sphericov_io};

/// Words with each flag named as its keyword.
pub fn reworded(py: Python, words: &str) -> String {
    let reword = || py.import("sphericov._keywords")?.call_method1("reworded", (words,))?.extract();
    reword().unwrap_or_else(|_: PyErr| words.to_owned())
}

/// One of the classes of `_errors.py`.
fn own(py: Python, class: &str, words: String) -> PyErr {
    let made = py.import("sphericov._errors").and_then(|module| module.call_method1(class, (words,)));
    made.map_or_else(|error| error, PyErr::from_value)
}

pub fn raise(py: Python, error: impl Into<anyhow::Error>) -> PyErr {
    let error = error.into();
    let words = format!("{error:#}");
    let (work, file) = match error.downcast_ref() {
        Some(Error::File(file)) => (None, Some(file)),
        work => (work, error.downcast_ref()),
    };
    let estimator = if let Some(Error::Estimator(own)) = work { Some(own) } else { None };
    let is_memory = words.contains("--memory") || matches!(estimator, Some(sphericov::Error::Memory { .. }));
    let words = reworded(py, &words);
    match (file, estimator) {
        (Some(sphericov_io::Error::Io { cause, .. }), _) => match cause.kind() {
            std::io::ErrorKind::NotFound => PyFileNotFoundError::new_err(words),
            std::io::ErrorKind::PermissionDenied => PyPermissionError::new_err(words),
            _ => PyOSError::new_err(words),
        },
        _ if is_memory => PyMemoryError::new_err(words),
        (Some(sphericov_io::Error::Setting(_)), _)
        | (_, Some(sphericov::Error::Parameter { .. }))
        | (None, None) => own(py, "OptionError", words),
        (Some(_), _) => own(py, "DataError", words),
        (None, Some(_)) => own(py, "FitError", words),
    }
}

/// A keyword whose value means nothing.
pub fn wrong(py: Python, keyword: &str, cause: impl std::fmt::Display) -> PyErr {
    own(py, "OptionError", format!("{keyword}=: {}", reworded(py, &cause.to_string())))
}
