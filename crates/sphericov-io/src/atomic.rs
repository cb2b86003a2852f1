//! Writing a file whole or not at all.

use std::io::{BufWriter, Write};
use std::path::Path;

use crate::Result;
use crate::error::io;

/// The folder that a file is in, or would be, after following a link.
pub(crate) fn folder(path: &Path) -> std::path::PathBuf {
    let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")).to_owned()
}

/// Checks that [`write_atomically`] could write to a path, and leaves whatever is there alone.
///
/// # Errors
/// If the path is a folder or a read-only file, or no file can be made beside it.
pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    let fault = |cause: &str| Err(crate::error::content(path.display(), cause));
    match std::fs::metadata(path) {
        Ok(found) if found.is_dir() => fault("this is a folder"),
        Ok(found) if !found.is_file() => Ok(()),
        Ok(_) if std::fs::OpenOptions::new().append(true).open(path).is_err() => {
            fault("this file may not be written")
        }
        Err(error) if error.kind() == std::io::ErrorKind::InvalidFilename => Err(io(path.display())(error)),
        _ if !folder(path).is_dir() => fault("its folder does not exist"),
        _ => tempfile::Builder::new()
            .prefix(".sphericov-")
            .tempfile_in(folder(path))
            .map(drop)
            .map_err(io(path.display())),
    }
}

/// Runs `write` on a temporary file beside `path`, and puts that in its place once it is complete and on disk.
///
/// A link is followed, and a device or pipe is written to directly.
///
/// # Errors
/// If `write` fails, or the file cannot be made or moved. Any old file is then unchanged.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    let fill = |file: &std::fs::File| {
        let mut buffer = BufWriter::with_capacity(1 << 16, file);
        write(&mut buffer).and_then(|()| buffer.flush())
    };
    let replace = || {
        let existing = std::fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return fill(&std::fs::OpenOptions::new().write(true).open(path)?);
        }
        let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let file = tempfile::Builder::new()
            .prefix(".sphericov-")
            .make_in(folder(path), |path| std::fs::File::create_new(path))?;
        fill(file.as_file())?;
        existing.map_or(Ok(()), |existing| file.as_file().set_permissions(existing.permissions()))?;
        file.as_file().sync_all()?;
        file.persist(target).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(io(path.display()))
}
