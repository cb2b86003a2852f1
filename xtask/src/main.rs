//! Experiments and checks, run as `cargo xtask COMMAND`.

mod builds;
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
enum Chore {
    Rates(rates::RatesArgs),
    Paper(paper::PaperArgs),
    Skill(skill::SkillArgs),
    Compare(compare::CompareArgs),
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
    match Chore::parse() {
        Chore::Rates(args) => args.run(),
        Chore::Paper(args) => args.run(),
        Chore::Skill(args) => args.run(),
        Chore::Compare(args) => args.run(),
        Chore::Layers => layers::check(),
        Chore::Measure { command } => process::report_usage(&command),
    }
}
