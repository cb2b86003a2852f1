//! Whole commands beside their peers, in one run.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng};
use sphere_core::Quadrature;
use sphericov::{Mat, Point, Points};
use sphericov_io::{Model, Reader};

use crate::builds::{Builds, GAIN, Timing};
use crate::inner_loops;
use crate::process;
use crate::table::{Allowance, CheckedTable};
use crate::whole::WholeCommands;

/// Time whole commands beside peers.py, with peak memory and the distance from the exact solution
#[derive(clap::Args)]
pub struct CompareArgs {
    /// The path of peers.py
    #[arg(long, value_name = "FILE")]
    peers: PathBuf,
    /// The folder with the five-sources files [default: ../golden from the folder of peers.py]
    #[arg(long, value_name = "DIR")]
    golden: Option<PathBuf>,
    /// The folder of real data, to time whole commands with no options as well
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A Python with numpy, scipy, pandas, xarray and netCDF4, and perhaps ducc0
    #[arg(long, default_value = "python3")]
    python: String,
    /// The command to time [default: built in release mode]
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Time only the inner loops
    #[arg(long)]
    inner: bool,
    /// An earlier build to run in turns with this one: a git revision, or a binary
    #[arg(long, value_name = "REVISION")]
    against: Option<String>,
    /// Fail if a command is a quarter slower than that build, or a peak or an error is worse than in docs/performance.md
    #[arg(long, requires = "against")]
    check: bool,
}

const GIVEN: [&str; 5] = ["--operator", "matern:nu=2.5,scale=0.4", "--centering", "none", "--no-predictor"];

struct Bench {
    builds: Builds,
    scratch: tempfile::TempDir,
}

impl Bench {
    fn file(&self, name: &str) -> String {
        self.scratch.path().join(name).display().to_string()
    }

    fn fit(&self, data: &str, penalty: &str, more: &[&str]) -> Result<(Timing, Model)> {
        let model = self.file("fit.model");
        let arguments = [&["fit", data, "-o", &model, "--penalty", penalty], &GIVEN[..], more].concat();
        Ok((self.builds.time(&arguments)?, Model::open(&model)?))
    }

    /// 500 fields on 10,000 cells, each cell missing with chance 0.3.
    fn gridded(&self) -> Result<String> {
        let (grid, mut rng, path) =
            (Points::fibonacci(10_000), rand_chacha::ChaCha8Rng::seed_from_u64(0), self.file("grid.csv"));
        let patterns =
            sphericov_sim::RandomField::five_sources(0)?.covariance(0, &grid, &Points::fibonacci(40))?;
        let places: Vec<String> = grid
            .iter()
            .flat_map(Point::from_vector)
            .map(|place| format!("{:.4},{:.4}", place.lat(), place.lon()))
            .collect();
        sphericov_io::write_atomically(&path, |out| {
            writeln!(out, "replicate,lat,lon,value")?;
            for field in 0..500 {
                let values = &patterns * Mat::from_fn(40, 1, |_, _| rng.random_range(-1.0..1.0));
                for (place, value) in places.iter().zip(values.col_as_slice(0)) {
                    if rng.random_bool(0.7) {
                        writeln!(out, "{field},{place},{:.5}", value + rng.random_range(-0.2..0.2))?;
                    }
                }
            }
            Ok(())
        })?;
        Ok(path)
    }
}

/// The relative L² distance between two unprojected covariances.
fn distance(found: &Model, exact: &Model) -> Result<String> {
    let rule = Quadrature::product(2, 70)?;
    let weighted = |model: &Model| {
        let values = model.covariance().unprojected(0)?.matrix(rule.points(), rule.points())?;
        anyhow::Ok(Mat::from_fn(values.nrows(), values.ncols(), |i, j| {
            values[(i, j)] * (rule.weights()[i] * rule.weights()[j]).sqrt()
        }))
    };
    let exact = weighted(exact)?;
    Ok(format!("{:.1e}", (weighted(found)? - &exact).norm_l2() / exact.norm_l2()))
}

fn row(
    table: &CheckedTable,
    case: &str,
    (Timing { usage, gain }, model): &(Timing, Model),
    distance: String,
    against: String,
) -> Result<()> {
    let summary = model.covariance().summary(0)?;
    let solver = if summary.solver == sphericov::Solver::Exact {
        "exact".to_owned()
    } else {
        format!("rank {}", summary.rank)
    };
    table.row(&[
        case,
        &solver,
        &format!("{:.3}", usage.seconds),
        &format!("{:.0}", usage.megabytes),
        &distance,
        &against,
        gain,
    ]);
    Ok(())
}

