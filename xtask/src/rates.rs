//! The convergence rates, as checks that can fail.

mod case;
mod cases;
mod verdict;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use case::{Case, Claim};
use sphericov_plot::Figure;
use verdict::RateVerdict;

/// Measure how fast the errors fall, and fail if that is slower than the theorems promise
#[derive(clap::Args)]
pub struct RatesArgs {
    /// Fewer runs and sizes, for continuous integration
    #[arg(long)]
    quick: bool,
    /// Run only the cases whose name contains this
    #[arg(long, value_name = "TEXT", default_value = "")]
    only: String,
    /// The family of the estimators' operator, from `cases::operator`
    #[arg(long, default_value = "sobolev")]
    family: String,
    /// Instead, find each case's penalty constants on the pilot seeds
    #[arg(long)]
    pilot: bool,
    /// The folder for rates.json and the plots
    #[arg(short, long, value_name = "DIR", default_value = "target/rates")]
    output: PathBuf,
}

impl RatesArgs {
    pub fn run(self) -> Result<()> {
        let cases: Vec<Case> =
            cases::all(&self.family)?.into_iter().filter(|case| case.name.contains(&self.only)).collect();
        ensure!(!cases.is_empty(), "no case has {:?} in its name", self.only);
        if self.pilot {
            return cases
                .iter()
                .filter(|case| !matches!(case.claim, Claim::Control(_)))
                .try_for_each(Case::pilot);
        }
        println!("| Case | Estimate | Promised | Measured (99% interval) | Outcome |\n|---|---|---|---|---|");
        let mut verdicts = Vec::new();
        let mut figures = Vec::new();
        for case in &cases {
            let found: Vec<RateVerdict> = case
                .measure(self.quick)?
                .iter()
                .map(|errors| RateVerdict::new(case, errors))
                .collect::<Result<_>>()?;
            found.iter().for_each(|verdict| println!("{verdict}"));
            figures.push(verdict::chart(&found));
            verdicts.extend(found);
        }
        std::fs::create_dir_all(&self.output)?;
        sphericov_io::write_atomically(self.output.join("rates.json"), |out| {
            Ok(serde_json::to_writer_pretty(out, &verdicts)?)
        })?;
        ["rates.svg", "rates.png"]
            .into_iter()
            .try_for_each(|name| Figure::grid(&figures, 3).save(self.output.join(name)))?;
        let failed = verdicts.iter().filter(|verdict| !verdict.passed).count();
        ensure!(failed == 0, "{failed} of {} checks failed", verdicts.len());
        println!(
            "\nall {} checks passed; the data and plots are in {}",
            verdicts.len(),
            self.output.display()
        );
        Ok(())
    }
}
