//! The covariance's eigenvalues and modes, and the scores of fields.

use sphericov::internal::Window;
use sphericov::{Domain, Interval, ModeAnalysis, ModeParams, ModeSummary, Points, Samples};
use sphericov_io::{Dataset, Model, Output};

use crate::describe::{short, squared, working_units};
use crate::error::require;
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
    /// A box to take them within: its south, north, west and east edges in degrees.
    pub within: Option<[f64; 4]>,
    /// Whether to rotate them by varimax.
    pub varimax: bool,
    /// Whether sites also get each pattern in the data's units, with its interval.
    pub patterns: bool,
}

impl Default for ModeOptions {
    fn default() -> Self {
        Self { count: 5, domain: Domain::Sampled, within: None, varimax: false, patterns: false }
    }
}

/// The samples as the estimate saw them: transformed, and less their covariates and trend.
pub(crate) fn prepared(model: &Model, data: &Dataset) -> Result<Samples> {
    Ok(data.samples().clone().with_values(model.preparation().values(data.samples())?)?)
}

impl ModeOptions {
    pub(crate) fn params(&self) -> ModeParams {
        ModeAnalysis::params().count(self.count).domain(self.domain).within(self.within).varimax(self.varimax)
    }

    /// Some values at some points, with NaN outside the box.
    pub(crate) fn inside(&self, points: &Points, values: impl IntoIterator<Item = f64>) -> Result<Vec<f64>> {
        let window = self.within.map(Window::new).transpose()?;
        let kept = |(place, value): (&[f64], f64)| {
            if window.is_none_or(|own| own.contains(place)) { value } else { f64::NAN }
        };
        Ok(points.iter().zip(values).map(kept).collect())
    }
}

/// What is said of a mode beside its eigenvalue and its share, in the order of the columns.
fn verdicts(summary: &ModeSummary) -> [(&'static str, f64); 7] {
    let ModeSummary { eigenvalue, share, is_distinct, is_above_noise, .. } = *summary;
    [
        ("eigenvalue_lower", eigenvalue.lower),
        ("eigenvalue_upper", eigenvalue.upper),
        ("variance_explained_lower", share.lower),
        ("variance_explained_upper", share.upper),
        ("distinct", is_distinct.into()),
        ("above_noise", is_above_noise.into()),
        ("real", (is_distinct && is_above_noise).into()),
    ]
}

impl Session {
    pub(crate) fn leading<'a>(&self, model: &'a Model, options: &ModeOptions) -> Result<ModeAnalysis<'a>> {
        crate::joint::require_one_variable(model)?;
        let analysis = options.params().run(model.covariance())?;
        if analysis.count() < options.count {
            self.warn(format_args!("the covariance has only {} modes", analysis.count()));
        }
        Ok(analysis)
    }

    /// The columns `mode1`, `mode2`, … at some sites, and any `pattern1`, `pattern1_lower`, `pattern1_upper`, ….
    ///
    /// With no sites they are `mode`, `eigenvalue` and `variance_explained`, the ends of their intervals, and the flags
    /// `distinct`, `above_noise` and `real`. A model of several variables gives their joint modes, in each one's units.
    ///
    /// # Errors
    /// As [`sphericov::ModeParams::run`], if patterns have no sites, or if the results are too large.
    pub fn modes<'a>(
        &self,
        model: &Model,
        sites: Option<&'a Sites>,
        options: &ModeOptions,
    ) -> Result<Output<'a>> {
        if model.is_joint() {
            return self.joint_modes(model, sites, options);
        }
        require(sites.is_some() || !options.patterns, "--patterns needs --at, --grid or --like")?;
        let (analysis, data, units) =
            (self.leading(model, options)?, model.description(), working_units(model));
        let (modes, count) = (analysis.modes(), analysis.count());
        // A model that was put together by hand does not say what it was fitted to.
        let is_described = data.field_count() > 0 && count > 0;
        let errors =
            is_described.then(|| analysis.errors(data.field_count(), data.sample_count())).transpose()?;
        if data.is_series() && model.covariance().max_lag() == 0 {
            self.note("the intervals take the steps as independent; fit with --lags 1 if anomalies persist");
        }
        let shares = modes.variance_explained();
        let facts = |k: usize| {
            let more = errors.iter().flat_map(|errors| verdicts(&errors.summaries()[k]));
            Vec::from_iter(
                [("eigenvalue", modes.eigenvalues()[k]), ("variance_explained", shares[k])]
                    .into_iter()
                    .chain(more),
            )
        };
        let facts = Vec::from_iter((0..count).map(facts));
        let mut output = sites.map_or(Output::for_rows(count), Sites::output);
        self.check_room(&output, count * if options.patterns { 4 } else { 1 })?;
        let Some(points) = sites.map(Sites::points) else {
            output.push("mode", "", (1..=count).map(|number| number as f64).collect())?;
            let names = facts.first().map_or(vec!["eigenvalue", "variance_explained"], |own| {
                own.iter().map(|fact| fact.0).collect()
            });
            for (index, name) in names.into_iter().enumerate() {
                let units = if name.starts_with("eigenvalue") { squared(&units) } else { "1".to_owned() };
                output.push(name, &units, facts.iter().map(|own| own[index].1).collect())?;
            }
            return Ok(output);
        };
        let values = modes.values(&points, count)?;
        for (k, facts) in facts.iter().enumerate() {
            output.push(
                &format!("mode{}", k + 1),
                "rad^-1",
                options.inside(&points, values.col(k).iter().copied())?,
            )?;
            output.describe_last(facts, options.patterns);
            let is_doubtful = facts.contains(&("real", 0.0));
            self.note(format_args!(
                "mode{}: eigenvalue {}, {}% of the variance{}",
                k + 1,
                short(facts[0].1),
                short(100.0 * facts[1].1),
                if is_doubtful { ", not clear of its neighbours or of noise" } else { "" }
            ));
        }
        let patterns =
            errors.filter(|_| options.patterns).map(|errors| errors.patterns(&points)).transpose()?;
        for (number, pattern) in (1..).zip(patterns.unwrap_or_default()) {
            let ends = |own: &Interval| [own.estimate, own.lower, own.upper];
            for (index, ending) in ["", "_lower", "_upper"].into_iter().enumerate() {
                let values = options.inside(&points, pattern.iter().map(|own| ends(own)[index]))?;
                output.push(&format!("pattern{number}{ending}"), &units, values)?;
            }
        }
        Ok(output)
    }

    /// The columns `score1`, `se1`, `score2`, … with a row for each field, on the data's own times.
    ///
    /// # Errors
    /// As [`sphericov::Covariance::scores`], or if no sample lies within the box.
    pub fn scores(&self, model: &Model, data: &Dataset, options: &ModeOptions) -> Result<Output<'static>> {
        let (analysis, mut samples) = (self.leading(model, options)?, prepared(model, data)?);
        if let Some(window) = options.within.map(Window::new).transpose()? {
            let is_inside = Vec::from_iter(samples.places().iter().map(|place| window.contains(place)));
            let places = Vec::from_iter(samples.fields().flat_map(|field| field.place_indices()).copied());
            samples = samples.filter(|row| is_inside[places[row] as usize])?;
        }
        let (keys, count) = (data.keys().with_own_dates(), analysis.count());
        let mut output = Output::for_keys(&keys, samples.fields().map(|field| field.key()).collect());
        let scores = model.covariance().scores(analysis.modes(), &samples, count)?;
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
