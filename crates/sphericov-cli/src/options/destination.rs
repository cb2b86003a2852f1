//! Where results go.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use sphericov_io::Output;

use crate::console;

#[derive(Args)]
pub struct Destination {
    /// Write .csv, .csv.gz, .nc or .fits [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// Fails now if `columns` results could not be held or written, or would replace one of the inputs.
    pub fn check<'a>(
        &self,
        output: &Output,
        columns: usize,
        memory: usize,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<()> {
        let needed = 8.0 * output.row_count() as f64 * (3.0 * columns as f64 + 8.0);
        ensure!(
            needed <= memory as f64,
            "the results need about {:.0} MB of memory, but the limit is {} MB; ask for fewer, or raise --memory",
            needed / 1e6,
            memory / 1_000_000
        );
        self.path().map_or(Ok(()), |path| check_target(path, inputs).and(Ok(output.check_path(path)?)))
    }

    pub fn write(&self, output: &Output) -> Result<()> {
        match self.path() {
            Some(path) => Ok(console::writing(|| output.save(path))?),
            None => console::print(|out| output.write_csv(out)),
        }
    }
}

/// Fails before the work is done if a file could not be written there, or would replace an input.
pub fn check_target<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    ensure!(folder.is_none_or(Path::is_dir), "{}: its folder does not exist", path.display());
    ensure!(!path.is_dir(), "{}: this is a folder", path.display());
    let same = |input: &PathBuf| {
        input.canonicalize().is_ok_and(|input| path.canonicalize().is_ok_and(|path| path == input))
    };
    ensure!(!inputs.into_iter().any(same), "{}: writing here would replace an input", path.display());
    Ok(())
}
