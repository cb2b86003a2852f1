//! Predictions at given sites.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use sphericov::{Detail, Points};
use sphericov_io::{Dataset, FieldKeys, Model, Output};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Conditioned, Draws, Predictor, Targets};

use crate::error::require;
use crate::sites::Kind;
use crate::{Error, Result, Session, Sites};

/// What to predict.
///
/// ```
/// let mut options = sphericov_workflow::PredictOptions::default();
/// options.fields = vec!["2024-03".to_owned()];
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PredictOptions {
    /// Labels, steps or dates: any number for a grid, by default all that are given, or one for a whole table.
    pub fields: Vec<String>,
    /// The number of conditional simulations, which are joint across time steps.
    pub draws: usize,
    /// Their seed.
    pub seed: u64,
}

/// The columns of every prediction, before those of the draws.
pub(crate) const COLUMNS: [&str; 5] = ["prediction", "sd", "sd_observed", "lower", "upper"];
/// The columns that follow the draws if samples are checked: the median, 1 for a spike or 2 for a stuck sample, and the
/// standardised leave-one-out residual.
pub(crate) const CHECKS: usize = 3;

pub(crate) fn predictor(model: &Model) -> Result<&Predictor> {
    model
        .predictor()
        .ok_or(Error::Setting("this model has no predictor; fit it again without --no-predictor".into()))
}

pub(crate) fn check_steps(model: &Model, keys: &FieldKeys) -> Result<()> {
    let uses_time = predictor(model)?.uses_lags() || model.preparation().trend().is_some();
    require(
        !uses_time || !model.description().is_series() || keys.has_same_steps(&model.description().keys()),
        "the model has lags or a trend, so the given samples need the same kind of times and the same period as it was fitted with",
    )
}

/// Rows to predict, with what is known about each.
pub(crate) struct Rows<'a> {
    /// Row i is at point i, or at that of a repeated grid.
    pub points: &'a Points,
    /// For each point. A row with NaN in one gets NaN.
    pub details: &'a [(Detail, Vec<f64>)],
    pub keys: &'a FieldKeys,
    /// The given sample at each point, or NaN, if those are to be checked.
    pub samples: Option<&'a [f64]>,
}

impl Rows<'_> {
    fn width(&self, draws: usize) -> usize {
        COLUMNS.len() + draws + self.samples.map_or(0, |_| CHECKS)
    }

    /// [`COLUMNS`], the draws and any [`CHECKS`], for some rows of one field.
    pub fn predict(
        &self,
        given: &Conditioned,
        key: i64,
        rows: &[usize],
        draws: Option<&mut Draws>,
    ) -> Result<Vec<Vec<f64>>> {
        let point = |index: &usize| rows[*index] % self.points.len();
        let is_known =
            |index: &usize| self.details.iter().all(|(_, numbers)| numbers[point(index)].is_finite());
        let known: Vec<usize> = (0..rows.len()).filter(is_known).collect();
        let points = self.points.select(known.iter().map(point));
        let mut targets = Targets::new(key, self.keys.season(key), &points);
        for (detail, numbers) in self.details {
            targets = targets
                .with_detail(detail.clone(), known.iter().map(|index| numbers[point(index)]).collect())?;
        }
        let drawn = draws.map(|draws| given.draw(&targets, draws)).transpose()?;
        let mut columns =
            vec![vec![f64::NAN; rows.len()]; self.width(drawn.as_ref().map_or(0, |drawn| drawn.ncols()))];
        let samples: Vec<f64> =
            self.samples.iter().flat_map(|all| known.iter().map(|index| all[point(index)])).collect();
        let (found, checks) = given.examine(&targets, &samples)?;
        for (i, (&index, found)) in known.iter().zip(found).enumerate() {
            let values = [found.mean, found.sd, found.sd_observed, found.lower, found.upper];
            let drawn = drawn.iter().flat_map(|drawn| drawn.row(i).iter().copied());
            let check = checks.get(i).copied().flatten();
            let fault = check
                .and_then(|own| own.fault)
                .map_or(0.0, |fault| if fault == Fault::Stuck { 2.0 } else { 1.0 });
            let checked = [found.median, fault, check.map_or(f64::NAN, |own| own.residual)];
            columns
                .iter_mut()
                .zip(values.into_iter().chain(drawn).chain(checked))
                .for_each(|(column, value)| column[index] = value);
        }
        Ok(columns)
    }

    /// The same for rows of many fields, given the key of each.
    pub fn predict_all(
        &self,
        session: &Session,
        given: &Conditioned,
        keys: &[i64],
        count: usize,
        seed: u64,
    ) -> Result<Vec<Vec<f64>>> {
        let mut jobs = BTreeMap::<i64, Vec<usize>>::new();
        keys.iter().enumerate().for_each(|(row, &key)| jobs.entry(key).or_default().push(row));
        let done = AtomicUsize::new(0);
        let run = |(key, rows): (&i64, &Vec<usize>), draws: Option<&mut Draws>| {
            session
                .progress("predicting", done.fetch_add(1, Ordering::Relaxed) as f64 / jobs.len() as f64)?;
            self.predict(given, *key, rows, draws)
        };
        let mut draws = Draws::new(count, seed);
        let found: Result<Vec<_>> = match count {
            0 => jobs.par_iter().map(|job| run(job, None)).collect(),
            // Each field's draws continue those of the one before.
            _ => jobs.iter().map(|job| run(job, Some(&mut draws))).collect(),
        };
        let mut columns = vec![vec![f64::NAN; keys.len()]; self.width(count)];
        for (rows, found) in jobs.values().zip(found?) {
            for (column, found) in columns.iter_mut().zip(found) {
                rows.iter().zip(found).for_each(|(&row, value)| column[row] = value);
            }
        }
        Ok(columns)
    }
}

