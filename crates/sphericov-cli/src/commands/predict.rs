use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use sphericov::Points;
use sphericov_io::{Error, FieldKeys, Model, Output};
use sphericov_predict::Conditioned;

use crate::console;
use crate::options::{self, Destination, Places, Reading};

/// Fill in or forecast fields, with standard deviations
///
/// The table for --at also names each point's field. A field with no given samples gets the prior or, if the model has
/// lags, a forecast.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("where").required(true))]
#[command(
    after_help = "Examples:\n  sphericov predict floats.model --given new.csv --at targets.csv\n  sphericov predict floats.model --given new.csv --grid latlon:1 --field 2024-03 -o march.nc"
)]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The samples to condition on, seen in the fit or new
    #[arg(long, value_name = "DATA", num_args = 1..)]
    given: Vec<PathBuf>,
    #[command(flatten)]
    places: Places,
    /// A label, step or date to predict: any number with --grid [default: all given], or one for all of --at
    #[arg(long, value_name = "FIELD", allow_negative_numbers = true)]
    field: Vec<String>,
    /// Add this many conditional simulations, as draw1, draw2, ...
    #[arg(long, value_name = "N", default_value_t = 0)]
    draws: u16,
    /// The seed of the simulations
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub fn run(self, memory: usize) -> Result<()> {
        let model = Model::open(&self.model)?;
        let predictor =
            model.predictor().context("this model has no predictor; fit it again without --no-predictor")?;
        let reader = self.reading.reader(memory).like(model.description());
        let data = match (!self.given.is_empty()).then(|| options::read(&reader, &self.given)).transpose() {
            Err(empty @ Error::NoSamples { .. }) => {
                console::warn(format_args!("{empty}, so every field gets the prior"));
                None
            }
            data => data?,
        };
        let mut keys = data.as_ref().map_or_else(|| model.description().keys(), |data| data.keys().clone());
        ensure!(
            !predictor.uses_lags()
                || !model.description().is_series()
                || keys.has_same_steps(&model.description().keys()),
            "the model has lags, so the given samples need the same kind of times and the same period as it was fitted with"
        );
        let given = data.as_ref().map_or(Ok(predictor.prior()), |data| predictor.given(data.samples()))?;
        let seen: Vec<i64> =
            data.iter().flat_map(|data| data.samples().fields()).map(|field| field.key()).collect();
        let named = self.field.iter().map(|text| keys.key(text)).collect::<Result<Vec<i64>, _>>()?;

        // Each job is one field, with its rows of the output.
        let (query, points, jobs, mut output): (_, Points, Vec<(i64, Vec<usize>)>, _);
        if let Some(grid) = self.places.grid {
            let fields = if named.is_empty() { seen.clone() } else { named };
            ensure!(
                !fields.is_empty(),
                "name the fields to predict with --field, or give samples with --given"
            );
            output = Output::for_grid_fields(grid, &keys, fields.clone())?;
            self.check(&output, memory)?;
            points = grid.points();
            jobs = fields
                .into_iter()
                .enumerate()
                .map(|(i, key)| (key, (i * points.len()..(i + 1) * points.len()).collect()))
                .collect();
        } else {
            ensure!(
                named.len() <= 1,
                "--at takes one --field, or none if the table names each point's field"
            );
            let path = self.places.at.as_ref().context("give --at or --grid")?;
            let mut rows = BTreeMap::<i64, Vec<usize>>::new();
            query = match named.first() {
                Some(&key) => {
                    reader.read_points(path).map(|query| (vec![key; query.points().len()], query))?
                }
                None => reader.read_targets(path, &mut keys).map(|(query, fields)| (fields, query))?,
            };
            query.0.iter().enumerate().for_each(|(row, &key)| rows.entry(key).or_default().push(row));
            (points, jobs, output) =
                (query.1.points().clone(), rows.into_iter().collect(), Output::for_query(&query.1));
            self.check(&output, memory)?;
        }
        let unseen = jobs.iter().filter(|job| seen.binary_search(&job.0).is_err()).count();
        if unseen > 0 {
            let outcome = if predictor.uses_lags() && !seen.is_empty() {
                "are predicted from other steps"
            } else {
                "get the prior"
            };
            console::note(format_args!(
                "{unseen} of {} fields have no given samples and {outcome}",
                jobs.len()
            ));
        }
        let names = ["prediction", "sd", "sd_observed"]
            .map(str::to_owned)
            .into_iter()
            .chain((1..=self.draws).map(|draw| format!("draw{draw}")));
        for (name, values) in names.zip(self.columns(&given, &keys, &points, &jobs)?) {
            output.push(&name, model.description().units(), values)?;
        }
        self.destination.write(&output)
    }

    fn check(&self, output: &Output, memory: usize) -> Result<()> {
        self.destination.check(
            output,
            5 + usize::from(self.draws),
            memory,
            self.given.iter().chain([&self.model]),
        )
    }

    /// The results by column. Row i is at point i, or at that of a repeated grid.
    fn columns(
        &self,
        given: &Conditioned,
        keys: &FieldKeys,
        points: &Points,
        jobs: &[(i64, Vec<usize>)],
    ) -> Result<Vec<Vec<f64>>> {
        let done = AtomicUsize::new(0);
        let run = |(key, rows): &(i64, Vec<usize>)| {
            let at = points.select(rows.iter().map(|row| row % points.len()));
            let season = keys.season(*key);
            let draws = (self.draws > 0)
                .then(|| given.simulate(*key, season, &at, self.draws.into(), self.seed))
                .transpose()?;
            let found = given.predict(*key, season, &at)?;
            console::show_progress(
                "predicting",
                done.fetch_add(1, Ordering::Relaxed) as f64 / jobs.len() as f64,
            );
            Ok((found, draws))
        };
        let mut columns =
            vec![vec![0.0; jobs.iter().map(|job| job.1.len()).sum()]; 3 + usize::from(self.draws)];
        for ((_, rows), (found, draws)) in
            jobs.iter().zip(jobs.par_iter().map(run).collect::<Result<Vec<_>>>()?)
        {
            for (i, (&row, found)) in rows.iter().zip(found).enumerate() {
                let values = [found.mean, found.sd, found.sd_observed]
                    .into_iter()
                    .chain(draws.iter().flat_map(|draws| draws.row(i).iter().copied()));
                columns.iter_mut().zip(values).for_each(|(column, value)| column[row] = value);
            }
        }
        Ok(columns)
    }
}
