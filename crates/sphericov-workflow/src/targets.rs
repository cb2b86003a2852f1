//! Whether files can be written, before the work is done.

use std::path::{Path, PathBuf};

use crate::Result;
use crate::error::require;

/// Whether two paths are one regular file, by any link or spelling, or would be once it is made.
fn is_same(a: &Path, b: &Path) -> bool {
    if a.exists() || b.exists() {
        let b = if b == Path::new("-") {
            same_file::Handle::stdin().ok()
        } else {
            b.is_file().then(|| same_file::Handle::from_path(b).ok()).flatten()
        };
        return a.is_file() && b.is_some() && same_file::Handle::from_path(a).ok() == b;
    }
    let full = |path: &Path| {
        Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    full(a).is_some() && full(a) == full(b)
}

/// Fails before the work is done if a file could not be written, or would replace an input or another output.
pub fn check_targets<'a, 'b>(
    targets: impl IntoIterator<Item = &'a Path>,
    inputs: impl IntoIterator<Item = &'b PathBuf>,
) -> Result<()> {
    let inputs: Vec<&PathBuf> = inputs.into_iter().collect();
    let with_companion = |path: &Path| [Some(path.to_owned()), sphericov_io::internal::companion(path)];
    let targets: Vec<PathBuf> = targets.into_iter().flat_map(with_companion).flatten().collect();
    for (index, path) in targets.iter().enumerate() {
        require(
            !inputs.iter().any(|input| path.exists() && is_same(path, input)),
            &format!("{}: writing here would replace an input", path.display()),
        )?;
        require(
            !targets[..index].iter().any(|other| is_same(path, other)),
            &format!("{}: two outputs have this name", path.display()),
        )?;
        sphericov_io::check_writable(path)?;
    }
    Ok(())
}
