//! Whole commands with no tuning options, each beside a peer in the same run.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;
use sphericov_io::Model;
use sphericov_sim::RandomField;

use crate::builds::{Builds, GAIN, Timing};
use crate::process;
use crate::table::{Allowance, CheckedTable};

pub struct WholeCommands<'a> {
    pub builds: &'a Builds,
    pub python: &'a str,
    /// The path of peers.py, beside which the other peers lie.
    pub peers: &'a Path,
    pub data: &'a Path,
    pub scratch: &'a Path,
    /// The seconds of `numpy-cg` on 128x64.
    pub numpy: f64,
}

fn number(value: &Value) -> Result<f64> {
    value.as_f64().context("a peer left out a figure")
}

fn text(path: impl AsRef<Path>) -> String {
    path.as_ref().display().to_string()
}

impl WholeCommands<'_> {
    fn cloudy(&self, arguments: &[&str]) -> Result<String> {
        let tool = process::root().join("xtask/tools/cloudy.py");
        process::output(std::process::Command::new(self.python).arg(tool).args(arguments))
    }

    /// Fills a folder's grid, and gives the timing, the RMSE and the coverage.
    fn fill(&self, folder: &Path) -> Result<(Timing, f64, String)> {
        let filled = text(self.scratch.join("filled.nc"));
        let timing = self.builds.time(&["fill", &text(folder.join("train.nc")), "-o", &filled])?;
        let score: Value = serde_json::from_str(&self.cloudy(&["score", &filled, &text(folder)])?)?;
        Ok((timing, number(&score["rmse"])?, format!("{:.3}", number(&score["coverage"])?)))
    }

    pub fn run(&self, check: bool) -> Result<()> {
        let columns = [
            ("Command", Allowance::Any),
            ("Peer", Allowance::Any),
            ("Seconds", Allowance::Any),
            ("Times the peer's", Allowance::Any),
            GAIN,
            ("Peak MB", Allowance::Share(0.25)),
            ("Error", Allowance::Share(0.03)),
            ("Coverage", Allowance::Coverage(0.01)),
        ];
        let table = CheckedTable::new("performance.md", check, &columns)?;
        let row =
            |case: &str, peer: (&str, f64), Timing { usage, gain }: &Timing, error: &str, coverage: &str| {
                let figures = [
                    format!("{:.1}", usage.seconds),
                    format!("{:.2}", usage.seconds / peer.1),
                    format!("{:.0}", usage.megabytes),
                ];
                table.row(&[case, peer.0, &figures[0], &figures[1], gain, &figures[2], error, coverage]);
            };
        let model = text(self.scratch.join("whole.model"));
        let numpy = ("`numpy-cg` on 128x64", self.numpy);

        let colorado = self.data.join("colorado");
        let em = process::peer(
            self.python,
            &self.peers.with_file_name("station_peers.py"),
            &[&text(&colorado), "--seasonal"],
        )?;
        let timing = self.builds.time(&[
            "fit",
            &text(colorado.join("train.csv")),
            "-o",
            &model,
            "--deseasonalize",
            "--lags",
            "1",
            "--covariates",
            "elevation",
        ])?;
        row("`fit` colorado", ("EM", number(&em["em, outages"]["seconds"])?), &timing, "", "");

        let filled = text(self.scratch.join("filled.nc"));
        let timing = self.builds.time(&["fill", &text(self.data.join("aqi36/train.nc")), "-o", &filled])?;
        row("`fill` aqi36", numpy, &timing, "", "");

        let ostia = self.scratch.join("ostia");
        let ocean = self.scratch.join("ocean");
        self.cloudy(&["clouds", &text(self.data.join("netcdf/ostia_monthly.nc")), &text(&ostia)])?;
        self.cloudy(&["ocean", "240", "1", &text(&ocean)])?;
        for (name, folder) in [
            ("alboran", self.data.join("alboran")),
            ("OSTIA under clouds", ostia),
            ("a cut of the ocean", ocean.join("cut")),
        ] {
            let peers =
                process::peer(self.python, &self.peers.with_file_name("grid_peers.py"), &[&text(&folder)])?;
            let best = number(&peers["eof"]["rmse"])?.min(number(&peers["kriging"]["rmse"])?);
            let (timing, rmse, coverage) = self.fill(&folder)?;
            let error = format!("{:.3} of the better peer's", rmse / best);
            row(
                &format!("`fill` {name}"),
                ("`eof`", number(&peers["eof"]["seconds"])?),
                &timing,
                &error,
                &coverage,
            );
        }
        let (timing, rmse, coverage) = self.fill(&ocean)?;
        row("`fill` a 1° ocean, 240 months", numpy, &timing, &format!("{rmse:.3}"), &coverage);

        let truth = RandomField::five_sources(0)?.truth(50, 0)?;
        for fields in ["2000", "20000"] {
            let data = text(self.scratch.join("many.csv"));
            self.builds.run(&["simulate", "-n", fields, "-r", "50", "-o", &data])?;
            let timing = self.builds.time(&["fit", &data, "-o", &model])?;
            let error =
                (truth.lag_error(Model::open(&model)?.covariance().lag(0)?, 0)? / truth.lag_norm(0)?).sqrt();
            row(&format!("`fit` {fields} fields of 50"), numpy, &timing, &format!("{error:.3}"), "");
        }
        table.finish()
    }
}
