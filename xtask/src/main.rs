//! Experiments and checks, run as `cargo xtask COMMAND`.

mod compare;
mod inner_loops;
mod layers;
mod paper;
mod process;
mod rates;
mod skill;
mod table;
mod whole;

use clap::Parser;

/// Experiments and checks for the sphericov workspace.
#[derive(Parser)]
enum Command {
    Rates(rates::Args),
    Paper(paper::Args),
    Skill(skill::Args),
    Compare(compare::Args),
    /// Check that each crate builds alone and uses only the layers it may
    Layers,
    /// Run a command and print its seconds and peak bytes
    #[command(hide = true)]
    Measure {
        #[arg(last = true, required = true)]
        command: Vec<String>,
    },
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Rates(args) => args.run(),
        Command::Paper(args) => args.run(),
        Command::Skill(args) => args.run(),
        Command::Compare(args) => args.run(),
        Command::Layers => layers::check(),
        Command::Measure { command } => process::report_usage(&command),
    }
}
