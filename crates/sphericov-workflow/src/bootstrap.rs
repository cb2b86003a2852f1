//! Intervals for the mean, the variance and the eigenvalues.

use sphericov::{Bootstrap, Interval, Points};
use sphericov_io::{Dataset, Model, Output};

use crate::describe::{short, squared, working_units};
use crate::modes::prepared;
use crate::{ModeOptions, Result, Session, Sites};

/// How to resample.
///
/// ```
/// let mut options = sphericov_workflow::BootstrapOptions::default();
/// options.resamples = 400;
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BootstrapOptions {
    /// The number of refits; 100 by default.
    pub resamples: usize,
    /// The share that an interval should cover; 0.95 by default.
    pub confidence: f64,
    /// Consecutive fields drawn together; by default 1 for replicates and 2·n^(1/3) for a time series.
    pub block: Option<usize>,
    /// The eigenvalues to give.
    pub modes: ModeOptions,
    /// The seed.
    pub seed: u64,
}

impl Default for BootstrapOptions {
    fn default() -> Self {
        Self { resamples: 100, confidence: 0.95, block: None, modes: ModeOptions::default(), seed: 0 }
    }
}

fn push(output: &mut Output, name: &str, units: &str, intervals: &[Interval]) -> Result<()> {
    output.push(name, units, intervals.iter().map(|interval| interval.estimate).collect())?;
    output.push(
        &format!("{name}_lower"),
        units,
        intervals.iter().map(|interval| interval.lower).collect(),
    )?;
    output.push(
        &format!("{name}_upper"),
        units,
        intervals.iter().map(|interval| interval.upper).collect(),
    )?;
    Ok(())
}

impl Session {
    /// The columns `mean` and `variance` at some sites, or with none `eigenvalue`, each with `_lower` and `_upper`.
    ///
    /// # Errors
    /// As [`Bootstrap::run`].
    pub fn bootstrap<'a>(
        &self,
        model: &Model,
        data: &Dataset,
        sites: Option<&'a Sites>,
        options: &BootstrapOptions,
    ) -> Result<Output<'a>> {
        crate::error::require(
            options.modes.within.is_none() && !options.modes.varimax,
            "a bootstrap is of the unrotated modes of the whole domain; `modes` gives intervals for others",
        )?;
        crate::joint::require_one_variable(model)?;
        let units = working_units(model);
        let found = data.samples().sample_count();
        let fitted = model.description().sample_count();
        if fitted > 0 && found != fitted {
            self.warn(format_args!("these are {found} samples, but the model was fitted to {fitted}"));
        }
        if sites.is_some() && model.preparation().covariates().next().is_some() {
            self.warn("these intervals are for the mean at the average values of the covariates");
        }
        let mut output = sites.map_or(Output::for_rows(0), Sites::output);
        self.check_room(&output, 6)?;
        let bootstrap = Bootstrap::default()
            .resamples(options.resamples)
            .confidence(options.confidence)
            .modes(options.modes.count, options.modes.domain);
        let bootstrap = options
            .block
            .into_iter()
            .fold(bootstrap, Bootstrap::block_length)
            .seed(options.seed)
            .memory(self.memory)
            .observer(self.observer());
        let found = bootstrap.run(
            model.covariance(),
            &prepared(model, data)?,
            &sites.map_or_else(Points::default, Sites::points),
        )?;
        if sites.is_some() {
            push(&mut output, "mean", &units, &found.mean)?;
            push(&mut output, "variance", &squared(&units), &found.variance)?;
            for (number, interval) in (1..).zip(&found.eigenvalues) {
                self.note(format_args!(
                    "eigenvalue {number}: {} ({} to {})",
                    short(interval.estimate),
                    short(interval.lower),
                    short(interval.upper)
                ));
            }
        } else {
            output = Output::for_rows(found.eigenvalues.len());
            output.push("mode", "", (1..=found.eigenvalues.len()).map(|number| number as f64).collect())?;
            push(&mut output, "eigenvalue", &squared(&units), &found.eigenvalues)?;
        }
        Ok(output)
    }
}
