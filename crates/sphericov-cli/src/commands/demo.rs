use std::path::PathBuf;

use anyhow::{Context, Result};
use sphericov::{Covariance, Matern};
use sphericov_io::{FieldKeys, Model, Reader};
use sphericov_predict::Predictor;
use sphericov_sim::{Design, RandomField};

use crate::{console, describe};

/// Simulate the paper's example, fit it, and compare with the truth
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov demo -o demo")]
pub struct Args {
    /// The folder for demo.csv, demo.model and report.html
    #[arg(short, long, value_name = "DIR", default_value = "sphericov-demo")]
    output: PathBuf,
    /// The number of fields
    #[arg(short = 'n', long, value_name = "N", default_value_t = 64)]
    fields: usize,
    /// The samples in each field
    #[arg(short = 'r', long, value_name = "R", default_value_t = 12)]
    samples: usize,
    /// The seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let field = RandomField::five_sources(self.seed)?;
        let samples = Design::new(self.fields, self.samples).noise(0.1).sample(&field, self.seed)?;
        std::fs::create_dir_all(&self.output).with_context(|| self.output.display().to_string())?;
        let [table, file, page] =
            ["demo.csv", "demo.model", "report.html"].map(|name| self.output.join(name));
        let keys = FieldKeys::default();
        let output = super::convert::table(&samples, &keys, "")?;
        console::writing(|| output.save(&table))?;

        let data = Reader::default().memory(memory).read(&[&table])?;
        let fit = Covariance::params(Matern::new(2.5, 0.4)?)
            .memory(memory)
            .observer(console::observe)
            .fit(data.samples())?;
        let predictor =
            Predictor::params().memory(memory).observer(console::observe).fit(&fit, data.samples())?;
        let truth = field.truth(50, 0)?;
        let error =
            |surface| Ok::<_, anyhow::Error>((truth.lag_error(surface, 0)? / truth.lag_norm(0)?).sqrt());
        let plain = error(fit.unprojected(0)?)?;
        let projected = error(fit.lag(0)?)?;
        let model = Model::new(fit).with_predictor(predictor).with_description(data.description().clone());
        console::writing(|| model.save(&file))?;
        super::report::write(&model, &page)?;

        console::note(describe::lines(&model)?);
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
            page.display()
        ));
        console::note("the error falls with more data: try sphericov demo -n 512 -r 32");
        Ok(())
    }
}
