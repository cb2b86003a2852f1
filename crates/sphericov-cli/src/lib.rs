#![doc = include_str!("../README.md")]

#[allow(missing_docs, reason = "a doc comment on a group of options would become help text")]
mod commands;
mod console;
#[allow(missing_docs, reason = "as above")]
mod options;
mod signals;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{
    average, bootstrap, convert, demo, eval, fill, fit, info, modes, plot, predict, report, simulate,
    spectrum, validate,
};
use sphericov_workflow::{Session, words};

/// Mean, covariance and predictions for scattered, noisy samples of fields on the sphere.
#[derive(Parser)]
#[command(
    name = "sphericov",
    version,
    after_help = "Examples:\n  sphericov demo\n  sphericov fill cloudy.nc -o filled.nc"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Threads to use [default: all]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Resources")]
    threads: Option<u16>,
    /// Memory to stay within, such as 500MB or 8GB [default: 3/4 of what is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = words::bytes, help_heading = "Resources")]
    memory: Option<usize>,
    /// Print no progress or notes, only warnings and errors
    #[arg(short, long, global = true, help_heading = "Resources")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::DemoArgs),
    Fill(Box<fill::FillArgs>),
    Average(Box<average::AverageArgs>),
    Validate(validate::ValidateArgs),
    Fit(fit::FitArgs),
    Info(info::InfoArgs),
    Eval(eval::EvalArgs),
    Modes(modes::ModesArgs),
    Spectrum(spectrum::SpectrumArgs),
    Predict(predict::PredictArgs),
    Bootstrap(bootstrap::BootstrapArgs),
    Report(report::ReportArgs),
    Plot(plot::PlotArgs),
    Simulate(simulate::SimulateArgs),
    Convert(convert::ConvertArgs),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  sphericov completions bash > ~/.local/share/bash-completion/completions/sphericov"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn execute(cli: Cli) -> anyhow::Result<()> {
    // With this thread as one of the workers, short parallel steps need no hand-over.
    rayon::ThreadPoolBuilder::new()
        .num_threads(cli.threads.map_or(0, usize::from))
        .use_current_thread()
        .build_global()?;
    // Freeing one large block makes glibc reuse smaller ones from then on, instead of mapping fresh pages for each.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(30 << 20)));
    console::start(cli.quiet);
    signals::start();
    let session = Session::default().memory(cli.memory).listener(|event| {
        console::listen(event);
        signals::check()
    });
    match cli.command {
        Command::Demo(args) => args.run(&session),
        Command::Fill(args) => args.run(&session),
        Command::Average(args) => args.run(&session),
        Command::Spectrum(args) => args.run(&session),
        Command::Validate(args) => args.run(&session),
        Command::Fit(args) => args.run(&session),
        Command::Info(args) => args.run(),
        Command::Eval(args) => args.run(&session),
        Command::Modes(args) => args.run(&session),
        Command::Predict(args) => args.run(&session),
        Command::Bootstrap(args) => args.run(&session),
        Command::Report(args) => args.run(),
        Command::Plot(args) => args.run(),
        Command::Simulate(args) => args.run(&session),
        Command::Convert(args) => args.run(&session),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sphericov", &mut script);
            console::print(|out| out.write_all(&script))
        }
    }
}

/// Runs the command once in this process, on arguments that begin with its name, and gives its exit status.
#[doc(hidden)]
pub fn run(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> u8 {
    let outcome = execute(Cli::parse_from(arguments));
    console::clear_progress();
    if signals::check().is_break() {
        signals::end();
    }
    outcome.inspect_err(|error| console::say(format_args!("error: {error:#}"))).map_or(1, |()| 0)
}
