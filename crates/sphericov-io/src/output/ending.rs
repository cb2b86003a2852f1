//! What a file's name says should be in it.

use std::io::Write;
use std::path::Path;

use crate::error::content;
use crate::{Result, write_atomically};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Csv,
    NetCdf,
    Fits,
    GeoTiff,
}

/// The format, and whether it is gzipped.
pub(super) fn format(path: &Path) -> Result<(Format, bool)> {
    let ending = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let gzip = ending(path) == "gz";
    let format = match &*if gzip { ending(&path.with_extension("")) } else { ending(path) } {
        "csv" | "txt" | "" => Format::Csv,
        "nc" | "nc4" | "cdf" => Format::NetCdf,
        "fits" | "fit" => Format::Fits,
        "tif" | "tiff" => Format::GeoTiff,
        _ => {
            return Err(content(
                path.display(),
                "the extension is not known; use .csv, .nc, .tif or .fits, each perhaps with .gz",
            ));
        }
    };
    Ok((format, gzip))
}

pub(super) fn save(
    path: &Path,
    gzip: bool,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    write_atomically(path, |out| {
        if !gzip {
            return write(out);
        }
        let mut packed =
            std::io::BufWriter::new(flate2::write::GzEncoder::new(out, flate2::Compression::fast()));
        write(&mut packed)?;
        packed.into_inner().map_err(std::io::IntoInnerError::into_error)?.try_finish()
    })
}

/// Fails unless a file's name ends as that of some format does.
pub fn check_ending(path: &Path) -> Result<()> {
    format(path).map(drop)
}
