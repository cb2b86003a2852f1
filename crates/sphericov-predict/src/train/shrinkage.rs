//! A covariance matrix from incomplete, noisy rows by expectation-maximisation, shrunk towards a given one.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_gp::internal::inverse;
use sphericov::Result;
use sphericov::internal::Monitor;

/// Steps from the given matrix, and from the solution for a similar weight.
const STEPS: [usize; 2] = [5, 3];
/// The given matrix counts as this many times the rows, tried from the most down for as long as that helps.
const WEIGHTS: [f64; 6] = [4.0, 1.5, 0.5, 0.15, 0.05, 0.015];
/// Rows follow Student's law with these degrees of freedom, so that a few violent episodes do not decide the result.
const FREEDOM: f64 = 4.0;

/// A value, and the variance of its error.
type NoisyValue = (f64, f64);

/// Samples of some entries of a vector. A missing one has an infinite error, and the hidden ones are apart.
pub(super) struct PartialVector {
    samples: Vec<NoisyValue>,
    hidden: Vec<(usize, NoisyValue)>,
}

impl PartialVector {
    pub fn unknown(size: usize) -> Self {
        Self { samples: vec![(0.0, f64::INFINITY); size], hidden: Vec::new() }
    }

    pub fn set(&mut self, entry: usize, sample: NoisyValue, is_hidden: bool) {
        if is_hidden {
            self.hidden.push((entry, sample));
        } else {
            self.samples[entry] = sample;
        }
    }

    /// The entries u that are not known exactly, the row with their conditional means, and their covariance. For the
    /// precision P and their errors' variances D, those are V·(D⁻¹y_u − P_uo·y_o) and V = (P_uu + D⁻¹)⁻¹.
    fn complete(&self, precision: &Mat<f64>) -> Result<(Vec<usize>, Vec<f64>, Mat<f64>)> {
        let is_exact = |error: f64| error < 1e-12;
        let unknown: Vec<usize> = (0..self.samples.len()).filter(|&i| !is_exact(self.samples[i].1)).collect();
        let mut filled: Vec<f64> =
            self.samples.iter().map(|&(value, error)| if is_exact(error) { value } else { 0.0 }).collect();
        let pull = |&i: &usize| {
            self.samples[i].0 / self.samples[i].1 - dense::dot(precision.col_as_slice(i), &filled)
        };
        let pulls: Vec<f64> = unknown.iter().map(pull).collect();
        let mut own = Mat::from_fn(unknown.len(), unknown.len(), |i, j| precision[(unknown[i], unknown[j])]);
        unknown.iter().enumerate().for_each(|(j, &i)| own[(j, j)] += 1.0 / self.samples[i].1);
        let covariance = inverse(own.as_ref())?;
        unknown
            .iter()
            .enumerate()
            .for_each(|(j, &i)| filled[i] = dense::dot(covariance.col_as_slice(j), &pulls));
        Ok((unknown, filled, covariance))
    }

    /// The squared Mahalanobis distance of the samples, from the completed row x and P·x, and their number.
    fn distance(&self, filled: &[f64], pulled: &[f64]) -> [f64; 2] {
        let seen = self.samples.iter().zip(filled).filter(|(sample, _)| sample.1.is_finite());
        let misfit: f64 =
            seen.clone().map(|(&(value, error), x)| (value - x).powi(2) / error.max(1e-12)).sum();
        [dense::dot(filled, pulled) + misfit, seen.count() as f64]
    }
}

