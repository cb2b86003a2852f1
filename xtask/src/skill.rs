//! Prediction scores on real data.

mod forecasts;
mod gaps;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sphericov::{Covariance, Field};
use sphericov_io::{Dataset, Period, Reader};
use sphericov_predict::{Prediction, Predictor};
use sphericov_workflow::Session;

use crate::table::{Allowance, CheckedTable};

/// Score predictions and covariances on real data, beside isotropic kriging
#[derive(clap::Args)]
pub struct SkillArgs {
    /// A folder of folders, each with train.csv or train.nc and its targets, as docs/skill.md describes
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Score only the sets with these names
    #[arg(long, value_name = "NAME", num_args = 1..)]
    only: Vec<String>,
    /// The period for a set whose time stamps are irregular, in place of the one that is chosen
    #[arg(long)]
    period: Option<Period>,
    /// peers.py, to add its methods and those of station_peers.py and grid_peers.py beside it
    #[arg(long, value_name = "FILE")]
    peers: Option<PathBuf>,
    /// The Python that runs it
    #[arg(long, default_value = "python3")]
    python: String,
    /// Fail if a figure is worse than that in docs/skill.md by more than its noise
    #[arg(long)]
    check: bool,
}

/// The RMSE, mean absolute error, log score and coverage, as table cells.
type ScoreCells = [String; 4];

/// From each value with its prediction and standard deviation.
fn scores(rows: impl Iterator<Item = [f64; 3]>) -> ScoreCells {
    let mut sums = [0.0; 5];
    for [value, mean, sd] in rows {
        let (miss, z) = (value - mean, (value - mean) / sd);
        let log_score = 0.5 * (std::f64::consts::TAU * sd * sd).ln() + 0.5 * z * z;
        let terms = [miss * miss, miss.abs(), log_score, f64::from(z.abs() < 1.96), 1.0];
        rkhs_solve::dense::add_scaled(&mut sums, 1.0, &terms);
    }
    let [squares, sizes, log_score, covered, _] = sums.map(|sum| sum / sums[4]);
    // The errors have at least three digits.
    let digits = if squares < 0.01 { 4 } else { 3 };
    let [rmse, mae] = [squares.sqrt(), sizes].map(|x| format!("{x:.digits$}"));
    [rmse, mae, format!("{log_score:.3}"), format!("{covered:.3}")]
}

fn row(table: &CheckedTable, [set, method]: [&str; 2], cells: &ScoreCells, error: &str) {
    table.row(&[set, method, &cells[0], &cells[1], &cells[2], &cells[3], error]);
}

fn peer_row(table: &CheckedTable, set: &str, method: &str, found: &serde_json::Value) {
    let cell = |key: &str| found[key].as_f64().map_or(String::new(), |x| format!("{x:.3}"));
    let cells = ["rmse", "mae", "log_score", "coverage95"].map(cell);
    row(table, [set, &format!("peer: {method}")], &cells, &cell("covariance_error"));
}

/// The same for a prediction of each target field.
fn score(
    targets: &Dataset,
    mut predict: impl FnMut(Field) -> Result<Option<Vec<Prediction>>>,
) -> Result<ScoreCells> {
    let mut rows = Vec::new();
    for field in targets.samples().fields() {
        let found = predict(field)?.unwrap_or_default();
        rows.extend(
            field.values().iter().zip(found).map(|(&value, found)| [value, found.mean, found.sd_observed]),
        );
    }
    Ok(scores(rows.into_iter()))
}

fn covariance_error(fit: &Covariance, path: &Path, lag: i64) -> Result<Option<f64>> {
    let Ok(text) = std::fs::read_to_string(path) else { return Ok(None) };
    let Some(column) =
        text.lines().next().and_then(|header| header.split(',').position(|name| name == format!("lag{lag}")))
    else {
        return Ok(None);
    };
    let pairs = Reader::default().read_pairs(path)?;
    let (mut miss, mut norm) = (0.0, 0.0);
    for (line, found) in text.lines().skip(1).zip(fit.lag(lag)?.pairs(pairs.points(), pairs.second_points())?)
    {
        let expected: f64 = line.split(',').nth(column).context("a short row")?.parse()?;
        (miss, norm) = (miss + (found - expected).powi(2), norm + expected * expected);
    }
    Ok(Some((miss / norm).sqrt()))
}

