//! From data to their averages.

use sphericov::Point;
use sphericov_io::{FieldKeys, Input, Model, Output, Reader};

use super::options::{AverageOptions, Every, Over};
use super::steps::{AveragedStep, Stepper};
use super::support::Support;
use crate::error::require;
use crate::fill::columns::result_name;
use crate::fill::filling::{Filling, Fitted};
use crate::predict::predictor;
use crate::{Error, Result, Session, Sites};

const COLUMNS: [&str; 4] = ["prediction", "sd", "lower", "upper"];

/// Data with the model and the places for their averages.
///
/// ```no_run
/// let session = sphericov_workflow::Session::default();
/// let averages = session.average(&session.reader(), &["cloudy.nc".into()], &Default::default())?;
/// averages.compute()?.save("index.csv")?;
/// # Ok::<(), sphericov_workflow::Error>(())
/// ```
#[derive(Debug)]
pub struct Averages {
    filling: Filling,
    options: AverageOptions,
    /// Where a mean over time is given, if no places were asked for.
    map: Option<Sites>,
}

impl Session {
    /// Reads data, and fits the model for their averages unless one is given. [`Averages`] has an example.
    ///
    /// # Errors
    /// If the box is impossible, the data have several levels or lack the dates that the periods need, or as
    /// [`Session::fill`].
    pub fn average(&self, reader: &Reader, inputs: &[Input], options: &AverageOptions) -> Result<Averages> {
        options.window()?;
        let opened = self.open_fill_for(reader, inputs, &options.fill, true)?;
        require(
            opened.layers().iter().all(|layer| layer.level.is_none()),
            "an average is of one level; choose it with --level",
        )?;
        periods(opened.layers()[0].keys(), &[], options)?;
        let filling = opened.fit(None)?;
        let has_map = options.over == Over::Time && filling.sites().is_none();
        let map = if has_map { filling.map_sites()? } else { None };
        Ok(Averages { filling, options: options.clone(), map })
    }
}

/// The keys of the periods unless there is only one, and the period of each of some steps.
fn periods(
    keys: &FieldKeys,
    steps: &[i64],
    options: &AverageOptions,
) -> Result<(Option<FieldKeys>, Vec<i64>)> {
    let months = match (options.every, options.over) {
        (None, Over::Area) => return Ok((Some(keys.with_own_dates()), steps.to_vec())),
        (None, _) => return Ok((None, vec![0; steps.len()])),
        (Some(Every::Month), _) => 1,
        (Some(Every::Season), _) => 3,
        (Some(Every::Year), _) => 12,
    };
    let found =
        keys.in_months(months, steps).ok_or(Error::Setting("--every needs times that are dates".into()))?;
    Ok((Some(found.0), found.1))
}

impl Filling {
    /// The steps of an average on some support, in order of time, with the keys of their periods.
    pub(super) fn moments(
        &self,
        fitted: &Fitted,
        support: &Support,
        options: &AverageOptions,
    ) -> Result<(Option<FieldKeys>, Vec<AveragedStep>)> {
        let plan = &fitted.plan;
        let mut steps: Vec<(i64, Option<usize>)> = match support.elsewhere {
            None => plan.order.iter().map(|&step| (plan.steps[step].key, Some(step))).collect(),
            Some(_) => self.keys().into_iter().map(|key| (key, None)).collect(),
        };
        // A step that only other variables have is predicted throughout.
        let own = plan.distinct_keys();
        let lacking = self
            .keys()
            .into_iter()
            .filter(|key| support.elsewhere.is_none() && own.binary_search(key).is_err());
        steps.extend(lacking.map(|key| (key, None)));
        steps.sort_by_key(|step| step.0);
        let (keys, periods) =
            periods(self.field_keys(fitted), &Vec::from_iter(steps.iter().map(|own| own.0)), options)?;
        Ok((
            keys,
            steps
                .into_iter()
                .zip(periods)
                .map(|((key, step), period)| AveragedStep { key, step, period })
                .collect(),
        ))
    }
}

impl Averages {
    /// The model. With several variables that are not joint, it is that of the first.
    pub fn model(&self) -> &Model {
        self.filling.model()
    }

    /// The places of a map of time means, unless they are the data's stations.
    #[doc(hidden)]
    pub fn sites(&self) -> Option<&Sites> {
        self.map.as_ref().or(self.filling.sites()).filter(|_| self.options.over == Over::Time)
    }

