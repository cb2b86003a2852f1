//! The covariance's eigenvalues and modes, and the scores of fields.

use sphericov::{Domain, Modes, Samples};
use sphericov_io::{Dataset, Model, Output};

use crate::describe::{short, squared, working_units};
use crate::{Result, Session, Sites};

/// Which modes to take.
///
/// ```
/// let mut options = sphericov_workflow::ModeOptions::default();
/// options.count = 3;
/// ```
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct ModeOptions {
    /// How many; 5 by default.
    pub count: usize,
    /// The area over which they are orthonormal.
    pub domain: Domain,
}

impl Default for ModeOptions {
    fn default() -> Self {
        Self { count: 5, domain: Domain::Sampled }
    }
}

/// The samples as the estimate saw them: transformed, and less their covariates and trend.
pub(crate) fn prepared(model: &Model, data: &Dataset) -> Result<Samples> {
    Ok(data.samples().clone().with_values(model.preparation().values(data.samples())?)?)
}

impl Session {
    fn leading(&self, model: &Model, options: &ModeOptions) -> Result<(Modes, usize)> {
        let modes = model.covariance().modes(options.domain)?;
        let count = modes.eigenvalues().len().min(options.count);
        if count < options.count {
            self.warn(format_args!("the covariance has only {count} modes"));
        }
        Ok((modes, count))
    }

    /// The columns `mode1`, `mode2`, … at some sites; with none, `mode`, `eigenvalue` and `variance_explained`.
    ///
    /// # Errors
    /// As [`sphericov::Covariance::modes`], or if the results are too large.
    pub fn modes<'a>(
        &self,
        model: &Model,
        sites: Option<&'a Sites>,
        options: &ModeOptions,
    ) -> Result<Output<'a>> {
        let (modes, count) = self.leading(model, options)?;
        let eigenvalues = modes.eigenvalues()[..count].to_vec();
        let shares = modes.variance_explained()[..count].to_vec();
        let mut output = sites.map_or(Output::for_rows(count), Sites::output);
        self.check_room(&output, count)?;
        if let Some(sites) = sites {
            let values = modes.values(&sites.points(), count)?;
            for k in 0..count {
                output.push(&format!("mode{}", k + 1), "rad^-1", values.col_as_slice(k).to_vec())?;
                self.note(format_args!(
                    "mode{}: eigenvalue {}, {}% of the variance",
                    k + 1,
                    short(eigenvalues[k]),
                    short(100.0 * shares[k])
                ));
            }
        } else {
            output.push("mode", "", (1..=count).map(|number| number as f64).collect())?;
            output.push("eigenvalue", &squared(&working_units(model)), eigenvalues)?;
            output.push("variance_explained", "1", shares)?;
        }
        Ok(output)
    }

    /// The columns `score1`, `se1`, `score2`, … with a row for each field.
    ///
    /// # Errors
    /// As [`sphericov::Covariance::scores`].
    pub fn scores(&self, model: &Model, data: &Dataset, options: &ModeOptions) -> Result<Output<'static>> {
        let (modes, count) = self.leading(model, options)?;
        let mut output =
            Output::for_keys(data.keys(), data.samples().fields().map(|field| field.key()).collect());
        let scores = model.covariance().scores(&modes, &prepared(model, data)?, count)?;
        let units = working_units(model);
        for k in 0..count {
            output.push(
                &format!("score{}", k + 1),
                &units,
                scores.iter().map(|field| field[k].value).collect(),
            )?;
            output.push(
                &format!("se{}", k + 1),
                &units,
                scores.iter().map(|field| field[k].standard_error).collect(),
            )?;
        }
        Ok(output)
    }
}
