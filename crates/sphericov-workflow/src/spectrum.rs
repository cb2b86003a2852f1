//! Spectra by frequency and by degree.

use sphericov::Region;
use sphericov::sphere_core::{EARTH_KM, surface_area};
use sphericov_io::{Model, Output};

use crate::describe::{squared, working_units};
use crate::error::require;
use crate::{ModeOptions, Result, Session};

/// The fewest and the most intervals between the frequencies 0 and ½. Within these there is one for every two fields.
const INTERVALS: (usize, usize) = (100, 2000);

impl Session {
    /// The columns `frequency` in cycles for each step, `period` in steps, and the spectral densities `total`, `mode1`,
    /// `mode2`, ….
    ///
    /// # Errors
    /// If the model has no lags, or as [`sphericov::ModeParams::run`].
    pub fn spectrum(&self, model: &Model, options: &ModeOptions) -> Result<Output<'static>> {
        require(
            model.covariance().max_lag() > 0,
            "a spectrum by frequency needs a model that was fitted with --lags; --degrees gives the angular one",
        )?;
        let count = (model.description().field_count() / 2).clamp(INTERVALS.0, INTERVALS.1);
        let frequencies = Vec::from_iter((0..=count).map(|i| 0.5 * i as f64 / count as f64));
        let mut densities = self.leading(model, options)?.spectra(&frequencies)?;
        densities.rotate_right(1);
        let (mut output, units) = (Output::for_rows(frequencies.len()), squared(&working_units(model)));
        let periods = frequencies.iter().map(|&own| if own > 0.0 { 1.0 / own } else { f64::NAN }).collect();
        output.push("frequency", "1", frequencies)?;
        output.push("period", "1", periods)?;
        for (number, density) in densities.into_iter().enumerate() {
            output.push(
                &if number == 0 { "total".to_owned() } else { format!("mode{number}") },
                &units,
                density,
            )?;
        }
        Ok(output)
    }

    /// The columns `degree`, `wavelength` in km on the Earth, the angular `power` C_ℓ, and the `variance` in each degree.
    ///
    /// # Errors
    /// As [`sphericov::Covariance::angular_spectrum`].
    pub fn angular_spectrum(&self, model: &Model, max_degree: usize) -> Result<Output<'static>> {
        crate::joint::require_one_variable(model)?;
        let power = model.covariance().angular_spectrum(max_degree)?;
        let share = Region::around(model.covariance().places())?.area() / surface_area(2);
        if share < 0.8 {
            self.warn(format_args!(
                "the samples cover {:.0}% of the sphere, and this spectrum is of the model all over it",
                100.0 * share
            ));
        }
        let (mut output, units) = (Output::for_rows(power.len()), squared(&working_units(model)));
        let degrees = || (0..power.len()).map(|degree| degree as f64);
        let wavelength = |degree: f64| {
            if degree > 0.0 {
                std::f64::consts::TAU * EARTH_KM / (degree * (degree + 1.0)).sqrt()
            } else {
                f64::NAN
            }
        };
        let variances =
            degrees().zip(&power).map(|(degree, own)| (2.0 * degree + 1.0) * own / surface_area(2));
        output.push("degree", "", degrees().collect())?;
        output.push("wavelength", "km", degrees().map(wavelength).collect())?;
        output.push("power", &units, power.clone())?;
        output.push("variance", &units, variances.collect())?;
        Ok(output)
    }
}
