//! The autoregression of the modes' scores, by EM on windows of consecutive steps.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;

use super::blocks::{Sampling, VecchiaBlock};
use super::whiten::{envelopes, residuals, whitener};
use crate::Result;
use crate::algebra::{inverse, power, times, try_sum};
use crate::model::anomalies::Anomalies;
use crate::model::local::FIRST_MODE;
use crate::model::scores::{LARGEST_ROOT, Scores};

/// Where the prior variances of the coefficients start, off the diagonal and on it.
const VARIANCES: [f64; 2] = [0.01, 0.3];

/// Scores that decay alike, to start from.
pub(super) fn start(modes: usize, order: usize) -> Scores {
    Scores::new(Mat::from_fn(modes, order * modes, |i, j| {
        f64::from(i == j % modes) * 0.6f64.powi(1 + (j / modes) as i32)
    }))
}

/// For each window, the Gram matrix of its whitened modes, latest step first, with its whitened residuals last.
/// `at_places` has the functions at the places of the windows.
pub(super) fn evidence(law: &Anomalies, sampling: &Sampling, at_places: &Mat<f64>) -> Result<Vec<Mat<f64>>> {
    let (count, local) = (law.scores.modes(), law.local_part());
    let size = count * (law.scores.order() + 1);
    let of_window = |blocks: &[VecchiaBlock]| {
        let mut gram = Mat::zeros(size + 1, size + 1);
        for block in blocks {
            let functions = block.gather(at_places, at_places.nrows());
            let mut design = Mat::zeros(size + 1, block.places.len());
            for (i, (envelope, residual)) in
                envelopes(&functions).into_iter().zip(residuals(block, &functions)).enumerate()
            {
                let own = design.col_as_slice_mut(i);
                let first = count * (-block.times[i].floor()) as usize;
                dense::add_scaled(
                    &mut own[first..first + count],
                    envelope,
                    &functions.col_as_slice(i)[FIRST_MODE..],
                );
                own[size] = residual;
            }
            let white =
                times(design.as_ref(), whitener(&local, &sampling.places, block, &functions)?.transpose());
            dense::add_lower_product(gram.as_mut(), white.as_ref(), white.transpose());
        }
        Ok(gram)
    };
    sampling.blocks.par_chunk_by(|a, b| a.field == b.field).map(of_window).collect()
}

/// The sum over the windows of their scores' posterior second moment.
pub(super) fn moment(scores: &Scores, windows: &[Mat<f64>]) -> Result<Mat<f64>> {
    const TOGETHER: usize = 8;
    let prior = inverse(scores.toeplitz(scores.order() + 1).as_ref())?;
    let size = prior.nrows();
    let leaf = |chunk: usize| -> Result<Mat<f64>> {
        let mut sum = Mat::zeros(size, size);
        for window in windows.iter().skip(chunk * TOGETHER).take(TOGETHER) {
            let root = crate::algebra::inverse_root((window.get(..size, ..size) + &prior).as_ref())?;
            let mean = times(
                root.transpose(),
                times(root.as_ref(), window.get(size.., ..size).transpose()).as_ref(),
            );
            dense::add_lower_product(sum.as_mut(), root.transpose(), root.as_ref());
            dense::add_lower_product(sum.as_mut(), mean.as_ref(), mean.transpose());
        }
        Ok(sum)
    };
    let mut sum = try_sum(windows.len().div_ceil(TOGETHER), leaf, |sum, part| *sum += part)?;
    dense::mirror_lower(sum.as_mut());
    Ok(sum)
}

