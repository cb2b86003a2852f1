use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov_io::write_atomically;
use sphericov_workflow::internal::{Demo, demo};
use sphericov_workflow::{Session, describe};

use crate::{console, options, signals};

/// Simulate the paper's example, fit it, and compare with the truth
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sphericov demo -o demo\n  sphericov demo -n 64 -r 12     (the size in the paper)"
)]
pub struct DemoArgs {
    /// The folder for demo.csv, demo.model and report.html
    #[arg(short, long, value_name = "DIR", default_value = "sphericov-demo")]
    output: PathBuf,
    /// The number of fields
    #[arg(short = 'n', long, value_name = "N", default_value_t = 512)]
    fields: usize,
    /// The samples in each field
    #[arg(short = 'r', long, value_name = "R", default_value_t = 40)]
    samples: usize,
    /// The seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl DemoArgs {
    pub fn run(self, session: &Session) -> Result<()> {
        std::fs::create_dir_all(&self.output).with_context(|| self.output.display().to_string())?;
        let [table, file, report] =
            ["demo.csv", "demo.model", "report.html"].map(|name| self.output.join(name));
        options::check_targets([&*table, &file, &report], [])?;
        let Demo { model, errors: [projected, plain], page } =
            signals::writing(|| demo(session, &table, self.fields, self.samples, self.seed))?;
        signals::writing(|| {
            model.save(&file).and_then(|()| write_atomically(&report, |out| out.write_all(page.as_bytes())))
        })?;
        console::note(describe(&model)?);
        console::print(|out| {
            writeln!(
                out,
                "relative L² error of the covariance against the truth: {projected:.3} ({plain:.3} before projection)"
            )
        })?;
        console::note(format_args!(
            "wrote {} and {}; open {} in a browser",
            table.display(),
            file.display(),
            report.display()
        ));
        Ok(())
    }
}
