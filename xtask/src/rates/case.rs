//! One experiment: what it is, and how its errors are measured.

use std::sync::Arc;

use anyhow::Result;
use rayon::prelude::*;
use sphericov::{Centering, Covariance, Mean, Operator, Penalty, Samples};
use sphericov_sim::{Design, FieldPair, RandomField, Truth};

/// Pilot seeds start here, far from those that are judged.
const PILOT_SEEDS: u64 = 1 << 40;
/// The relative distance that the solver may leave. Its square must stay well under the statistical error.
pub const TOLERANCE: f64 = 0.022;

/// Between the weights of two fields.
const CORRELATION: f64 = 0.9;

#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    /// With r fixed and n growing, the error falls at least as fast as the theorem says.
    Rate,
    /// With n fixed and r growing, the error reaches that of fully observed fields.
    Plateau,
    /// A broken estimator, whose covariance must fail the rate.
    Control(Flaw),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Flaw {
    FixedPenalty,
    DiagonalLeftIn,
}

/// Which estimate is judged.
#[derive(Clone, Copy, PartialEq)]
pub enum JudgedEstimate {
    /// The theorems' own, with the penalty of their rule.
    Unprojected,
    /// That, made positive semi-definite.
    Projected,
    /// What a fit with no options gives.
    Automatic,
    /// The cross-covariance with a second such field, which is seen at other places.
    Cross,
}

#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub claim: Claim,
    pub estimate: JudgedEstimate,
    /// The largest squared relative error allowed at the last size.
    pub level: f64,
    pub field: RandomField,
    pub operator: Arc<dyn Operator>,
    /// The constants of the penalty rules for the mean and the second moments, for an operator with D_0 = 1.
    pub constants: [f64; 2],
    /// The design at the smallest size times a factor.
    pub design: fn(usize) -> Design,
    pub lags: usize,
    /// The degree of the quadrature behind the errors.
    pub degree: usize,
}

/// One estimate's errors at each size.
pub struct Errors {
    /// The mean for `None`.
    pub lag: Option<usize>,
    /// The n and r of each size, with the squared error of each run as a share of the truth's squared norm.
    pub sizes: Vec<(f64, f64, Vec<f64>)>,
    /// The same share for one fully observed field.
    pub single_field: f64,
}

