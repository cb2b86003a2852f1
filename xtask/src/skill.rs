//! Prediction scores on real data.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sphericov::{Covariance, Field, Samples};
use sphericov_io::{Dataset, Period, Reader};
use sphericov_predict::{Prediction, Predictor};

/// Score predictions and covariances on real data, beside isotropic kriging
#[derive(clap::Args)]
pub struct Args {
    /// A folder of folders, each with train.csv and targets.csv, and perhaps given.csv and full-grid-covariance.csv
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The period for a set whose time stamps are irregular
    #[arg(long, default_value = "day")]
    period: Period,
    /// peers.py, to add its isotropic kriging
    #[arg(long, value_name = "FILE")]
    peers: Option<PathBuf>,
    /// The Python that runs it
    #[arg(long, default_value = "python3")]
    python: String,
}

/// The RMSE, log score and coverage of predictions for each target field, as table cells.
fn score(
    targets: &Dataset,
    mut predict: impl FnMut(Field) -> Result<Option<Vec<Prediction>>>,
) -> Result<[String; 3]> {
    let (mut sums, mut count) = ([0.0; 3], 0.0);
    for field in targets.samples().fields() {
        for (value, found) in field.values().iter().zip(predict(field)?.unwrap_or_default()) {
            let z = (value - found.mean) / found.sd_observed;
            let log_score = 0.5 * (std::f64::consts::TAU * found.sd_observed.powi(2)).ln() + 0.5 * z * z;
            rkhs_solve::dense::add_scaled(
                &mut sums,
                1.0,
                &[(value - found.mean).powi(2), log_score, f64::from(z.abs() < 1.96)],
            );
            count += 1.0;
        }
    }
    Ok([(sums[0] / count).sqrt(), sums[1] / count, sums[2] / count].map(|x| format!("{x:.3}")))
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
        folders.retain(|folder| folder.join("train.csv").exists());
        folders.sort();
        anyhow::ensure!(!folders.is_empty(), "no folder in {} has a train.csv", self.data.display());
        println!(
            "| Data | Method | RMSE | Log score | 95% coverage | Covariance error |\n|---|---|---|---|---|---|"
        );
        folders.iter().try_for_each(|folder| self.judge(folder))
    }

    fn judge(&self, folder: &Path) -> Result<()> {
        let name = folder.file_name().unwrap_or_default().display();
        let row = |method: &str, cells: [String; 3], error: String| {
            println!("| {name} | {method} | {} | {error} |", cells.join(" | "))
        };
        let [train_file, given_file, targets_file, full] =
            ["train", "given", "targets", "full-grid-covariance"]
                .map(|file| [folder.join(format!("{file}.csv"))]);
        let train = Reader::default()
            .read(&train_file)
            .or_else(|_| Reader::default().period(self.period).read(&train_file))?;
        let reader = Reader::default().like(train.description());
        let has_given = given_file[0].exists();
        let given = if has_given { reader.read(&given_file)? } else { train.clone() };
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

        if let Some(peers) = self.peers.as_ref().filter(|_| has_given) {
            let found =
                crate::process::json(Command::new(&self.python).arg(peers).arg("isotropic").arg(folder))?;
            let cell = |key: &str| found[key].as_f64().map_or(String::new(), |x| format!("{x:.3}"));
            row(
                "isotropic kriging, `peers.py`",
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
        if !(train.samples().is_series() && has_given) {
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
