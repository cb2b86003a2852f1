//! The crate's error type.

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error("{file}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The file.
        file: String,
        /// The system's error.
        cause: std::io::Error,
    },
    /// Content that is wrong, ambiguous or past a limit.
    #[error("{place}: {cause}")]
    #[non_exhaustive]
    Content {
        /// The file, with the line and column or the variable where there is one.
        place: String,
        /// What is wrong, and what settles it.
        cause: String,
    },
    /// A file that is well formed but holds no sample.
    #[error("{file}: there are no samples: {cause}")]
    #[non_exhaustive]
    NoSamples {
        /// The file.
        file: String,
        /// Why.
        cause: &'static str,
    },
    /// A model file from a later version.
    #[error("{file}: this model has format {found}, newer than format {known}; upgrade sphericov to open it")]
    #[non_exhaustive]
    NewerModel {
        /// The file.
        file: String,
        /// Its format.
        found: u32,
        /// The latest format known here.
        known: u32,
    },
    /// A setting or argument that cannot be used.
    #[error("{0}")]
    Setting(String),
    /// An error from the estimators.
    #[error(transparent)]
    Estimator(#[from] sphericov::Error),
}

pub(crate) fn content(place: impl std::fmt::Display, cause: impl std::fmt::Display) -> Error {
    Error::Content { place: place.to_string(), cause: cause.to_string() }
}

pub(crate) fn io(file: impl std::fmt::Display) -> impl FnOnce(std::io::Error) -> Error {
    move |cause| Error::Io { file: file.to_string(), cause }
}

/// Text from a file, made short and safe to show.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(40).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<String> = names.into_iter().take(13).map(quoted).collect();
    if names.len() > 12 { format!("{}, …", names[..12].join(", ")) } else { names.join(", ") }
}
