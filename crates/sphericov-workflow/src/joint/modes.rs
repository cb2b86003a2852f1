//! The joint modes of a model's variables, and the pairs of patterns of two.

use sphericov::JointModes;
use sphericov_io::{Model, Output};

use crate::describe::{short, working_units};
use crate::error::require;
use crate::{ModeOptions, Result, Session, Sites};

impl Session {
    /// A table with these two columns or, at some sites, `a_mode1`, `a_mode2`, … for each variable a.
    fn patterns<'a>(
        &self,
        (modes, variables): (&JointModes, &[&Model]),
        (names, units): ([&str; 2], fn(&Model) -> String),
        sites: Option<&'a Sites>,
        options: &ModeOptions,
    ) -> Result<Output<'a>> {
        let count = modes.sizes().len();
        let Some(sites) = sites else {
            let mut output = Output::for_rows(count);
            output.push("mode", "", (1..=count).map(|number| number as f64).collect())?;
            output.push(names[0], "", modes.sizes().to_vec())?;
            output.push(names[1], "1", modes.shares().to_vec())?;
            return Ok(output);
        };
        let (mut output, points) = (sites.output(), sites.points());
        self.check_room(&output, count * variables.len())?;
        for (index, own) in variables.iter().enumerate() {
            let values = modes.values(index, &points)?;
            for k in 0..count {
                let name = format!("{}_mode{}", own.description().value_name(), k + 1);
                output.push(&name, &units(own), options.inside(&points, values.col(k).iter().copied())?)?;
                output.describe_last(&[(names[0], modes.sizes()[k]), (names[1], modes.shares()[k])], false);
            }
        }
        for (number, (size, share)) in (1..).zip(modes.sizes().iter().zip(modes.shares())) {
            self.note(format_args!(
                "mode{number}: {} {}, with a share of {}%",
                names[0],
                short(*size),
                short(100.0 * share)
            ));
        }
        Ok(output)
    }

    pub(crate) fn joint_modes<'a>(
        &self,
        model: &Model,
        sites: Option<&'a Sites>,
        options: &ModeOptions,
    ) -> Result<Output<'a>> {
        require(
            !options.varimax && !options.patterns,
            "--rotate and --patterns are for one variable; choose it with --value",
        )?;
        let variables = Vec::from_iter(model.variables());
        let modes = options.params().joint(&Vec::from_iter(variables.iter().map(|own| own.covariance())))?;
        self.patterns(
            (&modes, &variables),
            (["eigenvalue", "variance_explained"], working_units),
            sites,
            options,
        )
    }

    /// The pairs of patterns of two variables whose scores have the greatest covariance: `a_mode1`, `b_mode1`, … at some
    /// sites, or else the columns `mode`, `covariance` and `squared_covariance_explained`.
    ///
    /// # Errors
    /// If the model lacks one of them, or as [`sphericov::ModeParams::paired`].
    pub fn paired_modes<'a>(
        &self,
        model: &Model,
        between: &[String; 2],
        sites: Option<&'a Sites>,
        options: &ModeOptions,
    ) -> Result<Output<'a>> {
        require(!options.varimax && !options.patterns, "--between takes no --rotate or --patterns")?;
        let [first, second] = [model.variable(&between[0])?, model.variable(&between[1])?];
        require(!std::ptr::eq(first, second), "--between needs two different variables")?;
        let modes = options.params().paired(first.covariance(), second.covariance())?;
        let names = ["covariance", "squared_covariance_explained"];
        self.patterns((&modes, &[first, second]), (names, |_| "rad^-1".to_owned()), sites, options)
    }
}
