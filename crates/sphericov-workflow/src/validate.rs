//! Scores on held-out parts of the user's own data.

mod forecasts;
mod hold_out;

use std::f64::consts::TAU;

use sphericov::internal::hash_words;
use sphericov::{Detail, Samples};
use sphericov_io::{Dataset, Model, Score, Validation};
use sphericov_predict::{Conditioned, Predictor};
use statrs::distribution::{ContinuousCDF, Normal};

use self::hold_out::{HoldOutKind, KINDS, hold_out};
use crate::describe::validation_table;
use crate::error::require;
use crate::predict::{TargetRows, conditioned, predictor};
use crate::{FitOptions, Result, Session};

/// The samples of each kind that are scored.
const MOST_SCORED: usize = 20_000;

/// What is known of some samples beside their places and values.
fn details(samples: &Samples, rows: &[usize]) -> Vec<(Detail, Vec<f64>)> {
    let own = |detail: &Detail| {
        Some((detail.clone(), samples.detail(detail).map(|all| rows.iter().map(|&row| all[row]).collect())?))
    };
    samples.details().filter_map(own).collect()
}

/// With a period, the values are directions.
fn score([held_out, method]: [&str; 2], values: &[f64], columns: &[Vec<f64>], period: Option<f64>) -> Score {
    let [mean, sd] = [&columns[0], &columns[2]];
    let nearest =
        |(x, mean): (&f64, &f64)| period.map_or(*x, |period| x - period * ((x - mean) / period).round());
    let [values, lower, upper] =
        [values, &columns[3], &columns[4]].map(|own| Vec::from_iter(own.iter().zip(mean).map(nearest)));
    let average =
        |term: &dyn Fn(usize) -> f64| (0..values.len()).map(term).sum::<f64>() / values.len() as f64;
    let z = |i: usize| (values[i] - mean[i]) / sd[i];
    let mut score = Score::default();
    (score.held_out, score.method) = (held_out.to_owned(), method.to_owned());
    score.count = values.len();
    score.rmse = average(&|i| (values[i] - mean[i]).powi(2)).sqrt();
    score.log_score = average(&|i| 0.5 * ((TAU * sd[i] * sd[i]).ln() + z(i).powi(2)));
    score.coverage = average(&|i| f64::from((lower[i]..=upper[i]).contains(&values[i])));
    let within = |share: f64| {
        let reach = Normal::standard().inverse_cdf(0.5 + share / 2.0);
        (share, average(&|i| f64::from(z(i).abs() <= reach)))
    };
    score.calibration = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9].map(within).into();
    score.calibration.push((0.95, score.coverage));
    score
}

/// The method that is given one variable's own samples alone.
const ALONE: &str = "without the others";
/// The change of an RMSE that is worth a word.
const NOTABLE: f64 = 0.02;

/// Whether the other variables have helped one, in words.
fn verdict(name: &str, scores: &[Score]) -> String {
    let change = |alone: &Score| {
        let own = scores.iter().find(|own| own.held_out == alone.held_out)?;
        let change = Some(own.rmse / alone.rmse - 1.0).filter(|change| change.abs() >= NOTABLE)?;
        let verb = if change < 0.0 { "lower" } else { "raise" };
        Some((change, format!("{verb} its RMSE by {:.0}% in {}", 100.0 * change.abs(), own.held_out)))
    };
    let (changes, words): (Vec<f64>, Vec<String>) =
        scores.iter().filter(|own| own.method == ALONE).filter_map(change).unzip();
    match changes.iter().sum::<f64>() < 0.0 {
        _ if words.is_empty() => format!("the other variables do not help {name:?}: no RMSE changes by 2%"),
        true => format!("the other variables help {name:?}: they {}", words.join(", ")),
        false => format!("the other variables do not help {name:?}: they {}", words.join(", ")),
    }
}

/// The scores of each of some variables as text, with whether any others help it.
pub fn validation_tables<'a>(all: impl IntoIterator<Item = (&'a str, &'a Validation)>) -> String {
    let of_variable =
        |(name, own): (&str, &Validation)| match own.scores.iter().any(|score| score.method == ALONE) {
            true => format!("{name}\n{}\n{}", validation_table(own), verdict(name, &own.scores)),
            false => validation_table(own),
        };
    all.into_iter().map(of_variable).collect::<Vec<_>>().join("\n\n")
}

