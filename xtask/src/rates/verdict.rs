//! From measured errors to a pass or a failure.

use anyhow::Result;
use sphericov_plot::{Chart, Figure};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::case::{Case, Claim, Errors};

/// How far the last error of a plateau may lie from the closed form, beyond chance, since r is finite.
const PLATEAU_MARGIN: f64 = 0.15;
/// The largest share of the statistical error that the solver's may be.
const SOLVER_SHARE: f64 = 0.1;

/// The most that a slope's interval may reach to each side. A wider one would pass whatever the rate.
const MOST_HALF_WIDTH: f64 = 0.2;

#[derive(serde::Serialize)]
pub struct RateVerdict {
    case: String,
    estimate: String,
    /// A log-log slope against nr, or for a plateau the last error over the closed form.
    quantity: &'static str,
    promised: f64,
    measured: f64,
    interval: [f64; 2],
    outcome: &'static str,
    pub passed: bool,
    /// Each nr with its mean squared relative error, and with what theory promises, up to a constant for a rate.
    errors: Vec<(f64, f64)>,
    theory: Vec<(f64, f64)>,
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// The mean of some runs, and its squared relative standard error.
fn summarise(runs: &[f64]) -> (f64, f64) {
    let centre = mean(runs.iter().copied());
    (centre, mean(runs.iter().map(|run| (run / centre - 1.0).powi(2))) / (runs.len() - 1) as f64)
}

impl RateVerdict {
    pub fn new(case: &Case, found: &Errors) -> Result<Self> {
        let sizes = &found.sizes;
        let order = case.operator.order();
        let errors: Vec<(f64, f64)> = sizes.iter().map(|(n, r, runs)| (n * r, summarise(runs).0)).collect();
        let last = errors[errors.len() - 1].1;
        let runs = sizes[0].2.len();
        let quantile =
            |freedom: usize| anyhow::Ok(StudentsT::new(0.0, 1.0, freedom as f64)?.inverse_cdf(0.995));
        let (quantity, promised, measured, half_width, theory): (_, _, _, _, Vec<(f64, f64)>) = if case.claim
            == Claim::Plateau
        {
            let level = found.single_field / sizes[0].0;
            let half_width =
                quantile(runs - 1)? * summarise(&sizes[sizes.len() - 1].2).1.sqrt() * last / level;
            ("ratio", 1.0, last / level, half_width, errors.iter().map(|error| (error.0, level)).collect())
        } else {
            // The bound's other term, 1/n, falls faster while r is fixed, so this one is what it promises.
            let exponent = 2.0 * order / (2.0 * order + case.field.dimension() as f64);
            let bounds: Vec<f64> = sizes
                .iter()
                .map(|(n, r, _)| (if found.lag.is_some() { n.ln() } else { 1.0 } / (n * r)).powf(exponent))
                .collect();
            let centre = mean(errors.iter().map(|error| error.0.ln()));
            let spread: f64 = errors.iter().map(|error| (error.0.ln() - centre).powi(2)).sum();
            let slope = |values: &mut dyn Iterator<Item = f64>| {
                errors.iter().zip(values).map(|(error, y)| (error.0.ln() - centre) * y.ln()).sum::<f64>()
                    / spread
            };
            let half_width = quantile(sizes.len() * (runs - 1))?
                * (mean(sizes.iter().map(|size| summarise(&size.2).1)) / spread).sqrt();
            let theory = errors
                .iter()
                .zip(&bounds)
                .map(|(error, bound)| (error.0, errors[0].1 * bound / bounds[0]))
                .collect();
            (
                "slope",
                slope(&mut bounds.iter().copied()),
                slope(&mut errors.iter().map(|error| error.1)),
                half_width,
                theory,
            )
        };

        let (passed, outcome) = match case.claim {
            _ if !measured.is_finite() || !half_width.is_finite() => (false, "FAILED: not a number"),
            _ if case.tolerance().powi(2) > SOLVER_SHARE * last => (false, "FAILED: solver error too near"),
            Claim::Rate if measured - half_width > promised => (false, "FAILED: too slow"),
            Claim::Rate if half_width > MOST_HALF_WIDTH => (false, "FAILED: too noisy to tell"),
            Claim::Rate if last > case.level => (false, "FAILED: error too large"),
            Claim::Plateau if (measured - 1.0).abs() > half_width + PLATEAU_MARGIN => {
                (false, "FAILED: off the plateau")
            }
            // By a wide margin, which no quirk of a control's design could explain.
            Claim::Control(_) if measured - half_width <= 0.5 * promised => (false, "FAILED: not caught"),
            Claim::Control(_) => (true, "caught"),
            _ => (true, "passed"),
        };
        let estimate = found.lag.map_or("mean".to_owned(), |lag| format!("lag {lag}"));
        let interval = [measured - half_width, measured + half_width];
        Ok(Self {
            case: case.name.clone(),
            estimate,
            quantity,
            promised,
            measured,
            interval,
            outcome,
            passed,
            errors,
            theory,
        })
    }
}

impl std::fmt::Display for RateVerdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { case, estimate, quantity, promised, measured, interval: [low, high], outcome, .. } = self;
        write!(
            f,
            "| {case} | {estimate} | {quantity} {promised:.2} | {measured:.2} ({low:.2} to {high:.2}) | {outcome} |"
        )
    }
}

/// One case's errors beside the theory.
pub fn chart(verdicts: &[RateVerdict]) -> Figure {
    let chart = Chart::new(&verdicts[0].case, "samples, nr", "squared relative L² error").log_x().log_y();
    let chart =
        verdicts.iter().fold(chart, |chart, verdict| chart.line(&verdict.estimate, verdict.errors.clone()));
    verdicts
        .iter()
        .enumerate()
        .fold(chart, |chart, (i, verdict)| {
            chart.guide(if i == 0 { "theory" } else { "" }, verdict.theory.clone())
        })
        .figure()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_rates_uncaught_controls_and_missed_plateaus_fail() {
        let cases = super::super::cases::all("sobolev").unwrap();
        let passes = |name: &str, level: f64, power: f64| {
            let size = |n: f64| {
                (n, 10.0, [0.97, 1.0, 1.03].map(|noise| level * noise * (n / 10.0).powf(power)).into())
            };
            let errors =
                Errors { lag: None, sizes: [10.0, 100.0, 1000.0].map(size).into(), single_field: 10.0 };
            RateVerdict::new(cases.iter().find(|case| case.name.contains(name)).unwrap(), &errors)
                .unwrap()
                .passed
        };
        assert!(!passes("C_beta, beta = 4", 30.0, -0.8));
        let noisy = |n: f64| (n, 10.0, [0.3, 1.0, 1.7].map(|noise| noise * (n / 10.0).powf(-0.8)).into());
        let noisy = Errors { lag: None, sizes: [10.0, 100.0, 1000.0].map(noisy).into(), single_field: 10.0 };
        assert_eq!(RateVerdict::new(&cases[1], &noisy).unwrap().outcome, "FAILED: too noisy to tell");
        assert!(passes("C_beta, beta = 4", 1.0, -0.8) && !passes("C_beta, beta = 4", 1.0, -0.7));
        assert!(passes("fixed penalty", 1.0, -0.3) && !passes("fixed penalty", 1.0, -0.8));
        assert_eq!([0.6, 1.0, 1.6].map(|level| passes("dense", level, 0.0)), [false, true, false]);
    }
}
