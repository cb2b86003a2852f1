//! Running and measuring other programs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

/// The standard output of a command that must succeed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("{command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

pub fn json(command: &mut Command) -> Result<Value> {
    Ok(serde_json::from_str(&output(command)?)?)
}

/// What a peer on stations or grids prints. They are quickest on one thread.
pub fn peer(python: &str, script: &Path, arguments: &[&str]) -> Result<Value> {
    json(Command::new(python).env("OPENBLAS_NUM_THREADS", "1").arg(script).args(arguments))
}

pub fn cargo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(root()).args(arguments);
    command
}

pub fn metadata() -> Result<Value> {
    json(&mut cargo(&["metadata", "--no-deps", "--format-version", "1"]))
}

pub fn target() -> Result<PathBuf> {
    Ok(metadata()?["target_directory"].as_str().context("no target directory")?.into())
}

/// Builds the `sphericov` binary.
pub fn binary() -> Result<PathBuf> {
    output(&mut cargo(&["build", "--release", "--package", "sphericov-cli"]))?;
    Ok(target()?.join("release/sphericov"))
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Usage {
    pub seconds: f64,
    pub megabytes: f64,
    pub output: String,
}

/// Measures a whole command. It runs under a fresh copy of this program, whose only child it then is.
pub fn measure(command: &[&str]) -> Result<Usage> {
    Ok(serde_json::from_value(json(
        Command::new(std::env::current_exe()?).args(["measure", "--"]).args(command),
    )?)?)
}

pub fn report_usage(command: &[String]) -> Result<()> {
    let start = Instant::now();
    let output = output(Command::new(&command[0]).args(&command[1..]))?;
    let seconds = start.elapsed().as_secs_f64();
    #[cfg(unix)]
    let megabytes = nix::sys::resource::getrusage(nix::sys::resource::UsageWho::RUSAGE_CHILDREN)?.max_rss()
        as f64
        * if cfg!(target_os = "macos") { 1e-6 } else { 1.024e-3 };
    #[cfg(not(unix))]
    let megabytes = 0.0;
    println!("{}", serde_json::to_string(&Usage { seconds, megabytes, output })?);
    Ok(())
}
