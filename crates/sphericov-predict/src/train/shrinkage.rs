//! A covariance matrix from incomplete, noisy rows by expectation-maximisation, shrunk towards a given one.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_gp::internal::{Cholesky, inverse};
use sphericov::Result;
use sphericov::internal::Monitor;

/// The given matrix counts as this many times the rows, tried from the most down for as long as that helps. Each has its
/// steps, from the solution for the one before. The more it counts, the sooner they settle.
const WEIGHTS: [(f64, usize); 6] = [(4.0, 2), (1.5, 2), (0.5, 3), (0.15, 3), (0.05, 3), (0.015, 3)];
/// The steps once the hidden values are put back.
const LAST_STEPS: usize = 3;
/// Rows follow Student's law with these degrees of freedom, so that a few violent episodes do not decide the result.
const FREEDOM: f64 = 4.0;

/// The rows whose conditional covariances are summed. These depend only on where the gaps are, so some stand for all.
const FOR_COVARIANCES: f64 = 1000.0;
/// The rows that are multiplied by the precision at once.
const CHUNK: usize = 96;

/// A value, and the variance of its error.
type NoisyValue = (f64, f64);

/// Samples of some entries of a vector. A missing one has an infinite error, and the hidden ones are apart.
pub(super) struct PartialVector {
    samples: Vec<NoisyValue>,
    hidden: Vec<(usize, NoisyValue)>,
}

/// What the samples of a row say of the entries u that are not known exactly. For the precision P and their errors'
/// variances D, those have the covariance V = (P_uu + D⁻¹)⁻¹ and the means V·(D⁻¹y_u − P_uo·y_o).
struct Completion {
    unknown: Vec<usize>,
    means: Vec<f64>,
    /// Of V⁻¹.
    factor: Cholesky,
    /// The squared Mahalanobis distance of the samples, and their number.
    distance: f64,
    count: usize,
}

impl Completion {
    /// An entry of the diagonal of V.
    fn variance(&self, index: usize) -> f64 {
        let white = self.factor.solve((0..self.unknown.len()).map(|j| f64::from(j == index)).collect());
        dense::dot(&white, &white)
    }
}

fn is_exact(error: f64) -> bool {
    error < 1e-12
}

/// The values y_o that are known exactly, with zeros for the others and a column for each row, and P times them.
fn known(rows: &[PartialVector], precision: &Mat<f64>) -> [Mat<f64>; 2] {
    let value = |(value, error): NoisyValue| if is_exact(error) { value } else { 0.0 };
    let values = Mat::from_fn(precision.nrows(), rows.len(), |i, t| value(rows[t].samples[i]));
    let pulled = dense::product(precision.as_ref(), values.as_ref());
    [values, pulled]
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

    /// From its columns of what is [`known`].
    fn complete(&self, precision: &Mat<f64>, [values, pulled]: [&[f64]; 2]) -> Result<Completion> {
        let unknown: Vec<usize> = (0..self.samples.len()).filter(|&i| !is_exact(self.samples[i].1)).collect();
        let weights = Vec::from_iter(unknown.iter().map(|&i| 1.0 / self.samples[i].1));
        let (mut distance, mut pulls) = (dense::dot(values, pulled), Vec::with_capacity(unknown.len()));
        for (&i, weight) in unknown.iter().zip(&weights) {
            pulls.push(weight * self.samples[i].0 - pulled[i]);
            distance += weight * self.samples[i].0.powi(2);
        }
        let columns = Vec::from_iter(unknown.iter().map(|&j| precision.col_as_slice(j)));
        let (unknown_at, weights_at) = (&unknown[..], &weights[..]);
        let entry =
            move |i: usize, j: usize| columns[j][unknown_at[i]] + if i == j { weights_at[j] } else { 0.0 };
        let factor = Cholesky::of_entries(unknown.len(), entry)?;
        let white = factor.solve(pulls);
        Ok(Completion {
            distance: (distance - dense::dot(&white, &white)).max(0.0),
            count: self.samples.len() - weights.iter().filter(|&&weight| weight == 0.0).count(),
            means: factor.solve_transposed(white),
            unknown,
            factor,
        })
    }
}

/// Sums over some rows, of which only the lower triangles are used.
struct RowSums {
    /// Σ w·x·xᵀ for the completed rows x, and the sums of their distances without and with the weights w.
    products: Mat<f64>,
    distances: [f64; 2],
    /// Σ V over so many of the rows.
    covariances: Mat<f64>,
    count: f64,
}