impl CompareArgs {
    pub fn run(self) -> Result<()> {
        let golden = self.golden.clone().unwrap_or_else(|| self.peers.with_file_name("../golden"));
        let [small, large] = ["64x12", "128x64"]
            .map(|size| golden.join(format!("five-sources-{size}.csv")).display().to_string());
        if !self.inner {
            let bench = Bench {
                builds: Builds::new(self.binary.clone(), self.against.as_deref())?,
                scratch: tempfile::tempdir()?,
            };
            let numpy = self.given_options(&bench, &small, &large)?;
            if let Some(data) = &self.data {
                WholeCommands {
                    builds: &bench.builds,
                    python: &self.python,
                    peers: &self.peers,
                    data,
                    scratch: bench.scratch.path(),
                    numpy,
                }
                .run(self.check)?;
            }
        }
        inner_loops::products(Reader::default().read(&[large])?.samples())?;
        inner_loops::kernels_and_transforms(&self.python)
    }

    /// The time that a peer reports for its solve alone, without starting Python or reading.
    fn peer(&self, method: &str, size: &str, data: &str, penalty: &str) -> Result<f64> {
        let usage = process::measure(&[
            &self.python,
            &self.peers.display().to_string(),
            method,
            data,
            "--penalty",
            penalty,
        ])?;
        let seconds = serde_json::from_str::<serde_json::Value>(&usage.output)?["seconds"]
            .as_f64()
            .context("the peer gave no time")?;
        println!("| {size}, `{method}` | | {seconds:.3} | {:.0} | | | |", usage.megabytes);
        Ok(seconds)
    }

    /// Gives the seconds of `numpy-cg` on the larger file.
    fn given_options(&self, bench: &Bench, small: &str, large: &str) -> Result<f64> {
        let columns = [
            ("Case", Allowance::Any),
            ("Solver", Allowance::Any),
            ("Seconds", Allowance::Any),
            ("Peak MB", Allowance::Share(0.25)),
            ("Distance from exact", Allowance::Share(1.0)),
            ("Speed", Allowance::Any),
            GAIN,
        ];
        let table = CheckedTable::new("performance.md", self.check, &columns)?;
        let sparse = self.peer("sparse-cg", "64x12", small, "0.15")?;
        let numpy = self.peer("numpy-cg", "64x12", small, "0.15")?;
        let exact = bench.fit(small, "0.15", &["--solver", "exact"])?;
        let fit = bench.fit(small, "0.15", &[])?;
        row(
            &table,
            "64x12",
            &fit,
            distance(&fit.1, &exact.1)?,
            format!(
                "{:.0} × `sparse-cg`, {:.1} × `numpy-cg`",
                sparse / fit.0.usage.seconds,
                numpy / fit.0.usage.seconds
            ),
        )?;

        let numpy = self.peer("numpy-cg", "128x64", large, "0.03")?;
        let exact = bench.fit(large, "0.03", &["--solver", "exact"])?;
        let speed = |timing: &Timing| format!("{:.1} × `numpy-cg` on 128x64", numpy / timing.usage.seconds);
        for (case, more) in
            [("128x64", &[][..]), ("128x64, exact to 1e-6", &["--solver", "exact", "--tolerance", "1e-6"])]
        {
            let fit = bench.fit(large, "0.03", more)?;
            row(&table, case, &fit, distance(&fit.1, &exact.1)?, speed(&fit.0))?;
        }
        let (data, model, mut seconds) = (bench.file("many.csv"), bench.file("fit.model"), 0.0);
        let simulate = |fields: &str| bench.builds.run(&["simulate", "-n", fields, "-r", "50", "-o", &data]);
        for fields in ["2000", "20000"] {
            simulate(fields)?;
            let fit = bench.fit(&data, "0.03", &[])?;
            row(&table, &format!("{fields} fields of 50"), &fit, String::new(), speed(&fit.0))?;
            seconds = fit.0.usage.seconds;
        }
        // This one is for the growth of the cost, so the earlier build is spared it.
        simulate("200000")?;
        let usage =
            bench.builds.run(&[&["fit", &data, "-o", &model, "--penalty", "0.03"], &GIVEN[..]].concat())?;
        let growth = format!("takes {:.1} × as long as 20000", usage.seconds / seconds);
        let fit = (Timing { usage, gain: String::new() }, Model::open(&model)?);
        row(&table, "200000 fields of 50", &fit, String::new(), growth)?;
        let fit = bench.fit(&bench.gridded()?, "0.03", &[])?;
        row(&table, "500 fields on 10,000 cells, 30% missing", &fit, String::new(), speed(&fit.0))?;
        table.finish()?;
        Ok(numpy)
    }
}
