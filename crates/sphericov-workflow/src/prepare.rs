//! What is settled before a fit: the kind of quantity, the samples to trust, and what is taken out of them.

use std::borrow::Cow;

use sphericov::Samples;
use sphericov_io::Dataset;
use sphericov_predict::internal::{Fault, Screening};
use sphericov_predict::{Preparation, Transform};

use crate::describe::{bounds_in_words, short};
use crate::suspects::{SamplesByPlace, samples_at};
use crate::{Error, FitOptions, Result, Session, quantity};

/// Given bounds are refused if more than this share of the samples lie outside them.
const MOST_OUTSIDE: f64 = 0.05;

/// The samples less some suspects.
pub(crate) fn without<'a>(samples: &'a Samples, faults: &[(usize, Fault)]) -> Result<Cow<'a, Samples>> {
    let is_kept = |row: usize| faults.binary_search_by_key(&row, |fault| fault.0).is_err();
    Ok(if faults.is_empty() { Cow::Borrowed(samples) } else { Cow::Owned(samples.filter(is_kept)?) })
}

/// How many values lie beyond a bound, by more than packing could explain.
fn outside(values: &[f64], end: usize, bound: f64) -> usize {
    values.iter().filter(|&&value| [bound - value, value - bound][end] > 1e-6 * bound.abs()).count()
}

impl Session {
    /// The bounds that were given, or else those of the quantity that its values agree with, or else where they pile up.
    fn bounds(
        &self,
        data: &Dataset,
        values: &[f64],
        options: &FitOptions,
        piles: [Option<f64>; 2],
    ) -> Result<[Option<f64>; 2]> {
        let name = data.description().value_name();
        if let Some(given) = options.given_bounds() {
            let count: usize = (0..2).filter_map(|end| Some(outside(values, end, given[end]?))).sum();
            let [least, most] = quantity::range(values).map(short);
            let words =
                format!("{count} values of {name:?} lie outside --bounds; they span {least} to {most}");
            if count as f64 > MOST_OUTSIDE * values.len() as f64 {
                return Err(Error::Setting(words));
            } else if count > 0 {
                self.warn(words);
            }
            return Ok(given);
        }
        let (known, source) = quantity::bounds(data.description(), values).unwrap_or_default();
        let known = [0, 1].map(|end| known[end].filter(|&bound| outside(values, end, bound) == 0));
        let found = [0, 1].map(|end| piles[end].or(known[end]));
        if let Some(words) = bounds_in_words(found) {
            let source = if found == known { source } else { "the many samples that lie at a bound" };
            self.note(format_args!(
                "{name:?} is taken to be {words}, by {source}; --bounds sets others, and --bounds none none"
            ));
        }
        Ok(found)
    }

    /// The preparation, and the suspects that it was fitted without.
    pub(crate) fn prepare(
        &self,
        data: &Dataset,
        options: &FitOptions,
    ) -> Result<(Preparation, Vec<(usize, Fault)>)> {
        let (samples, description) = (data.samples(), data.description());
        let name = description.value_name();
        if quantity::is_of_classes(data) && options.bounds.is_none() {
            return Err(Error::Setting(format!(
                "{name:?} holds the codes of classes, between which nothing can be interpolated; fill a variable that is 1 in one class and 0 in the rest, or give --bounds if these are measurements"
            )));
        }
        let is_open = options.bounds.is_none() && options.transform.is_none() && !options.is_papers();
        let period =
            options.circular.or_else(|| quantity::period(description, samples.values()).filter(|_| is_open));
        if let Some(period) = period.filter(|_| options.circular.is_none()) {
            self.note(format_args!("{name:?} is taken to be a direction that wraps at {}; --bounds none takes it as a plain number", short(period)));
        }
        let mut params =
            Preparation::params().transform(options.transform).trend(options.trend).circular(period);
        params = params.least(data.whole().least).seasonal_harmonics(options.harmonics.unwrap_or(0));
        for covariate in quantity::covariates_of_classes(data) {
            self.note(format_args!(
                "the covariate {covariate:?} is taken to hold classes, each with a level of its own"
            ));
            params = params.classes(covariate);
        }
        let [lower, upper] = options.given_bounds().unwrap_or_default();
        let first = params.clone().bounds(lower, upper).fit(samples)?;
        let known =
            options.given_bounds().or_else(|| Some(quantity::bounds(description, samples.values())?.0));
        let screening = if options.predictor || !options.is_papers() {
            first.screen(samples, known.unwrap_or_default())?
        } else {
            Screening::default()
        };
        let Screening { mut faults, piles, still, has_still_piles, fences } = screening;
        faults.retain(|_| !options.keep_outliers);
        let trusted = without(samples, &faults)?;
        // The paper's estimator takes every sample, so its preparation must too.
        let basis = if options.is_papers() { samples } else { &*trusted };
        let bounds =
            if period.is_some() { [None; 2] } else { self.bounds(data, trusted.values(), options, piles)? };
        let has_piles = [0, 1].map(|end| piles[end].is_some() && piles[end] == bounds[end]);
        let is_latent = (options.is_for_gaps || options.bounds.is_some())
            && has_piles.contains(&true)
            && !options.is_papers();
        if is_latent
            && options.transform.is_none()
            && bounds[0] == Some(0.0)
            && has_piles == [true, false]
            && Transform::suggested(basis).is_some()
        {
            self.note("the values are skewed and often zero, so their square roots are modelled");
            params = params.transform(Transform::Sqrt);
        }
        if has_still_piles {
            let levels: Vec<String> = piles.into_iter().flatten().map(short).collect();
            let words = format!("some places stay constant at {}", levels.join(" or "));
            match is_latent {
                true => self.note(format_args!("{words}, where the field is taken to lie beyond its bound")),
                false => self.warn(format_args!(
                    "{words}, which distorts the covariance beside them; --bounds models that"
                )),
            }
        }
        let mut places = SamplesByPlace::default();
        samples_at(samples, still.into_iter()).for_each(|sample| places.add(sample));
        if let Some(places) = places.words(&|own| data.origin(own.key, &own.place, own.value)) {
            self.warn(format_args!("the values stay nearly constant at {places}, as their neighbours' do; if they are not data, --missing or --mask leaves them out"));
        }
        let clock = data.keys().clock().filter(|_| options.cycles == Some(true));
        let preparation =
            params.bounds(bounds[0], bounds[1]).piles(has_piles, is_latent).clock(clock).fit(basis)?;
        if preparation.is_daily() {
            self.note("found a daily cycle, which goes into the mean; --no-seasons leaves it out");
        }
        Ok((preparation.fenced(fences.filter(|_| !options.keep_outliers)), faults))
    }
}
