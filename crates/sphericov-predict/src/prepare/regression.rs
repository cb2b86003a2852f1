//! The part of the mean that is linear in covariates and in time.

use faer::Mat;
use rkhs_solve::dense;
use sphericov::{Detail, Error, Result, Samples};

use super::contrasts::{self, Contrast};

/// A covariate of which the others leave less than this share of the variance is one of them over again.
const LEAST_OWN_VARIANCE: f64 = 1e-8;
const MOST_CLASSES: usize = 64;

/// Σ_j Σ_k β_jk·(x_j − centre_j)·wave_k(season) + slope·(step − middle).
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Regression {
    pub covariates: Vec<Covariate>,
    /// The slope for each step, and the step at which the trend is zero.
    pub trend: Option<[f64; 2]>,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Covariate {
    pub name: String,
    /// If the covariate is of classes, the one for which this is 1. It is 0 for the rest.
    #[cfg_attr(feature = "serde", serde(default))]
    pub class: Option<f64>,
    pub centre: f64,
    /// One for each wave.
    pub slopes: Vec<f64>,
}

impl Covariate {
    fn number(&self, given: f64) -> f64 {
        self.class.map_or(given, |class| f64::from(given == class))
    }
}

/// The classes among some numbers, but for the commonest, from which the others' levels are counted.
fn classes(name: &str, numbers: &[f64]) -> Result<Vec<Option<f64>>> {
    let mut sorted = numbers.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
    if runs.len() > MOST_CLASSES {
        return Err(fault(name, "has over 64 classes; merge some, or leave it out"));
    }
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    Ok(runs[1..].iter().map(|run| Some(run[0])).collect())
}

/// 1, cos 2πs, sin 2πs, cos 4πs, … at a time of year s. Without one, all but the first are zero.
fn wave(term: usize, season: Option<f64>) -> f64 {
    let (sin, cos) = season
        .map_or((0.0, 0.0), |season| (std::f64::consts::TAU * term.div_ceil(2) as f64 * season).sin_cos());
    if term == 0 {
        1.0
    } else if term % 2 == 1 {
        cos
    } else {
        sin
    }
}

fn fault(name: &str, cause: &'static str) -> Error {
    Error::Covariate { name: name.to_owned(), cause }
}

impl Regression {
    /// Least squares on two kinds of contrast, each weighted by its own residual variance. A plain regression would
    /// credit a covariate with whatever else varies over the region as it does.
    pub fn fit(
        samples: &Samples,
        values: &[f64],
        harmonics: usize,
        trend: bool,
        of_classes: &[String],
    ) -> Result<Self> {
        let mut regression = Self::default();
        let mut standardised: Vec<(&[f64], f64)> = Vec::new();
        let terms = 2 * harmonics + 1;
        for detail in samples.details() {
            if let (Detail::Covariate(name), Some(numbers)) = (detail, samples.detail(detail)) {
                if numbers.iter().all(|&x| x == numbers[0]) {
                    return Err(fault(
                        name,
                        "is the same for every sample, so it can explain nothing; leave it out",
                    ));
                }
                for class in if of_classes.contains(name) { classes(name, numbers)? } else { vec![None] } {
                    let own = Covariate { name: name.clone(), class, centre: 0.0, slopes: Vec::new() };
                    let mean = |term: &dyn Fn(f64) -> f64| {
                        numbers.iter().map(|&x| term(own.number(x))).sum::<f64>() / numbers.len() as f64
                    };
                    let centre = mean(&|x| x);
                    standardised.push((numbers, mean(&|x| (x - centre).powi(2)).sqrt()));
                    regression.covariates.push(Covariate { centre, ..own });
                }
            }
        }
        if standardised.is_empty() && !trend {
            return Ok(regression);
        }
        let covariate = |j: usize, row: usize| {
            (regression.covariates[j].number(standardised[j].0[row]) - regression.covariates[j].centre)
                / standardised[j].1
        };
        regression.check_collinearity(values.len(), covariate)?;

        let fields: Vec<_> = samples.fields().collect();
        let ends = [0, fields.len() - 1].map(|i| fields[i].key() as f64);
        let middle = ends[0].midpoint(ends[1]);
        let span = (ends[1] - ends[0]).max(1.0);
        // The columns: each covariate times each wave, the trend, and the waves alone, which are only allowed for.
        let slopes = standardised.len() * terms;
        let column = |k: usize, row: usize| {
            let field = &fields[fields.partition_point(|field| field.rows().end <= row)];
            match k.checked_sub(slopes) {
                None => covariate(k / terms, row) * wave(k % terms, field.season()),
                Some(0) => f64::from(trend) * (field.key() as f64 - middle) / span,
                Some(term) => wave(term, field.season()),
            }
        };
        let kinds = [contrasts::within_fields(samples), contrasts::across_fields(samples)];
        let found = least_squares(&kinds, slopes + terms, column, values)?;
        for (j, covariate) in regression.covariates.iter_mut().enumerate() {
            covariate.slopes =
                found[j * terms..][..terms].iter().map(|slope| slope / standardised[j].1).collect();
        }
        regression.trend = trend.then(|| [found[slopes] / span, middle]);
        Ok(regression)
    }

    fn check_collinearity(&self, count: usize, covariate: impl Fn(usize, usize) -> f64) -> Result<()> {
        let size = self.covariates.len();
        let correlation = Mat::from_fn(size, size, |j, k| {
            (0..count).map(|row| covariate(j, row) * covariate(k, row)).sum::<f64>() / count as f64
        });
        // The last pivot of each leading block is the share of that covariate which those before it leave.
        let is_own = |j: usize| {
            dense::cholesky(correlation.submatrix(0, 0, j + 1, j + 1))
                .is_ok_and(|lower| lower[(j, j)].powi(2) > LEAST_OWN_VARIANCE)
        };
        match (0..size).find(|&j| !is_own(j)) {
            Some(j) => Err(fault(
                &self.covariates[j].name,
                "is collinear with the covariates before it; leave it out",
            )),
            None => Ok(()),
        }
    }

    /// Adds `sign` times the regression to the values of one field. `detail` gives its covariates.
    pub fn add<'a>(
        &self,
        values: &mut [f64],
        sign: f64,
        key: i64,
        season: Option<f64>,
        detail: impl Fn(&Detail) -> Option<&'a [f64]>,
    ) -> Result<()> {
        for own @ Covariate { name, centre, slopes, .. } in &self.covariates {
            let numbers = detail(&Detail::Covariate(name.clone()))
                .ok_or_else(|| fault(name, "is part of the model, but missing here"))?;
            let slope: f64 = slopes.iter().enumerate().map(|(term, slope)| slope * wave(term, season)).sum();
            values
                .iter_mut()
                .zip(numbers)
                .for_each(|(value, &x)| *value += sign * slope * (own.number(x) - centre));
        }
        if let Some([slope, middle]) = self.trend {
            values.iter_mut().for_each(|value| *value += sign * slope * (key as f64 - middle));
        }
        Ok(())
    }
}

