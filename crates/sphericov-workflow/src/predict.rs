//! Predictions at given sites.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use sphericov::{Detail, Points};
use sphericov_io::{Dataset, FieldKeys, Model, Output, Reader};
use sphericov_predict::internal::Fault;
use sphericov_predict::{Conditioned, Draws, Predictor, Targets};

use crate::error::require;

use crate::joint::by_variable;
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
    /// Labels, steps or dates. By default they are those that a table names for its rows, or else all that are given.
    pub fields: Vec<String>,
    /// The number of conditional simulations, which are joint across time steps.
    pub draws: usize,
    /// Their seed.
    pub seed: u64,
    /// The time within its step of each of the fields, if they have their own.
    #[doc(hidden)]
    pub times: Vec<Option<f64>>,
}

/// A field's key, and any time within its step.
type Moment = (i64, Option<f64>);

/// What to predict, with its fields as keys.
pub(crate) struct PredictRequest<'a> {
    /// Reads a table's fields and errors.
    pub reader: &'a Reader,
    pub keys: FieldKeys,
    /// The fields that were named, and those to take if none is.
    pub named: Vec<Moment>,
    pub usual: Vec<i64>,
    /// Whether each site is wanted in a field, unless all are.
    pub wanted: &'a dyn Fn(i64) -> Result<Option<Vec<bool>>>,
    /// The model's other variables, with their samples.
    pub others: &'a [Conditioned<'a>],
    pub has_median: bool,
    pub draws: usize,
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

/// A model given some samples, or none.
pub(crate) fn conditioned<'a>(model: &'a Model, data: Option<&'a Dataset>) -> Result<Conditioned<'a>> {
    let predictor = predictor(model)?;
    Ok(data.map_or(Ok(predictor.prior()), |data| predictor.given(data.samples()))?)
}

pub(crate) fn check_steps(model: &Model, keys: &FieldKeys) -> Result<()> {
    let uses_time = predictor(model)?.uses_lags() || model.preparation().trend().is_some();
    require(
        !uses_time || !model.description().is_series() || keys.has_same_steps(&model.description().keys()),
        "the model has lags or a trend, so the given samples need the same kind of times and the same period as it was fitted with",
    )
}

/// Rows to predict, with what is known about each.
pub(crate) struct TargetRows<'a> {
    /// Row i is at point i, or at that of a repeated grid.
    pub points: &'a Points,
    /// For each point, or for each row. A row with NaN in one gets NaN.
    pub details: &'a [(Detail, Vec<f64>)],
    pub keys: &'a FieldKeys,
    /// The given sample at each point, or NaN, if those are to be checked.
    pub samples: Option<&'a [f64]>,
}

