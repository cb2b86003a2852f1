//! Where results go.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use sphericov_io::Output;
pub use sphericov_workflow::internal::check_targets;

use crate::{console, signals};

#[derive(Args)]
pub struct Destination {
    /// Write .csv, .nc, .tif or .fits, each perhaps with .gz [default: CSV on standard output]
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

    /// The same for results whose shape is not yet known.
    pub fn check_name<'a>(&self, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        check_targets(self.path(), inputs)?;
        Ok(self.path().map_or(Ok(()), sphericov_io::internal::check_ending)?)
    }

    pub fn write(&self, output: &Output) -> Result<()> {
        match self.path() {
            Some(path) => Ok(signals::writing(|| output.save(path))?),
            None => console::print(|out| output.write_csv(out)),
        }
    }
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
