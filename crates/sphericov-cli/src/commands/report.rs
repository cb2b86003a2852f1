use std::path::{Path, PathBuf};

use anyhow::Result;
use sphericov_io::{Model, write_atomically};

use crate::{console, options, signals};

/// Write one self-contained page of maps and charts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov report floats.model -o report.html")]
pub struct ReportArgs {
    /// The model file
    model: PathBuf,
    /// The variables of a joint model, with the one that the page is about first [default: all, in their order]
    #[arg(long, value_name = "NAME")]
    value: Vec<String>,
    /// The page to write
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
}

pub fn write(model: &Model, path: &Path) -> Result<()> {
    console::show_progress("drawing the report", 0.0);
    let page = sphericov_plot::report(model)?;
    Ok(signals::writing(|| write_atomically(path, |out| out.write_all(page.as_bytes())))?)
}

impl ReportArgs {
    pub fn run(self) -> Result<()> {
        options::check_targets([&*self.output], [&self.model])?;
        write(&Model::open(&self.model)?.select(&self.value)?, &self.output)?;
        console::note(format_args!("wrote {}", self.output.display()));
        Ok(())
    }
}
