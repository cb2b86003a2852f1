//! Writing a file whole or not at all.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;

use crate::Result;
use crate::error::io;

/// The folder that a file is in, or would be, after following a link.
pub(crate) fn folder(path: &Path) -> std::path::PathBuf {
    let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")).to_owned()
}

/// Whether a path leads to a device, a pipe, or a descriptor that the process was given, such as its standard output.
pub(crate) fn is_stream(path: &Path) -> bool {
    let follow = |link: &std::path::PathBuf| Some(link.parent()?.join(std::fs::read_link(link).ok()?));
    let is_descriptor = |own: std::path::PathBuf| {
        own.starts_with("/dev/fd")
            || own.starts_with("/proc") && own.parent().is_some_and(|folder| folder.ends_with("fd"))
    };
    std::iter::successors(Some(path.to_owned()), follow).take(40).any(is_descriptor)
        || std::fs::metadata(path).is_ok_and(|found| !found.is_file())
}

/// Some network shares cannot be asked to reach the disk. Only a fault that may have lost data is an error.
fn sync(file: &std::fs::File) -> std::io::Result<()> {
    const EIO: i32 = 5;
    file.sync_all().or_else(|error| {
        let is_full = matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
        if is_full || cfg!(unix) && error.raw_os_error() == Some(EIO) { Err(error) } else { Ok(()) }
    })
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
        Ok(_) if is_stream(path) => Ok(()),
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
/// A link is followed, and a device, a pipe or standard output is added to directly. A reader that leaves early is no error.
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
        if is_stream(path) {
            let written = fill(&std::fs::OpenOptions::new().append(true).open(path)?);
            return written
                .or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error) });
        }
        let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let file = tempfile::Builder::new()
            .prefix(".sphericov-")
            .make_in(folder(path), |path| std::fs::File::create_new(path))?;
        fill(file.as_file())?;
        existing.map_or(Ok(()), |existing| file.as_file().set_permissions(existing.permissions()))?;
        sync(file.as_file())?;
        file.persist(target).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(io(path.display()))
}