impl Case {
    fn factors(&self, quick: bool) -> &'static [usize] {
        if quick { &[2, 9, 42, 200] } else { &[3, 10, 30, 100, 300] }
    }

    /// The relative distance that the solver leaves. A fit with no options has the library's default.
    pub fn tolerance(&self) -> f64 {
        if self.estimate == JudgedEstimate::Automatic { 1e-2 } else { TOLERANCE }
    }

    pub fn measure(&self, quick: bool) -> Result<Vec<Errors>> {
        let usual = if quick { 4 } else { 8 };
        let runs = match (self.claim, self.estimate) {
            // A ratio needs more runs than a slope.
            (Claim::Plateau, _) => 4 * usual,
            // Its error lies in a few fitted numbers, so a run's scatters like a χ² with one or two degrees of freedom.
            (_, JudgedEstimate::Automatic) => 32,
            _ => usual,
        };
        self.errors(self.factors(quick), runs, 0)
    }

    /// Prints the constants, in steps of two, with the least mean log error.
    pub fn pilot(&self) -> Result<()> {
        let score = |step: i32| {
            let case = Self {
                constants: self.constants.map(|constant| constant * 2f64.powi(step)),
                lags: 0,
                ..self.clone()
            };
            let errors = case.errors(&[2, 12, 60], 4, PILOT_SEEDS)?;
            anyhow::Ok([0, 1].map(|i| {
                errors[i].sizes.iter().flat_map(|size| &size.2).map(|error| error.ln()).sum::<f64>()
            }))
        };
        let scores =
            (-1..=1).map(|step| Ok((step, score(step)?))).collect::<Result<Vec<(i32, [f64; 2])>>>()?;
        let best =
            [0, 1].map(|i| scores.iter().min_by(|a, b| a.1[i].total_cmp(&b.1[i])).map_or(0, |best| best.0));
        let edge = if best.iter().any(|step| *step != 0) { " (moved: set these and run again)" } else { "" };
        println!("{}: {:?}{edge}", self.name, [0, 1].map(|i| self.constants[i] * 2f64.powi(best[i])));
        Ok(())
    }

    fn pair(&self) -> Result<FieldPair> {
        Ok(FieldPair::new(self.field.clone(), self.field.clone().with_mean(|u| u[0]), CORRELATION)?)
    }

    fn errors(&self, factors: &[usize], runs: u64, first_seed: u64) -> Result<Vec<Errors>> {
        let truth = match self.estimate {
            JudgedEstimate::Cross => self.pair()?.truth(self.degree, self.lags)?,
            _ => self.field.truth(self.degree, self.lags)?,
        };
        let lags = (0..=self.lags).map(Some);
        let single = [truth.trace() / truth.mean_norm(), 1.0 + truth.trace().powi(2) / truth.lag_norm(0)?];
        let new = |lag: Option<usize>| Errors {
            lag,
            sizes: Vec::new(),
            single_field: single[usize::from(lag.is_some())],
        };
        let mut all: Vec<Errors> = [None].into_iter().chain(lags).map(new).collect();
        let mut first_penalty = None;
        for &factor in factors {
            let run = |run: u64| {
                self.run(
                    &truth,
                    &(self.design)(factor),
                    first_seed + 1000 * factor as u64 + run,
                    first_penalty,
                )
            };
            let found = (0..runs).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
            first_penalty = first_penalty.or(Some(found[0].penalty));
            let count = found.iter().map(|run| run.count).sum::<f64>() / runs as f64;
            for (i, errors) in all.iter_mut().enumerate() {
                errors.sizes.push((found[0].fields, count, found.iter().map(|run| run.errors[i]).collect()));
            }
        }
        all.retain(|errors| errors.lag.is_some() || !matches!(self.claim, Claim::Control(_)));
        Ok(all)
    }

    fn run(&self, truth: &Truth, design: &Design, seed: u64, first_penalty: Option<f64>) -> Result<RateRun> {
        let [mean_penalty, penalty] = [0, 1]
            .map(|i| Penalty::Rate(self.constants[i] / self.operator.coefficient(0).powi(2 + 2 * i as i32)));
        let mut samples = design.sample(&self.field, seed)?;
        let fields = samples.fields().len() as f64;
        let count = samples.harmonic_count();
        let mean =
            Mean::params(self.operator.clone()).penalty(mean_penalty).tolerance(TOLERANCE).fit(&samples)?;
        let mut params = Covariance::params(self.operator.clone())
            .penalty(penalty)
            .mean_penalty(mean_penalty)
            .lags(self.lags)
            .tolerance(TOLERANCE);
        if self.estimate == JudgedEstimate::Cross {
            let [first, second] = design.sample_pair(&self.pair()?, Some(design), seed)?;
            let fit = params.fit_cross(&first, &second, 0)?;
            let errors = vec![
                truth.mean_error(&mean)? / truth.mean_norm(),
                truth.lag_error(fit.surface(), 0)? / truth.lag_norm(0)?,
            ];
            return Ok(RateRun { fields, count, errors, penalty: fit.summary().penalty });
        }
        let mut shift = 0;
        if self.claim != Claim::Rate {
            // The closed form is for a known mean, and a control should have no flaw but its own.
            (samples, params) = (
                design.sample(&self.field.clone().with_mean(|_| 0.0), seed)?,
                params.centering(Centering::None),
            );
        }
        match (self.claim, first_penalty) {
            (Claim::Control(Flaw::FixedPenalty), Some(penalty)) => params = params.penalty(penalty),
            (Claim::Control(Flaw::DiagonalLeftIn), _) => {
                (samples, params, shift) = (repeated(&samples)?, params.lags(1), 1)
            }
            _ => {}
        }
        let is_automatic = self.estimate == JudgedEstimate::Automatic;
        let fit = if is_automatic { Covariance::auto() } else { params }.fit(&samples)?;
        let mut errors =
            vec![truth.mean_error(if is_automatic { fit.mean() } else { &mean })? / truth.mean_norm()];
        for lag in 0..=self.lags {
            let own = (lag + shift) as i64;
            let surface = if self.estimate == JudgedEstimate::Unprojected {
                fit.unprojected(own)?
            } else {
                fit.lag(own)?
            };
            errors.push(truth.lag_error(surface, lag)? / truth.lag_norm(lag)?);
        }
        Ok(RateRun { fields, count, errors, penalty: fit.summary(0)?.penalty })
    }
}

struct RateRun {
    fields: f64,
    count: f64,
    errors: Vec<f64>,
    penalty: f64,
}

/// Each field twice in a row and then a gap, so that lag 1 smooths a field's own products, squares included.
fn repeated(samples: &Samples) -> Result<Samples> {
    let mut series = Samples::series(samples.dimension())?;
    for (field, copy) in samples.fields().flat_map(|field| [(field, 0), (field, 1)]) {
        field
            .points()
            .iter()
            .zip(field.values())
            .try_for_each(|(place, &value)| series.push(3 * field.key() + copy, place, value))?;
    }
    Ok(series.build()?)
}
