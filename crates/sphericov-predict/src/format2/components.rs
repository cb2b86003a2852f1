//! The components, each of which adds its covariance at some pairs of sites.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use rkhs_solve::dense;
use sph_operators::decay;
use sphere_gp::internal::TIME;
use sphere_gp::vectorised;

use super::law::{BROAD_DOUBT, OWN_DOUBT, POSITION};
use super::pairs::ComponentPairs;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "serde"), expect(dead_code))]
pub(crate) enum Component {
    Drift(Drift),
    Field(FieldComponent),
    MeanError(MeanError),
    Modes(ModesComponent),
    Noise(NoiseComponent),
}

fn decay_rate(log_rate: f64) -> f64 {
    log_rate.clamp(-9.0, 9.0).exp()
}

/// Each station's own error: exp(2·log sd + power·(level₁ + level₂) − rate·lag − (distance/fade)²).
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Drift {
    pub log_sd: f64,
    pub log_rate: f64,
    pub power: f64,
    pub fade: f64,
}

impl Drift {
    pub(super) fn add_to(&self, pairs: &ComponentPairs, covariance: &mut [f64]) {
        let size = covariance.len();
        let [across, along, lag, level] =
            [&pairs.across, &pairs.along, &pairs.lag, &pairs.level].map(|all| &all[..size]);
        let (sharpness, rate) = (self.fade.powi(-2), decay_rate(self.log_rate));
        let (log_variance, power) = (2.0 * self.log_sd.clamp(-12.0, 5.0), self.power.clamp(-3.0, 3.0));
        vectorised! {
            for i in 0..size {
                covariance[i] += decay(sharpness * (across[i] + along[i]) + rate * lag[i] - log_variance - power * level[i]);
            }
        }
    }
}

/// exp(2·log sd + power·(level₁ + level₂) − rate·lag)·(1 + a·x + b·x²)·e^(−x), where x = √(2ν)·distance/scale.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FieldComponent {
    /// 1/2, 3/2 or 5/2.
    pub nu: f64,
    pub log_sd: f64,
    pub log_scale: f64,
    pub power: f64,
    /// Nothing for a field that does not change in time.
    pub log_rate: Option<f64>,
    /// Distances along the polar axis count this many times over; nothing if all directions are alike.
    pub log_stretch: Option<f64>,
}

impl FieldComponent {
    pub(super) fn add_to(&self, pairs: &ComponentPairs, covariance: &mut [f64]) {
        let size = covariance.len();
        let [across, along, lag, level] =
            [&pairs.across, &pairs.along, &pairs.lag, &pairs.level].map(|all| &all[..size]);
        let of_across = 2.0 * self.nu / self.log_scale.clamp(-12.0, 5.0).exp().powi(2);
        let of_along = of_across * self.log_stretch.map_or(1.0, |log| (2.0 * log.clamp(-5.0, 5.0)).exp());
        let (log_variance, power) = (2.0 * self.log_sd.clamp(-12.0, 5.0), self.power.clamp(-3.0, 3.0));
        let (rate, a, b) =
            (self.log_rate.map_or(0.0, decay_rate), f64::from(self.nu > 1.0), f64::from(self.nu > 2.0) / 3.0);
        vectorised! {
            for i in 0..size {
                let x = (of_across * across[i] + of_along * along[i]).sqrt();
                covariance[i] += decay(x + rate * lag[i] - log_variance - power * level[i]) * (1.0 + x * (a + b * x));
            }
        }
    }
}

/// The error of the mean: own₁·own₂ and broad₁·broad₂, which the sites carry, times Matérn 3/2 functions.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MeanError {
    /// The chords over which the two parts vary.
    pub fade: f64,
    pub scale: f64,
}

