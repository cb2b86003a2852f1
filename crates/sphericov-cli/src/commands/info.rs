use std::path::PathBuf;

use anyhow::Result;
use sphericov_io::Model;
use sphericov_workflow::internal::{short, validation_tables};
use sphericov_workflow::{describe, describe_as_json};

use crate::console;

/// Show what a model was fitted to and what was chosen
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sphericov info floats.model --json")]
pub struct InfoArgs {
    /// The model file
    model: PathBuf,
    /// Print JSON, with the selection curves
    #[arg(long)]
    json: bool,
}

/// The scores on held-out data that a model has kept.
pub fn scores(model: &Model) -> String {
    validation_tables(
        model.variables().filter_map(|own| Some((own.description().value_name(), own.validation()?))),
    )
}

impl InfoArgs {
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
        for own in model.variables() {
            text.extend(own.warnings()?.iter().map(|warning| format!("\nwarning     {warning}")));
        }
        text.extend(model.validation().map(|_| format!("\n\n{}", scores(&model))));
        console::print(|out| writeln!(out, "{text}"))
    }
}
