//! The `sphericov` command.

fn main() -> std::process::ExitCode {
    sphericov_cli::run(std::env::args_os()).into()
}
