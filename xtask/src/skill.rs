//! Prediction scores on real data.

mod gaps;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sphericov::{Covariance, Field, Samples};
use sphericov_io::{Dataset, Period, Reader};
use sphericov_predict::{Prediction, Predictor};

use crate::table::{Noise, Table};

/// Score predictions and covariances on real data, beside isotropic kriging
#[derive(clap::Args)]
pub struct Args {
    /// A folder of folders, each with train.csv or train.nc and its targets, as docs/skill.md describes
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The period for a set whose time stamps are irregular
    #[arg(long, default_value = "10d")]
    period: Period,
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

/// The RMSE, log score and coverage as table cells, from each value with its prediction and standard deviation.
fn scores(rows: impl Iterator<Item = [f64; 3]>) -> [String; 3] {
    let mut sums = [0.0; 4];
    for [value, mean, sd] in rows {
        let z = (value - mean) / sd;
        let log_score = 0.5 * (std::f64::consts::TAU * sd * sd).ln() + 0.5 * z * z;
        rkhs_solve::dense::add_scaled(
            &mut sums,
            1.0,
            &[(value - mean).powi(2), log_score, f64::from(z.abs() < 1.96), 1.0],
        );
    }
    let [squares, log_score, covered, count] = sums;
    [(squares / count).sqrt(), log_score / count, covered / count].map(|x| format!("{x:.3}"))
}

/// The same for a prediction of each target field.
fn score(
    targets: &Dataset,
    mut predict: impl FnMut(Field) -> Result<Option<Vec<Prediction>>>,
) -> Result<[String; 3]> {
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

/// The samples from before a step, or nothing if the step just before has none.
fn past(samples: &Samples, step: i64) -> Result<Option<Samples>> {
    let mut past = Samples::series(2)?;
    for field in samples.fields().filter(|field| (step - 12..step).contains(&field.key())) {
        field
            .points()
            .iter()
            .zip(field.values())
            .try_for_each(|(place, &value)| past.push(field.key(), place, value))?;
    }
    Ok(samples.fields().any(|field| field.key() == step - 1).then(|| past.build()).transpose()?)
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut folders: Vec<PathBuf> =
            std::fs::read_dir(&self.data).context("--data")?.flatten().map(|entry| entry.path()).collect();
        let train = |folder: &Path| {
            ["train.csv", "train.nc"].map(|name| folder.join(name)).into_iter().find(|path| path.exists())
        };
        folders.retain(|folder| train(folder).is_some());
        folders.sort();
        anyhow::ensure!(!folders.is_empty(), "no folder in {} has a train.csv", self.data.display());
        let columns = [
            ("Data", Noise::Any),
            ("Method", Noise::Any),
            ("RMSE", Noise::Share(0.015)),
            ("Log score", Noise::Plus(0.02)),
            ("95% coverage", Noise::Coverage(0.01)),
            ("Covariance error", Noise::Share(0.03)),
        ];
        let table = Table::new("skill.md", self.check, &columns)?;
        for folder in &folders {
            match train(folder).filter(|_| !folder.join("given.csv").exists()) {
                Some(train) => gaps::judge(&self, &table, folder, &train)?,
                None => self.judge(&table, folder)?,
            }
        }
        table.finish()
    }

    /// A set whose targets lie in new fields, of which some other samples are given.
    fn judge(&self, table: &Table, folder: &Path) -> Result<()> {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let row = |method: &str, cells: [String; 3], error: String| {
            table.row(&[&name, method, &cells[0], &cells[1], &cells[2], &error])
        };
        let [train_file, given_file, targets_file, full] =
            ["train", "given", "targets", "full-grid-covariance"]
                .map(|file| [folder.join(format!("{file}.csv"))]);
        let train = Reader::default()
            .read(&train_file)
            .or_else(|_| Reader::default().period(self.period).read(&train_file))?;
        let reader = Reader::default().like(train.description());
        let given = reader.read(&given_file)?;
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
            let cell = |key: &str| found[key].as_f64().map_or(String::new(), |x| format!("{x:.3}"));
            row(
                "peer: isotropic kriging",
                ["rmse", "log_score", "coverage95"].map(cell),
                cell("covariance_error"),
            );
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
        for (method, offset) in [
            ("forecast: the mean", None),
            ("forecast: persistence", Some(-1)),
            ("forecast: sphericov", Some(0)),
        ] {
            let mut cells = score(&targets, |field| {
                let Some(past) = past(given.samples(), field.key())? else { return Ok(None) };
                let conditioned = if offset.is_some() { predictor.given(&past)? } else { predictor.prior() };
                Ok(Some(conditioned.predict(field.key() + offset.unwrap_or(0), None, &field.points())?))
            })?;
            if offset == Some(-1) {
                // Its standard deviations are those of the step before.
                cells[1..].fill(String::new());
            }
            row(method, cells, String::new());
        }
        Ok(())
    }
}