impl TargetRows<'_> {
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
        let is_known = |index: &usize| {
            self.details.iter().all(|(_, numbers)| numbers[rows[*index] % numbers.len()].is_finite())
        };
        let known: Vec<usize> = (0..rows.len()).filter(is_known).collect();
        let points = self.points.select(known.iter().map(point));
        let mut targets = Targets::new(key, self.keys.season(key), &points);
        for (detail, numbers) in self.details {
            targets = targets.with_detail(
                detail.clone(),
                known.iter().map(|&index| numbers[rows[index] % numbers.len()]).collect(),
            )?;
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

    /// The same for the rows of each of many fields, among so many rows in all.
    pub fn predict_all(
        &self,
        session: &Session,
        given: &Conditioned,
        (jobs, rows): (&BTreeMap<i64, Vec<usize>>, usize),
        count: usize,
        seed: u64,
    ) -> Result<Vec<Vec<f64>>> {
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
        let mut columns = vec![vec![f64::NAN; rows]; self.width(count)];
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
        self.predict_jointly(model, given.map_or(&[], std::slice::from_ref), sites, options)
    }

    /// The same for a model of several variables, from the samples that [`Session::read_given`] finds of any of them. Each
    /// result is named for its own variable, as in `a_prediction`.
    ///
    /// # Errors
    /// As [`Session::predict`], or if samples are of no variable of the model.
    pub fn predict_jointly<'a>(
        &self,
        model: &Model,
        given: &[Dataset],
        sites: &'a Sites,
        options: &PredictOptions,
    ) -> Result<Output<'a>> {
        // The last to be read knows the labels of them all.
        let mut keys = given.last().map_or_else(|| model.description().keys(), |data| data.keys().clone());
        let times = options.times.iter().copied().chain(std::iter::repeat(None));
        let named: Vec<Moment> = options
            .fields
            .iter()
            .zip(times)
            .map(|(text, time)| Ok((keys.key(text)?, time)))
            .collect::<Result<_>>()?;
        let usual = BTreeSet::from_iter(
            given.iter().flat_map(|data| data.samples().fields()).map(|field| field.key()),
        );
        let owner = |data: &Dataset| {
            if model.is_joint() { model.variable(data.description().value_name()) } else { Ok(model) }
        };
        let owners = given.iter().map(owner).collect::<sphericov_io::Result<Vec<&Model>>>()?;
        let others = owners
            .iter()
            .zip(given)
            .filter(|_| model.is_joint())
            .map(|(own, data)| conditioned(own, Some(data)));
        let (others, reader) = (&others.collect::<Result<Vec<_>>>()?, &sites.reader);
        by_variable(model, |own| {
            let (keys, named, usual) = (keys.clone(), named.clone(), usual.iter().copied().collect());
            let (draws, seed) = (
                options.draws,
                options.seed.wrapping_add(
                    model.variables().take_while(|other| !std::ptr::eq(*other, own)).count() as u64,
                ),
            );
            let request = PredictRequest {
                reader,
                keys,
                named,
                usual,
                wanted: &|_| Ok(None),
                others,
                has_median: false,
                draws,
                seed,
            };
            self.answer(
                own,
                owners.iter().position(|other| std::ptr::eq(*other, own)).map(|index| &given[index]),
                sites,
                request,
            )
        })
    }

    /// The output with no columns yet, and the field of each of its rows.
    fn rows<'a>(&self, sites: &'a Sites, request: &mut PredictRequest) -> Result<(Output<'a>, Vec<Moment>)> {
        let PredictRequest { reader, keys, named, usual, .. } = request;
        let (output, width) = (sites.output(), COLUMNS.len() + 2 + request.draws);
        self.check_room(&output, width)?;
        match (sites.query(), &named[..]) {
            (Some(_), &[field]) => return Ok((sites.output(), vec![field; output.row_count()])),
            (Some(query), []) if usual.is_empty() || query.names_fields(reader) => {
                return Ok((output, query.fields(reader, keys)?));
            }
            (Some(query), _) => require(
                !query.names_fields(reader),
                "--at takes one --field, or none if the table names each point's field",
            )?,
            _ => {}
        }
        let fields =
            if named.is_empty() { usual.iter().map(|&key| (key, None)).collect() } else { named.clone() };
        require(!fields.is_empty(), "name the fields to predict with --field, or give samples with --given")?;
        let each = output.row_count();
        let output = output.repeated(keys, fields.iter().map(|field| field.0).collect())?;
        self.check_room(&output, width)?;
        Ok((output, fields.into_iter().flat_map(|field| std::iter::repeat_n(field, each)).collect()))
    }

    pub(crate) fn answer<'a>(
        &self,
        model: &Model,
        given: Option<&Dataset>,
        sites: &'a Sites,
        mut request: PredictRequest,
    ) -> Result<Output<'a>> {
        let predictor = predictor(model)?;
        check_steps(model, &request.keys)?;
        let seen: Vec<i64> =
            given.iter().flat_map(|data| data.samples().fields()).map(|field| field.key()).collect();
        let mut details = sites.covariates(model)?;
        let errors = sites.query().and_then(|query| query.errors(request.reader));
        details.extend(
            errors.map(|errors| (Detail::Error, errors.into_iter().map(|error| error.max(0.0)).collect())),
        );
        let (mut output, fields) = self.rows(sites, &mut request)?;
        let times: Option<Vec<f64>> = fields.iter().map(|field| field.1).collect();
        details.extend(times.map(|times| (Detail::Time, times)));
        let (count, keys, points) = (fields.len(), &request.keys, sites.points());
        let mut jobs = BTreeMap::<i64, Vec<usize>>::new();
        fields.into_iter().enumerate().for_each(|(row, field)| jobs.entry(field.0).or_default().push(row));
        for (&key, rows) in &mut jobs {
            (request.wanted)(key)?.iter().for_each(|wanted| rows.retain(|row| wanted[row % wanted.len()]));
        }
        let distinct: Vec<i64> = jobs.keys().copied().collect();
        let unseen = distinct.iter().filter(|key| seen.binary_search(key).is_err()).count();
        if unseen > 0 && request.others.is_empty() {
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
        self.warn_of_unseen_seasons(predictor, keys, distinct.iter().copied());
        let conditioned = conditioned(model, given)?.beside(request.others);
        let unchecked = request.has_median.then(|| vec![f64::NAN; points.len()]);
        let rows = TargetRows { points: &points, details: &details, keys, samples: unchecked.as_deref() };
        let columns = rows.predict_all(self, &conditioned, (&jobs, count), request.draws, request.seed)?;
        given.into_iter().for_each(|data| self.warn_of(data, &conditioned.faults()));
        let unknown = jobs.values().flatten().filter(|&&row| columns[0][row].is_nan()).count();
        if unknown > 0 {
            self.warn(format_args!("{unknown} of {count} rows lack a covariate, and get no prediction"));
        }
        let mut named: Vec<(String, Vec<f64>)> =
            names(request.draws).chain(["median".to_owned()]).zip(columns).collect();
        // Scripts find the draws from the fourth column on.
        named[3..COLUMNS.len() + request.draws].rotate_left(2);
        for (name, values) in named {
            output.push(&name, model.description().units(), values)?;
        }
        Ok(output)
    }
}

pub(crate) fn names(draws: usize) -> impl Iterator<Item = String> {
    COLUMNS.map(str::to_owned).into_iter().chain((1..=draws).map(|draw| format!("draw{draw}")))
}