impl Session {
    /// Holds out places, stretches of time at known places, whole fields and, on a cloudy grid, other maps' clouds. It
    /// fits the rest as a fill would, and scores the predictions beside isotropic kriging and the mean alone. The whole
    /// fields of a time series are also forecast, beside persistence.
    ///
    /// # Errors
    /// If too few samples are left, or as [`Session::fit`].
    pub fn validate(&self, data: &Dataset, options: &FitOptions) -> Result<Validation> {
        Ok(self.validate_jointly(std::slice::from_ref(data), options)?.remove(0))
    }

    /// The same for each variable of a joint fit, with other samples held out of each. The method `without the others` is
    /// the same model, given only that variable's own samples.
    ///
    /// # Errors
    /// If too few samples are left, or as [`Session::fit_jointly`].
    pub fn validate_jointly(&self, data: &[Dataset], options: &FitOptions) -> Result<Vec<Validation>> {
        let (mut kinds, mut kept) = (Vec::new(), Vec::new());
        for (data, index) in data.iter().zip(0..) {
            let (own, has_sites) = hold_out(data.samples(), options.seed.wrapping_add(index));
            require(own.iter().any(Option::is_some), "there are too few samples to hold any out")?;
            if !has_sites {
                self.note("there are too few places to hold any out, so new places are not scored");
            }
            kept.push(data.filter(|row| own[row].is_none())?);
            kinds.push(own);
        }
        let model = self.fit_as_for_a_fill(&kept, options)?;
        let all = model
            .variables()
            .zip(&kept)
            .filter(|_| model.is_joint())
            .map(|(own, kept)| conditioned(own, Some(kept)));
        let all = all.collect::<Result<Vec<_>>>()?;
        let each = model.variables().zip(data).zip(&kept).zip(&kinds);
        each.map(|(((own, data), kept), kinds)| self.scores_of(own, [data, kept], kinds, &all, options))
            .collect()
    }

    /// A model of one variable or several, with lags and seasons chosen as [`Session::settle`] does.
    #[doc(hidden)]
    pub fn fit_as_for_a_fill(&self, data: &[Dataset], options: &FitOptions) -> Result<Model> {
        self.fit_each(&Vec::from_iter(data.iter().map(|own| (own, self.settle(own, options)))))
    }

    fn scores_of(
        &self,
        model: &Model,
        [data, kept]: [&Dataset; 2],
        kinds: &[Option<HoldOutKind>],
        others: &[Conditioned],
        options: &FitOptions,
    ) -> Result<Validation> {
        let own = predictor(model)?;
        let isotropic = Predictor::params()
            .isotropic(true)
            .keep_outliers(options.keep_outliers)
            .seed(options.seed)
            .memory(self.memory)
            .preparation(model.preparation().clone());
        let isotropic = isotropic.observer(self.observer()).fit(model.covariance(), kept.samples())?;
        let alone = own.given(kept.samples())?;
        let mut methods = vec![("sphericov", alone.clone().beside(others))];
        methods.extend((!others.is_empty()).then_some((ALONE, alone)));
        methods
            .extend([("isotropic kriging", isotropic.given(kept.samples())?), ("mean", isotropic.prior())]);
        let mut validation = Validation::default();
        for (kind, name) in KINDS {
            let count = kinds.iter().filter(|&&own| own == Some(kind)).count() as u64;
            if count == 0 {
                continue;
            }
            let held = data.samples().filter(|row| {
                kinds[row] == Some(kind) && hash_words([row as u64]) % count < MOST_SCORED as u64
            })?;
            let points = held
                .places()
                .select(held.fields().flat_map(|field| field.place_indices()).map(|&place| place as usize));
            let details = details(&held, &Vec::from_iter(0..held.sample_count()));
            let jobs = held.fields().map(|field| (field.key(), field.rows().collect())).collect();
            let rows = TargetRows { points: &points, details: &details, keys: data.keys(), samples: None };
            for (method, given) in &methods {
                validation.scores.push(score(
                    [name, method],
                    held.values(),
                    &rows.predict_all(self, given, (&jobs, held.sample_count()), 0, 0)?,
                    model.preparation().period(),
                ));
            }
            if kind == HoldOutKind::Fields && own.uses_lags() {
                self.progress("forecasting", 0.0)?;
                validation.scores.extend(forecasts::scores(own, kept, &held, model.preparation().period())?);
            }
        }
        Ok(validation)
    }
}