impl MeanError {
    pub(super) fn add_to(&self, pairs: &ComponentPairs, covariance: &mut [f64]) {
        for (doubt, length) in [(OWN_DOUBT, self.fade), (BROAD_DOUBT, self.scale)] {
            let sizes = pairs.table.column(doubt);
            for (j, column) in pairs.columns.clone().enumerate().filter(|&(_, column)| sizes[column] > 0.0) {
                for (i, row) in pairs.rows.clone().enumerate().filter(|&(_, row)| sizes[row] > 0.0) {
                    let pair = j * pairs.rows.len() + i;
                    let x = (3.0 * (pairs.across[pair] + pairs.along[pair])).sqrt() / length;
                    covariance[pair] += sizes[row] * sizes[column] * (1.0 + x) * (-x.min(200.0)).exp();
                }
            }
        }
    }
}

/// A variance of exp(2·log sd + 2·power·level).
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct NoiseComponent {
    pub log_sd: f64,
    pub power: f64,
}

impl NoiseComponent {
    pub(super) fn at(&self, level: f64) -> f64 {
        const LEAST_NOISE: f64 = 1e-6;
        LEAST_NOISE + (2.0 * (self.log_sd + self.power * level).clamp(-12.0, 5.0)).exp()
    }
}

/// f₁ᵀ·f₂·exp(−rate·lag) for the modes' values f or, with a transition A, f₁ᵀ·A^h·f₂ when site 1 is h steps later.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ModesComponent {
    pub log_rate: f64,
    pub transition: Option<Transition>,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Transition(#[cfg_attr(feature = "serde", serde(with = "dense::stored"))] pub Mat<f64>);

impl Transition {
    /// `values`·A^h, or nothing once that is negligible.
    fn advance(&self, values: MatRef<f64>, steps: f64) -> Option<Mat<f64>> {
        /// No singular value exceeds 0.995, whose power is then below 1e-17.
        const LONGEST: f64 = 8000.0;
        let mut left = (steps < LONGEST).then_some(steps as u32)?;
        let mut result = values.to_owned();
        let mut square = self.0.clone();
        while left > 0 {
            if left % 2 == 1 {
                result = dense::product(result.as_ref(), square.as_ref());
            }
            left /= 2;
            if left > 0 {
                square = dense::product(square.as_ref(), square.as_ref());
            }
        }
        Some(result)
    }
}

/// The runs of sites that share a step, each with that step.
fn runs(times: &[f64], sites: Range<usize>) -> Vec<(f64, Range<usize>)> {
    let mut first = sites.start;
    let run = |run: &[f64]| {
        first += run.len();
        (run[0].floor(), first - run.len()..first)
    };
    times[sites].chunk_by(|a, b| a.floor() == b.floor()).map(run).collect()
}

impl ModesComponent {
    pub(super) fn add_to(&self, pairs: &ComponentPairs, covariance: &mut [f64]) {
        let modes = pairs.table.from(POSITION + pairs.table.axes);
        let height = pairs.rows.len();
        let width = pairs.columns.len();
        let Some(transition) = &self.transition else {
            let mut products = vec![0.0; covariance.len()];
            let out = MatMut::from_column_major_slice_mut(&mut products, height, width);
            dense::set_product(
                out,
                1.0,
                modes.get(pairs.rows.clone(), ..),
                modes.get(pairs.columns.clone(), ..).transpose(),
            );
            let rate = decay_rate(self.log_rate);
            return vectorised! {
                for ((entry, product), lag) in covariance.iter_mut().zip(&products).zip(&pairs.lag) {
                    *entry += product * decay(rate * lag);
                }
            };
        };
        let times = pairs.table.column(TIME);
        for (row_step, rows) in runs(times, pairs.rows.clone()) {
            for (column_step, columns) in runs(times, pairs.columns.clone()) {
                let out = MatMut::from_column_major_slice_mut(covariance, height, width);
                let out = out.submatrix_mut(
                    rows.start - pairs.rows.start,
                    columns.start - pairs.columns.start,
                    rows.len(),
                    columns.len(),
                );
                let (out, later, earlier) = if row_step >= column_step {
                    (out, rows.clone(), columns)
                } else {
                    (out.transpose_mut(), columns, rows.clone())
                };
                if let Some(advanced) =
                    transition.advance(modes.get(later, ..), (row_step - column_step).abs())
                {
                    dense::add_product(out, 1.0, advanced.as_ref(), modes.get(earlier, ..).transpose());
                }
            }
        }
    }
}
