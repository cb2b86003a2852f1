//! The `sphericov` command.

mod commands;
mod console;
mod describe;
mod options;
mod values;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{bootstrap, convert, demo, eval, fit, info, modes, plot, predict, report, simulate};

/// Mean, covariance and predictions for scattered, noisy samples of fields on the sphere.
#[derive(Parser)]
#[command(name = "sphericov", version, after_help = "Example:\n  sphericov demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Threads to use [default: all]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Resources")]
    threads: Option<u16>,
    /// Memory to stay within, such as 500MB or 8GB [default: 3/4 of what is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = values::bytes, help_heading = "Resources")]
    memory: Option<usize>,
    /// Print no progress or notes, only warnings and errors
    #[arg(short, long, global = true, help_heading = "Resources")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Fit(fit::Args),
    Info(info::Args),
    Eval(eval::Args),
    Modes(modes::Args),
    Predict(predict::Args),
    Bootstrap(bootstrap::Args),
    Report(report::Args),
    Plot(plot::Args),
    Simulate(simulate::Args),
    Convert(convert::Args),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  sphericov completions bash > ~/.local/share/bash-completion/completions/sphericov"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn run(cli: Cli) -> anyhow::Result<()> {
    // With this thread as one of the workers, short parallel steps need no hand-over.
    rayon::ThreadPoolBuilder::new()
        .num_threads(cli.threads.map_or(0, usize::from))
        .use_current_thread()
        .build_global()?;
    // Freeing one large block makes glibc reuse smaller ones from then on, instead of mapping fresh pages for each.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(30 << 20)));
    console::start(cli.quiet);
    let memory = cli.memory.unwrap_or_else(values::default_memory);
    match cli.command {
        Command::Demo(args) => args.run(memory),
        Command::Fit(args) => args.run(memory),
        Command::Info(args) => args.run(),
        Command::Eval(args) => args.run(memory),
        Command::Modes(args) => args.run(memory),
        Command::Predict(args) => args.run(memory),
        Command::Bootstrap(args) => args.run(memory),
        Command::Report(args) => args.run(),
        Command::Plot(args) => args.run(),
        Command::Simulate(args) => args.run(memory),
        Command::Convert(args) => args.run(memory),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sphericov", &mut script);
            console::print(|out| out.write_all(&script))
        }
    }
}

fn main() -> ExitCode {
    let outcome = run(Cli::parse());
    console::clear_progress();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