impl SkillArgs {
    pub fn run(self) -> Result<()> {
        let mut folders: Vec<PathBuf> =
            std::fs::read_dir(&self.data).context("--data")?.flatten().map(|entry| entry.path()).collect();
        let train = |folder: &Path| {
            ["train.csv", "train.nc"].map(|name| folder.join(name)).into_iter().find(|path| path.exists())
        };
        let is_wanted =
            |folder: &Path| self.only.is_empty() || self.only.iter().any(|name| folder.ends_with(name));
        folders.retain(|folder| train(folder).is_some() && is_wanted(folder));
        folders.sort();
        anyhow::ensure!(!folders.is_empty(), "no folder in {} has a train.csv", self.data.display());
        let columns = [
            ("Data", Allowance::Any),
            ("Method", Allowance::Any),
            ("RMSE", Allowance::Share(0.015)),
            ("MAE", Allowance::Share(0.015)),
            ("Log score", Allowance::Plus(0.02)),
            ("95% coverage", Allowance::Coverage(0.01)),
            ("Covariance error", Allowance::Share(0.03)),
        ];
        let table = CheckedTable::new("skill.md", self.check, &columns)?;
        for folder in &folders {
            match train(folder).filter(|_| !folder.join("given.csv").exists()) {
                Some(train) => gaps::judge(&self, &table, folder, &train)?,
                None => self.judge(&table, folder)?,
            }
        }
        table.finish()
    }

    fn reader(&self) -> Reader {
        Session::default().reader().period(self.period)
    }

    /// A set whose targets lie in new fields, of which some other samples are given.
    fn judge(&self, table: &CheckedTable, folder: &Path) -> Result<()> {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let row =
            |method: &str, cells: ScoreCells, error: String| row(table, [&name, method], &cells, &error);
        let [train_file, given_file, targets_file, full] =
            ["train", "given", "targets", "full-grid-covariance"]
                .map(|file| [folder.join(format!("{file}.csv"))]);
        let train = self.reader().read(&train_file)?;
        let reader = Reader::default().like(train.description());
        let given = reader.read(&given_file)?;
        if !targets_file[0].exists() {
            let predictor = Predictor::params()
                .fit(&Covariance::auto().lags(3).fit(train.samples())?, train.samples())?;
            return forecasts::judge(table, &name, &predictor, [&given, &given], &[1]);
        }
        let targets = reader.read(&targets_file)?;
        let fill = |predictor: &Predictor| {
            let conditioned = predictor.given(given.samples())?;
            let mut keys = given.keys().clone();
            score(&targets, |field| {
                Ok(Some(conditioned.predict(
                    keys.key(&targets.keys().label(field.key()))?,
                    None,
                    &field.points(),
                )?))
            })
        };
        let errors = |fit: &Covariance, lags: &[i64]| {
            let found = lags.iter().map(|&lag| {
                Ok(covariance_error(fit, &full[0], lag)?.map(|error| format!("{error:.3} at lag {lag}")))
            });
            anyhow::Ok(
                found.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect::<Vec<_>>().join(", "),
            )
        };

        if let Some(peers) = &self.peers {
            let found =
                crate::process::json(Command::new(&self.python).arg(peers).arg("isotropic").arg(folder))?;
            peer_row(table, &name, "isotropic kriging", &found);
        }
        let fit = Covariance::auto().fit(train.samples())?;
        row(
            "isotropic kriging about our mean",
            fill(&Predictor::params().isotropic(true).fit(&fit, train.samples())?)?,
            String::new(),
        );
        row("sphericov", fill(&Predictor::params().fit(&fit, train.samples())?)?, errors(&fit, &[0])?);
        if !train.samples().is_series() {
            return Ok(());
        }
        let fit = Covariance::auto().lags(6).fit(train.samples())?;
        let predictor = Predictor::params().fit(&fit, train.samples())?;
        row("sphericov with lags", fill(&predictor)?, errors(&fit, &[1, 6])?);
        forecasts::judge(table, &name, &predictor, [&given, &targets], &[1, 6])
    }
}
