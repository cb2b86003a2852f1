use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Model;
use sphericov_workflow::internal::{short, validation_table};
use sphericov_workflow::{describe, describe_as_json};

use crate::console;

/// Show what a model was fitted to and what was chosen
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov info floats.model --json")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// Print JSON, with the selection curves
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let model = Model::open(&self.model)?;
        if self.json {
            let json = describe_as_json(&model)?;
            return console::print(|out| writeln!(out, "{json:#}"));
        }
        let mut text = describe(&model)?;
        text += &match model.covariance().process().map(|process| process.parameters()) {
            Some(fit) => format!("\nfit         {} rounds, with seed {}", fit.rounds, fit.seed),
            None => format!(
                "\nprojection  removed a negative mass of {}",
                short(model.covariance().negative_mass()?)
            ),
        };
        text.extend(model.version().map(|version| format!("\nversion     {version}")));
        text.extend(model.warnings()?.iter().map(|warning| format!("\nwarning     {warning}")));
        text.extend(model.validation().map(|validation| format!("\n\n{}", validation_table(validation))));
        console::print(|out| writeln!(out, "{text}"))
    }
}