/// Σ ← (Σ_t w_t·x_t·x_tᵀ + V_t + weight·K)/(n + weight), some number of times. The w_t are Student's, scaled to keep the
/// sum of the rows' distances, so that Σ stays a covariance.
fn maximise(
    rows: &[PartialVector],
    smooth: &Mat<f64>,
    weight: f64,
    start: &Mat<f64>,
    steps: usize,
    monitor: &Monitor,
) -> Result<Mat<f64>> {
    const PARTS: usize = 8;
    let size = smooth.nrows();
    let mut covariance = start.clone();
    for _ in 0..steps {
        monitor.pulse()?;
        let precision = inverse(covariance.as_ref())?;
        let part = |rows: &[PartialVector]| {
            let mut sum = Mat::<f64>::zeros(size, size);
            let mut filled = Mat::zeros(size, rows.len());
            for (t, row) in rows.iter().enumerate() {
                let (missing, values, left) = row.complete(&precision)?;
                filled.col_as_slice_mut(t).copy_from_slice(&values);
                for (j, &q) in missing.iter().enumerate() {
                    missing.iter().zip(left.col_as_slice(j)).for_each(|(&p, entry)| sum[(p, q)] += entry);
                }
            }
            let pulled = dense::product(precision.as_ref(), filled.as_ref());
            let (mut weighted, mut distances) = (filled.clone(), [0.0; 2]);
            for (t, row) in rows.iter().enumerate() {
                let [distance, count] = row.distance(filled.col_as_slice(t), pulled.col_as_slice(t));
                let own = (FREEDOM + count) / (FREEDOM + distance);
                weighted.col_as_slice_mut(t).iter_mut().for_each(|x| *x *= own);
                dense::add_scaled(&mut distances, distance, &[1.0, own]);
            }
            Ok((sum, dense::product(weighted.as_ref(), filled.transpose()), distances))
        };
        let parts = rows.par_chunks(rows.len().div_ceil(PARTS)).map(part).collect::<Result<Vec<_>>>()?;
        let [plain, weighted] =
            [0, 1].map(|i| parts.iter().map(|part| part.2[i]).sum::<f64>() + f64::MIN_POSITIVE);
        let sum =
            parts.into_iter().fold(smooth * weight, |sum, part| sum + part.0 + part.1 * (plain / weighted));
        covariance = sum / (rows.len() as f64 + weight);
    }
    Ok(covariance)
}

/// The log score of the hidden values among some entries, under Student's law and up to a constant.
fn score(rows: &[PartialVector], covariance: &Mat<f64>, entries: &Range<usize>) -> Result<f64> {
    let precision = inverse(covariance.as_ref())?;
    let of_row = |row: &PartialVector| {
        let hidden: Vec<_> = row.hidden.iter().filter(|own| entries.contains(&own.0)).collect();
        if hidden.is_empty() {
            return Ok(0.0);
        }
        let (unknown, filled, left) = row.complete(&precision)?;
        let of_value = |&(i, (value, error)): &(usize, NoisyValue)| {
            // A station with two sensors may be both hidden and known.
            let variance = error + unknown.binary_search(&i).map(|j| left[(j, j)]).ok()?;
            let square = (filled[i] - value).powi(2) / variance;
            Some(variance.ln() + (FREEDOM + 1.0) * (square / (FREEDOM - 2.0)).ln_1p())
        };
        Ok(hidden.into_iter().filter_map(of_value).sum())
    };
    Ok(rows.par_iter().map(of_row).collect::<Result<Vec<f64>>>()?.iter().sum())
}

/// The covariance without the hidden values and with them, each shrunk towards its prior by the weight that best
/// predicts the hidden ones among some entries. Nothing if the prior alone does that.
pub(super) fn shrunk(
    mut rows: Vec<PartialVector>,
    priors: [&Mat<f64>; 2],
    entries: Range<usize>,
    monitor: &Monitor,
) -> Result<Option<[Mat<f64>; 2]>> {
    let mut best = (score(&rows, priors[0], &entries)?, None, priors[0].clone());
    for weight in WEIGHTS.map(|times| times * rows.len() as f64) {
        let steps = STEPS[usize::from(best.1.is_some())];
        let covariance = maximise(&rows, priors[0], weight, &best.2, steps, monitor)?;
        let found = score(&rows, &covariance, &entries)?;
        if found >= best.0 {
            break;
        }
        best = (found, Some(weight), covariance);
    }
    let (_, Some(weight), partial) = best else { return Ok(None) };
    for PartialVector { samples, hidden } in &mut rows {
        hidden.drain(..).for_each(|(entry, sample)| samples[entry] = sample);
    }
    let whole = maximise(&rows, priors[1], weight, &partial, STEPS[1], monitor)?;
    Ok(Some([partial, whole]))
}

#[test]
fn a_row_is_completed_as_kriging_would() {
    let covariance = Mat::from_fn(3, 3, |i, j| 0.6f64.powi(i.abs_diff(j) as i32));
    let mut row = PartialVector::unknown(3);
    row.set(0, (1.0, 0.0), false);
    row.set(2, (-2.0, 0.5), false);
    let (unknown, filled, left) = row.complete(&inverse(covariance.as_ref()).unwrap()).unwrap();
    let system = faer::mat![[1.0, 0.36], [0.36, 1.5]];
    let weights = dense::solve_shifted(system.as_ref(), |_| 0.0, &[0.6, 0.6]).unwrap();
    assert_eq!(unknown, [1, 2]);
    assert!((filled[1] - weights[0] + 2.0 * weights[1]).abs() < 1e-12);
    assert!((left[(0, 0)] - 1.0 + 0.6 * (weights[0] + weights[1])).abs() < 1e-12);
}