/// The scores of a(t) = coefficients·(a(t − 1), …, a(t − p)) + shock, made stationary and rescaled so that Γ_0 = I.
fn stationary(coefficients: &Mat<f64>, shocks: &Mat<f64>) -> Result<Scores> {
    /// The squarings of the companion matrix, after which the largest root allowed has died away.
    const SQUARINGS: i32 = 12;
    let (count, size) = coefficients.shape();
    let companion = |damping: f64| {
        let top = |i: usize, j: usize| coefficients[(i, j)] * damping.powi(1 + (j / count) as i32);
        Mat::from_fn(size, size, |i, j| if i < count { top(i, j) } else { f64::from(i == j + count) })
    };
    // The largest root is the limit of ‖Aⁿ‖^(1/n). Multiplying lag h by cʰ multiplies every root by c.
    let (mut square, mut log_root) = (companion(1.0), 0.0);
    for squarings in 0..=SQUARINGS {
        let norm = square.norm_max().max(1e-100);
        log_root += norm.ln() / 2f64.powi(squarings);
        square = Mat::from_fn(size, size, |i, j| {
            if square[(i, j)].abs() > 1e-50 * norm { square[(i, j)] / norm } else { 0.0 }
        });
        square = times(square.as_ref(), square.as_ref());
    }
    let companion = companion((LARGEST_ROOT / log_root.exp()).min(1.0));
    // The state's covariance is Σ Aⁿ·Q·Aⁿᵀ, whose number of terms doubles in each step.
    let (mut state, mut square) = (Mat::zeros(size, size), companion.clone());
    state.get_mut(..count, ..count).copy_from(shocks);
    for _ in 0..SQUARINGS {
        if square.norm_max() > 1e-10 {
            state += times(times(square.as_ref(), state.as_ref()).as_ref(), square.transpose());
            square = times(square.as_ref(), square.as_ref());
        }
    }
    let root = power(state.get(..count, ..count), -0.5)?;
    let mut lags = times(root.as_ref(), times(companion.subrows(0, count), state.as_ref()).as_ref());
    for first in (0..size).step_by(count) {
        let own = times(lags.subcols(first, count), root.as_ref());
        lags.subcols_mut(first, count).copy_from(own);
    }
    Ok(Scores::new(lags))
}

/// The steps of EM, with the prior variances that they have come to.
pub(super) struct DynamicsFit {
    pub scores: Scores,
    variances: Vec<f64>,
}

impl DynamicsFit {
    pub fn new(scores: Scores) -> Self {
        Self { variances: VARIANCES.repeat(scores.order()), scores }
    }

    /// So many sweeps over some windows' [`evidence`].
    pub fn improve(
        mut self,
        windows: &[Mat<f64>],
        sweeps: usize,
        pulse: &dyn Fn() -> Result<()>,
    ) -> Result<Scores> {
        for _ in 0..sweeps {
            pulse()?;
            self.step(&moment(&self.scores, windows)?, windows.len() as f64)?;
        }
        Ok(self.scores)
    }

    /// From the [`moment`] of so many windows.
    pub fn step(&mut self, moment: &Mat<f64>, windows: f64) -> Result<()> {
        let (count, order, variances) = (self.scores.modes(), self.scores.order(), &mut self.variances);
        // Coefficients share a prior variance if they are at one lag, and both on the diagonal or both off it.
        let group = |k: usize, j: usize| 2 * (j / count) + usize::from(j % count == k);
        let (now, cross, past) =
            (moment.get(..count, ..count), moment.get(..count, count..), moment.get(count.., count..));
        let explained = times(times(cross, inverse(past)?.as_ref()).as_ref(), cross.transpose());
        // Each score's own ridge regression on the past, and the posterior second moments of its coefficients.
        let regress = |k: usize| {
            let noise = (now[(k, k)] - explained[(k, k)]).max(1e-9 * now[(k, k)]) / windows;
            let mut precision = past / noise;
            (0..order * count).for_each(|j| precision[(j, j)] += 1.0 / variances[group(k, j)]);
            let doubt = inverse(precision.as_ref())?;
            let row = times(doubt.as_ref(), cross.subrows(k, 1).transpose()) / noise;
            Ok((0..order * count).map(|j| (row[(j, 0)], row[(j, 0)].powi(2) + doubt[(j, j)])).collect())
        };
        let rows = (0..count).into_par_iter().map(regress).collect::<Result<Vec<Vec<(f64, f64)>>>>()?;
        let mut sums = vec![(1e-4, 1e-2); variances.len()];
        for (k, j) in (0..count).flat_map(|k| (0..order * count).map(move |j| (k, j))) {
            let (sum, size) = &mut sums[group(k, j)];
            (*sum, *size) = (*sum + rows[k][j].1, *size + 1.0);
        }
        *variances = sums.iter().map(|(sum, size)| sum / size).collect();
        // The shocks are (I, −A) times the scores of a window.
        let coefficients = Mat::from_fn(count, order * count, |k, j| rows[k][j].0);
        let filter = Mat::from_fn(count, moment.nrows(), |k, j| {
            if j < count { f64::from(j == k) } else { -rows[k][j - count].0 }
        });
        self.scores = stationary(
            &coefficients,
            &times(times(filter.as_ref(), moment.as_ref()).as_ref(), filter.transpose()),
        )?;
        Ok(())
    }
}
