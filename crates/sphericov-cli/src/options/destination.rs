//! Where results go.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use sphericov_io::Output;

use crate::{console, signals};

#[derive(Args)]
pub struct Destination {
    /// Write .csv, .nc or .fits, each perhaps with .gz [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// Fails now if results of this shape could not be written, or would replace one of the inputs.
    pub fn check<'a>(&self, output: &Output, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        check_targets(self.path(), inputs)?;
        Ok(self.path().map_or(Ok(()), |path| output.check_path(path))?)
    }

    pub fn write(&self, output: &Output) -> Result<()> {
        match self.path() {
            Some(path) => Ok(signals::writing(|| output.save(path))?),
            None => console::print(|out| output.write_csv(out)),
        }
    }
}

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
    let targets: Vec<&Path> = targets.into_iter().collect();
    for (index, path) in targets.iter().enumerate() {
        ensure!(
            !inputs.iter().any(|input| path.exists() && is_same(path, input)),
            "{}: writing here would replace an input",
            path.display()
        );
        ensure!(
            !targets[..index].iter().any(|other| is_same(path, other)),
            "{}: two outputs have this name",
            path.display()
        );
        sphericov_io::check_writable(path)?;
    }
    Ok(())
}

/// Fails if a model would go under the name of a data file, which a slip on the command line makes likely.
pub fn check_model_name(path: &Path) -> Result<()> {
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_data = ["csv", "tsv", "nc", "nc4", "fits", "gz"].contains(&&*ending);
    ensure!(
        !is_data || path.is_file() && sphericov_io::Model::open(path).is_ok(),
        "{}: a model is not a .{ending} file; end its name in .model, or use `sphericov fill` for filled data",
        path.display()
    );
    Ok(())
}