impl RowSums {
    fn new(rows: &[PartialVector], precision: &Mat<f64>, is_summed: impl Fn(usize) -> bool) -> Result<Self> {
        let zeros = || Mat::zeros(precision.nrows(), precision.nrows());
        let mut sums = Self { products: zeros(), distances: [0.0; 2], covariances: zeros(), count: 0.0 };
        for (chunk, rows) in rows.chunks(CHUNK).enumerate() {
            let [mut filled, pulled] = known(rows, precision);
            for (t, row) in rows.iter().enumerate() {
                let filled = filled.col_as_slice_mut(t);
                let Completion { unknown, means, factor, distance, count } =
                    row.complete(precision, [filled, pulled.col_as_slice(t)])?;
                if is_summed(chunk * CHUNK + t) {
                    factor.for_inverse(|i, j, entry| sums.covariances[(unknown[i], unknown[j])] += entry);
                    sums.count += 1.0;
                }
                let weight = (FREEDOM + count as f64) / (FREEDOM + distance);
                unknown.into_iter().zip(means).for_each(|(i, mean)| filled[i] = mean);
                filled.iter_mut().for_each(|x| *x *= weight.sqrt());
                dense::add_scaled(&mut sums.distances, distance, &[1.0, weight]);
            }
            dense::add_lower_product(sums.products.as_mut(), filled.as_ref(), filled.transpose());
        }
        Ok(sums)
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
    /// Multiples of this spread evenly over any stretch of rows, and no cycle lines up with them.
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let (length, all, mut covariance) = (rows.len().div_ceil(PARTS), rows.len() as f64, start.clone());
    for step in 0..steps {
        monitor.pulse()?;
        let precision = inverse(covariance.as_ref())?;
        let part = |(part, own): (usize, &[PartialVector])| {
            let turn = |t: usize| GOLDEN * (step * rows.len() + part * length + t) as f64;
            RowSums::new(own, &precision, |t| turn(t).fract() < FOR_COVARIANCES / all)
        };
        let parts = rows.par_chunks(length).enumerate().map(part).collect::<Result<Vec<_>>>()?;
        let [plain, weighted] =
            [0, 1].map(|i| parts.iter().map(|part| part.distances[i]).sum::<f64>() + f64::MIN_POSITIVE);
        let scale = all / parts.iter().map(|part| part.count).sum::<f64>();
        let add = |sum: Mat<f64>, part: RowSums| {
            sum + part.covariances * scale + part.products * (plain / weighted)
        };
        covariance = parts.into_iter().fold(smooth * weight, add) / (all + weight);
        dense::mirror_lower(covariance.as_mut());
    }
    Ok(covariance)
}

/// The log score of the hidden values among some entries, under Student's law and up to a constant.
fn score(rows: &[PartialVector], covariance: &Mat<f64>, entries: &Range<usize>) -> Result<f64> {
    let precision = inverse(covariance.as_ref())?;
    let of_row = |row: &PartialVector, known: [&[f64]; 2]| {
        let hidden: Vec<_> = row.hidden.iter().filter(|own| entries.contains(&own.0)).collect();
        if hidden.is_empty() {
            return Ok(0.0);
        }
        let found = row.complete(&precision, known)?;
        let of_value = |&(i, (value, error)): &(usize, NoisyValue)| {
            // A station with two sensors may be both hidden and known.
            let j = found.unknown.binary_search(&i).ok()?;
            let variance = error + found.variance(j);
            let square = (found.means[j] - value).powi(2) / variance;
            Some(variance.ln() + (FREEDOM + 1.0) * (square / (FREEDOM - 2.0)).ln_1p())
        };
        Ok(hidden.into_iter().filter_map(of_value).sum())
    };
    let of_chunk = |rows: &[PartialVector]| -> Result<f64> {
        let known = known(rows, &precision);
        rows.iter()
            .enumerate()
            .map(|(t, row)| of_row(row, known.each_ref().map(|all| all.col_as_slice(t))))
            .sum()
    };
    Ok(rows.par_chunks(CHUNK).map(of_chunk).collect::<Result<Vec<f64>>>()?.iter().sum())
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
    for (weight, steps) in WEIGHTS.map(|(times, steps)| (times * rows.len() as f64, steps)) {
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
    let whole = maximise(&rows, priors[1], weight, &partial, LAST_STEPS, monitor)?;
    Ok(Some([partial, whole]))
}

#[test]
fn a_row_is_completed_as_kriging_would() {
    let covariance = Mat::from_fn(3, 3, |i, j| 0.6f64.powi(i.abs_diff(j) as i32));
    let mut row = PartialVector::unknown(3);
    row.set(0, (1.0, 0.0), false);
    row.set(2, (-2.0, 0.5), false);
    let precision = inverse(covariance.as_ref()).unwrap();
    let known = known(std::slice::from_ref(&row), &precision);
    let found = row.complete(&precision, known.each_ref().map(|all| all.col_as_slice(0))).unwrap();
    let system = faer::mat![[1.0, 0.36], [0.36, 1.5]];
    let [weights, pulled] =
        [[0.6, 0.6], [1.0, -2.0]].map(|own| dense::solve_shifted(system.as_ref(), |_| 0.0, &own).unwrap());
    assert_eq!((&found.unknown[..], found.count), (&[1, 2][..], 2));
    assert!((found.means[0] - weights[0] + 2.0 * weights[1]).abs() < 1e-12);
    assert!((found.variance(0) - 1.0 + 0.6 * (weights[0] + weights[1])).abs() < 1e-12);
    assert!((found.distance - pulled[0] + 2.0 * pulled[1]).abs() < 1e-12);
}
