//! The command under test, and an earlier build to time it against.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::process::{self, Usage};
use crate::table::Allowance;

/// The column that says how many times faster than the earlier build a command is. Both ran on this machine, so the
/// check holds on any processor.
pub const GAIN: (&str, Allowance) = ("Gain on the earlier build", Allowance::AtLeast(0.8));
/// A quick command is tried for about so many seconds, up to so many times.
const PATIENCE: f64 = 6.0;
const TRIES: usize = 9;

pub struct Builds {
    ours: PathBuf,
    earlier: Option<PathBuf>,
}

/// The fastest run of a command, and the cell for [`GAIN`].
pub struct Timing {
    pub usage: Usage,
    pub gain: String,
}

/// Builds the command as it was at a git revision, apart from the working tree.
fn build_of(revision: &str) -> Result<PathBuf> {
    let git = |arguments: &[&str]| {
        process::output(Command::new("git").current_dir(process::root()).args(arguments))
    };
    let commit = git(&["rev-parse", "--verify", &format!("{revision}^{{commit}}")])?;
    let folder = process::target()?.join("earlier").join(commit.trim());
    let archive = folder.with_extension("tar").display().to_string();
    std::fs::create_dir_all(&folder)?;
    git(&["archive", "--output", &archive, commit.trim()])?;
    process::output(Command::new("tar").args(["-xf", &archive]).current_dir(&folder))?;
    let build = ["build", "--release", "--locked", "--package", "sphericov-cli", "--target-dir", "target"];
    process::output(process::cargo(&build).current_dir(&folder))?;
    Ok(folder.join("target/release/sphericov"))
}

fn run(binary: &Path, arguments: &[&str]) -> Result<Usage> {
    process::measure(&[&[&*binary.to_string_lossy(), "--quiet", "--threads", "2"], arguments].concat())
}

impl Builds {
    /// `earlier` is a binary or a git revision.
    pub fn new(ours: Option<PathBuf>, earlier: Option<&str>) -> Result<Self> {
        let earlier =
            earlier.map(|name| if Path::new(name).is_file() { Ok(name.into()) } else { build_of(name) });
        Ok(Self { ours: ours.map_or_else(process::binary, Ok)?, earlier: earlier.transpose()? })
    }

    /// Runs ours once.
    pub fn run(&self, arguments: &[&str]) -> Result<Usage> {
        run(&self.ours, arguments)
    }

    /// Runs the two in turns. Ours is last, so the files that are left are its own.
    pub fn time(&self, arguments: &[&str]) -> Result<Timing> {
        let turn = || {
            let earlier = self.earlier.as_ref().map(|binary| run(binary, arguments)).transpose()?;
            anyhow::Ok((earlier.map_or(f64::NAN, |usage| usage.seconds), self.run(arguments)?))
        };
        let (mut earlier, mut usage) = turn()?;
        for _ in 1..((PATIENCE / usage.seconds) as usize).min(TRIES) {
            let next = turn()?;
            earlier = earlier.min(next.0);
            usage = if next.1.seconds < usage.seconds { next.1 } else { usage };
        }
        let gain = self.earlier.as_ref().map(|_| format!("{:.2}", earlier / usage.seconds));
        Ok(Timing { usage, gain: gain.unwrap_or_default() })
    }
}