impl Session {
    /// Warns if some of these distinct steps lie at a time of year that the model knows nothing of.
    pub(crate) fn warn_of_unseen_seasons(
        &self,
        predictor: &Predictor,
        keys: &FieldKeys,
        steps: impl Iterator<Item = i64>,
    ) {
        let unseen: Vec<i64> = steps
            .filter(|&key| keys.season(key).is_some_and(|season| predictor.has_not_seen(season)))
            .collect();
        if let Some(&first) = unseen.first() {
            self.warn(format_args!(
"{} steps, from {} on, lie in a season that no sample is of; their values and intervals assume that it is like the sampled ones, and may be far off",
unseen.len(),
keys.label(first)
));
        }
    }

    /// The columns `prediction`, `sd`, `sd_observed`, any draws, `lower` and `upper`.
    ///
    /// # Errors
    /// If the model has no predictor, no field is named or given, or the sites lack a covariate.
    pub fn predict<'a>(
        &self,
        model: &Model,
        given: Option<&Dataset>,
        sites: &'a Sites,
        options: &PredictOptions,
    ) -> Result<Output<'a>> {
        let predictor = predictor(model)?;
        let mut keys = given.map_or_else(|| model.description().keys(), |data| data.keys().clone());
        check_steps(model, &keys)?;
        let seen: Vec<i64> =
            given.iter().flat_map(|data| data.samples().fields()).map(|field| field.key()).collect();
        let named = options.fields.iter().map(|text| Ok(keys.key(text)?)).collect::<Result<Vec<i64>>>()?;
        let mut details = sites.covariates(model)?;
        let mut output = sites.output();
        let room = |output: &Output| self.check_room(output, COLUMNS.len() + 2 + options.draws);
        let fields: Vec<i64> = if let Kind::Table(query) = &sites.kind {
            require(
                named.len() <= 1,
                "--at takes one --field, or none if the table names each point's field",
            )?;
            room(&output)?;
            let errors = query
                .errors(&sites.reader)
                .map(|errors| errors.into_iter().map(|error| error.max(0.0)).collect());
            details.extend(errors.map(|errors| (Detail::Error, errors)));
            let found = match named.first() {
                Some(&key) => vec![(key, None); query.points().len()],
                None => query.fields(&sites.reader, &mut keys)?,
            };
            let times: Option<Vec<f64>> = found.iter().map(|field| field.1).collect();
            details.extend(times.map(|times| (Detail::Time, times)));
            found.into_iter().map(|field| field.0).collect()
        } else {
            let fields = if named.is_empty() { seen.clone() } else { named };
            require(
                !fields.is_empty(),
                "name the fields to predict with --field, or give samples with --given",
            )?;
            let each = output.row_count();
            output = output.repeated(&keys, fields.clone())?;
            room(&output)?;
            fields.into_iter().flat_map(|key| std::iter::repeat_n(key, each)).collect()
        };
        let mut distinct = fields.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let unseen = distinct.iter().filter(|key| seen.binary_search(key).is_err()).count();
        if unseen > 0 {
            let outcome = if predictor.uses_lags() && !seen.is_empty() {
                "are predicted from other steps"
            } else {
                "get the prior"
            };
            self.note(format_args!(
                "{unseen} of {} fields have no given samples and {outcome}",
                distinct.len()
            ));
        }
        let lead = distinct.last().zip(seen.last()).map_or(0, |(last, seen)| last.saturating_sub(*seen));
        let lags = model.covariance().max_lag();
        if predictor.uses_lags() && predictor.summary().modes > 0 && lead > lags as i64 {
            self.warn(format_args!(
                "forecasting {lead} steps ahead from a model with --lags {lags} may give intervals that are too narrow; fit with more lags"
            ));
        }
        self.warn_of_unseen_seasons(predictor, &keys, distinct.iter().copied());
        let conditioned = given.map_or(Ok(predictor.prior()), |data| predictor.given(data.samples()))?;
        let rows = Rows { points: &sites.points(), details: &details, keys: &keys, samples: None };
        let columns = rows.predict_all(self, &conditioned, &fields, options.draws, options.seed)?;
        given.into_iter().for_each(|data| self.warn_of(data, &conditioned.faults()));
        let unknown = columns[0].iter().filter(|value| value.is_nan()).count();
        if unknown > 0 {
            self.warn(format_args!(
                "{unknown} of {} rows lack a covariate, and get no prediction",
                fields.len()
            ));
        }
        let mut named: Vec<(String, Vec<f64>)> = names(options.draws).zip(columns).collect();
        // Scripts find the draws from the fourth column on.
        named[3..].rotate_left(2);
        for (name, values) in named {
            output.push(&name, model.description().units(), values)?;
        }
        Ok(output)
    }
}

pub(crate) fn names(draws: usize) -> impl Iterator<Item = String> {
    COLUMNS.map(str::to_owned).into_iter().chain((1..=draws).map(|draw| format!("draw{draw}")))
}