    /// The rows for some periods, with no results yet.
    fn rows(&self, support: &Support, keys: Option<&FieldKeys>, periods: &[i64]) -> Result<Output<'_>> {
        if let Some(sites) = self.sites() {
            return Ok(keys
                .iter()
                .try_fold(sites.output(), |own, keys| own.repeated(keys, periods.to_vec()))?);
        }
        let is_map = self.options.over == Over::Time;
        let each = if is_map { support.points.len() } else { support.members.len() };
        let fields = periods.iter().flat_map(|&period| std::iter::repeat_n(period, each));
        let mut output = keys.map_or(Output::for_rows(each), |keys| Output::for_keys(keys, fields.collect()));
        if is_map {
            let places = Vec::from_iter(support.points.iter().flat_map(Point::from_vector));
            for (name, units, angle) in [
                ("lat", "degrees_north", Point::lat as fn(Point) -> f64),
                ("lon", "degrees_east", Point::lon),
            ] {
                let degrees =
                    Vec::from_iter(places.iter().map(|&place| (angle(place) * 1e10).round() / 1e10));
                output.push(name, units, degrees.repeat(periods.len()))?;
            }
        } else if let Some(polygons) = &self.options.polygons {
            output.label_rows(
                "region",
                periods.iter().flat_map(|_| polygons.names()).map(str::to_owned).collect(),
            );
        }
        Ok(output)
    }

    fn warn_of_short_periods(&self, keys: Option<&FieldKeys>, moments: &[AveragedStep]) {
        let periods = || moments.chunk_by(|a, b| a.period == b.period);
        let most = periods().map(<[_]>::len).max().unwrap_or(0);
        // February has nine tenths of the days of the longest month.
        let short = Vec::from_iter(periods().filter(|own| 10 * own.len() < 9 * most));
        if let Some((keys, first)) = keys.filter(|_| self.options.every.is_some()).zip(short.first()) {
            self.filling.session().warn(format_args!(
                "{} periods have fewer steps than the others, and are averaged over those alone; the first starts on {}",
                short.len(),
                keys.label(first[0].period)
            ));
        }
    }

    /// The columns `prediction`, `sd`, `lower` and `upper`: a row for each period and region, or a map for each period.
    ///
    /// # Errors
    /// If a region holds no cell or no area, the values are directions, or the model lacks a covariate there.
    pub fn compute(&self) -> Result<Output<'_>> {
        let Self { filling, options, .. } = self;
        let names = Vec::from_iter(filling.fitted.iter().map(|own| own.model.description().value_name()));
        let mut all = None;
        for (fitted, name) in filling.fitted.iter().zip(&names) {
            let layer = filling.layer(fitted);
            // A map of all the variables is on the places of the first.
            let first = filling.layer(&filling.fitted[0]).fixed_places();
            let is_own = layer.fixed_places().is_some_and(|own| Some(own) == first);
            require(
                is_own || self.sites().is_some() || options.over != Over::Time,
                "these variables lie at different places, so --over time needs --at, --grid or --like",
            )?;
            let sites = filling.sites().or(self.map.as_ref().filter(|_| !is_own));
            let support = Support::new(layer, fitted, sites, options)?;
            let (keys, moments) = filling.moments(fitted, &support, options)?;
            let periods =
                Vec::from_iter(moments.chunk_by(|a, b| a.period == b.period).map(|own| own[0].period));
            if all.is_none() {
                self.warn_of_short_periods(keys.as_ref(), &moments);
            }
            let rows = self.rows(&support, keys.as_ref(), &periods)?;
            filling.session().check_room(&rows, 2 * COLUMNS.len())?;
            let usual = options
                .anomaly
                .then(|| Result::Ok(predictor(&fitted.model)?.clone().without_trend()))
                .transpose()?;
            let (prior, spans_steps) = (usual.as_ref().map(|own| own.prior()), periods.len() < moments.len());
            let stepper =
                Stepper { filling, fitted, support: &support, prior, spans_steps, is_hushed: false };
            let found = if options.over == Over::Time {
                stepper.over_time(&moments)?
            } else {
                stepper.over_regions(&moments)?
            };
            let regions = if options.over == Over::Time { 1 } else { support.members.len() };
            if let Some(empty) =
                (0..regions).find(|&own| found.iter().skip(own).step_by(regions).all(|own| own[0].is_nan()))
            {
                return Err(Error::Setting(format!(
                    "all of {} is masked, or is never observed",
                    support.words[empty]
                )));
            }
            let output: &mut Output = all.get_or_insert(rows);
            for (index, column) in COLUMNS.iter().enumerate() {
                let name = result_name(column, name, if names.len() > 1 { &names } else { &[] });
                output.push(&name, &layer.units(), found.iter().map(|own| own[index]).collect())?;
            }
        }
        all.ok_or(Error::Setting("there are no samples to average".into()))
    }
}