fn least_squares(
    kinds: &[Vec<Contrast>],
    size: usize,
    column: impl Fn(usize, usize) -> f64,
    values: &[f64],
) -> Result<Vec<f64>> {
    // The Gram matrix of each kind's columns, with its values as the last.
    let gram = |contrasts: &Vec<Contrast>| {
        let design = Mat::from_fn(contrasts.len(), size + 1, |i, k| {
            contrasts[i].of(|row| if k < size { column(k, row) } else { values[row] })
        });
        (dense::weighted_gram(design.as_ref(), &vec![1.0; contrasts.len()]), contrasts.len() as f64)
    };
    let grams: Vec<(Mat<f64>, f64)> = kinds.iter().map(gram).collect();
    let mut found = vec![0.0; size];
    // Feasible generalised least squares, which settles in a few rounds.
    for _ in 0..4 {
        let residual = Mat::from_fn(size + 1, 1, |k, _| found.get(k).map_or(1.0, |x| -x));
        let mut total = Mat::<f64>::zeros(size + 1, size + 1);
        for (gram, count) in &grams {
            let energy = (residual.transpose() * gram * &residual)[(0, 0)];
            total += gram * (count / energy.max(1e-12 * gram[(size, size)]).max(1e-290));
        }
        // A column that no contrast sees keeps a coefficient of zero.
        let ridge = 1e-10 * total.get(..size, ..size).norm_max() + 1e-290;
        found =
            dense::solve_shifted(total.get(..size, ..size), |_| ridge, &total.col_as_slice(size)[..size])?;
    }
    Ok(found)
}
