//! The mean, the variance and the covariance at given places.

use sphericov_io::{Model, Output, Query};
use sphericov_predict::Targets;

use crate::describe::{squared, working_units};
use crate::error::require;
use crate::joint::by_variable;
use crate::sites::SitesKind;
use crate::{Error, Result, Session, Sites};

/// How to evaluate a model.
///
/// ```
/// let mut options = sphericov_workflow::EvalOptions::default();
/// options.lag = 1;
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EvalOptions {
    /// For pairs, the steps by which the first point is later.
    pub lag: i64,
    /// Whether to skip the projection that makes lag 0 positive semi-definite.
    pub unprojected: bool,
    /// The date or step of a seasonal mean or one with a trend; by default its average.
    pub date: Option<String>,
    /// For pairs, the variable at the first point and that at the second.
    pub between: Option<[String; 2]>,
}

impl Session {
    /// The columns `mean` and `variance`, or `a_mean` and so on for each of several variables. The crate's front page has an example.
    ///
    /// # Errors
    /// If there is a lag, or a date for a mean that never changes, or the sites lack a covariate.
    pub fn evaluate<'a>(&self, model: &Model, sites: &'a Sites, options: &EvalOptions) -> Result<Output<'a>> {
        require(options.lag == 0, "--lag is for --pairs")?;
        require(options.between.is_none(), "--between is for --pairs")?;
        let changes = |own: &Model| {
            own.covariance().mean().is_seasonal()
                || own.preparation().is_daily()
                || own.preparation().trend().is_some()
        };
        require(
            options.date.is_none() || model.variables().any(changes),
            "--date needs a model fitted with --deseasonalize or --trend",
        )?;
        by_variable(model, |own| self.moments(own, sites, options))
    }

    fn moments<'a>(&self, model: &Model, sites: &'a Sites, options: &EvalOptions) -> Result<Output<'a>> {
        let fit = model.covariance();
        let mut output = sites.output();
        self.check_room(&output, 2)?;
        let points = sites.points();
        let mut keys = model.description().keys();
        let key = options.date.as_ref().map(|date| keys.key(date)).transpose()?;
        let season = key.and_then(|key| keys.season(key));
        let (mean, variance) = rayon::join(
            || fit.mean().values_in_season(&points, season),
            || {
                if options.unprojected {
                    fit.unprojected(0)?.pairs(&points, &points)
                } else {
                    fit.variance(&points)
                }
            },
        );
        let mut mean = mean?;
        let mut targets = Targets::new(key.unwrap_or(0), season, &points);
        if matches!(sites.kind, SitesKind::Grid(_)) && model.preparation().covariates().next().is_some() {
            self.warn(
                "--grid has no covariates, so this is the mean at their average values; use --at or --like",
            );
        } else {
            let mut unknown = vec![false; points.len()];
            for (detail, mut numbers) in sites.covariates(model)? {
                for (number, unknown) in
                    numbers.iter_mut().zip(&mut unknown).filter(|(number, _)| number.is_nan())
                {
                    *number = 0.0;
                    *unknown = true;
                }
                targets = targets.with_detail(detail, numbers)?;
            }
            for ((mean, effect), unknown) in
                mean.iter_mut().zip(model.preparation().effects(&targets, key.is_some())?).zip(unknown)
            {
                *mean = if unknown { f64::NAN } else { *mean + effect };
            }
        }
        let units = working_units(model);
        output.push("mean", &units, mean)?;
        let mut variance = variance?;
        if let Some(predictor) = model.predictor() {
            variance
                .iter_mut()
                .zip(points.iter())
                .for_each(|(variance, place)| *variance *= predictor.liveliness(place, season));
        }
        output.push("variance", &squared(&units), variance)?;
        self.qualify(model, options)?;
        Ok(output)
    }

    /// The column `covariance`, for a table of pairs. Of several variables each has its own, unless two are named.
    ///
    /// # Errors
    /// If the lag was not fitted, or the model lacks a variable that is named.
    pub fn covariance<'a>(
        &self,
        model: &Model,
        pairs: &'a Query,
        options: &EvalOptions,
    ) -> Result<Output<'a>> {
        match &options.between {
            Some([first, second]) => {
                self.between([model.variable(first)?, model.variable(second)?], pairs, options)
            }
            None => by_variable(model, |own| self.between([own, own], pairs, options)),
        }
    }

    fn between<'a>(
        &self,
        [model, other]: [&Model; 2],
        pairs: &'a Query,
        options: &EvalOptions,
    ) -> Result<Output<'a>> {
        let (fit, is_one) = (model.covariance(), std::ptr::eq(model, other));
        let unprojected = fit.unprojected(options.lag).map_err(|error| {
            Error::Setting(format!("{error}; fit with --lags {}", options.lag.unsigned_abs()))
        })?;
        let mut output = Output::for_query(pairs);
        self.check_room(&output, 1)?;
        let surface = if options.unprojected && is_one {
            unprojected
        } else {
            fit.cross(other.covariance(), options.lag)?
        };
        let units = match [model, other].map(working_units) {
            [first, second] if first == second => squared(&first),
            [first, second] if first.is_empty() || second.is_empty() => String::new(),
            [first, second] => format!("({first}) ({second})"),
        };
        output.push("covariance", &units, surface.pairs(pairs.points(), pairs.second_points())?)?;
        self.qualify(model, options)?;
        Ok(output)
    }

    fn qualify(&self, model: &Model, options: &EvalOptions) -> Result<()> {
        let fit = model.covariance();
        let preparation = model.preparation();
        if preparation.transform().is_some() || preparation.period().is_some() {
            self.note("these are moments of the transformed values; `predict` answers in the original units");
        }
        if preparation.is_latent() {
            self.note(
                "these are moments of a field that goes on beyond the bounds; `predict` keeps within them",
            );
        }
        if options.lag == 0 && !options.unprojected && fit.projection_error()? > fit.tolerance().max(1e-6) {
            self.warn(format_args!(
                "the projection is accurate to {:.1e} only; --unprojected is as accurate as the fit",
                fit.projection_error()?
            ));
        }
        Ok(())
    }
}
