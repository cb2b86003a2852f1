//! Processes that the data could as well have given, for intervals.
//!
//! Each is one Newton step from the fit, on resampled fields and with the priors' centres drawn from the priors. The
//! first gives the sampling variation, and the second what smoothing may have taken off.

use faer::Mat;
use rand::Rng;
use rand_distr::{Distribution, StandardNormal};
use rkhs_solve::dense;

use super::curvature::Curvature;
use super::driver::Driver;
use super::likelihood::Likelihood;
use super::mean::MeanFit;
use super::modes::entrywise;
use super::state::{FitState, Prior};
use super::whiten::WhitenedRegression;
use crate::algebra::{power, times};
use crate::model::local::{MEAN, SIZE};
use crate::{Data, Process, ProcessParams, Result};

/// The mean is drawn under a prior with this many times the variance. A prior that the data themselves have chosen
/// is too sure of itself (Szabó, van der Vaart and van Zanten 2015).
const LOOSER: f64 = 10.0;

/// A fit at lag 0, with what each field adds to its gradients.
pub struct Resampler<'a> {
    driver: &'a Driver<'a>,
    process: Process,
    state: FitState,
    likelihood: Likelihood<'a>,
    priors: Vec<Prior>,
    curvature: Curvature,
    /// A column for each block or field, with the positions of their fields.
    of_local: (Mat<f64>, Vec<usize>),
    of_mean: (Mat<f64>, Vec<usize>),
    /// The mean under a looser prior.
    mean: Option<MeanFit>,
    /// The root of the share of the record that the rounds saw. The mean and the modes have learned from all of it.
    narrowing: f64,
    /// Of each function that has yet to be smoothed.
    smooth_shares: Vec<Vec<f64>>,
}

/// The change of a gradient when each field counts so many times.
fn change((slopes, fields): &(Mat<f64>, Vec<usize>), counts: &[f64]) -> Vec<f64> {
    let mean = fields.iter().map(|&field| counts[field]).sum::<f64>() / fields.len() as f64;
    let weights: Vec<f64> = fields.iter().map(|&field| counts[field] - mean).collect();
    times(slopes.as_ref(), dense::column(&weights)).col_as_slice(0).to_vec()
}

impl Resampler<'_> {
    /// Fits some data, and hands the result to `work`.
    pub fn with<T>(params: &ProcessParams, data: &Data, work: impl FnOnce(&Resampler) -> T) -> Result<T> {
        let driver = &Driver::new(params, data, None)?;
        let run = driver.at_lag_zero()?;
        let (fit, state) = (driver.fit(&run), run.state);
        let blocks: Vec<_> = driver.blocks().into_iter().filter(|block| block.is_one_field).collect();
        let likelihood = Likelihood::new(&driver.training, &blocks, &state, driver.varying(), 1.0);
        let slopes = likelihood.at(&state)?.1;
        let priors = likelihood.priors(&state, &slopes).0;
        // No search corrects this step, so it does not rely on the information between the weights.
        let curvature = likelihood.curvature(
            &slopes,
            &Vec::from_iter(priors.iter().map(|prior| prior.sd.powi(-2))),
            0,
        )?;
        let regression = WhitenedRegression::for_mean(&driver.training, &state, driver.basis.len())?;
        let fields = &regression.fields;
        let mut of_mean = Mat::zeros(driver.basis.len(), fields.len());
        for (t, (_, rows)) in fields.iter().enumerate() {
            of_mean.col_as_slice_mut(t).copy_from_slice(&regression.slope(rows.clone()));
        }
        let (slope, old) = (regression.slope(0..regression.values.len()), state.weights.col_as_slice(MEAN));
        let loosened = |mean: &MeanFit| mean.loosened(LOOSER, &regression.gram(), &slope, old);
        Ok(work(&Resampler {
            mean: state.mean.as_ref().map(loosened).transpose()?,
            driver,
            narrowing: (fields.len() as f64 / data.fields.len() as f64).sqrt(),
            smooth_shares: (0..state.weights.ncols())
                .map(|k| {
                    if k < SIZE {
                        Vec::new()
                    } else {
                        driver.basis.smooth_shares(state.weights.col_as_slice(k))
                    }
                })
                .collect(),
            process: fit.process,
            state,
            likelihood,
            priors,
            curvature,
            of_local: (slopes, blocks.iter().map(|block| block.field).collect()),
            of_mean: (of_mean, fields.iter().map(|field| field.0).collect()),
        }))
    }

    /// The fit itself.
    pub fn centre(&self) -> Process {
        self.process_of(self.state.clone())
    }

    /// A process for a resample in which each field of the data counts so many times.
    pub fn draw(&self, counts: &[f64], rng: &mut impl Rng) -> Result<Process> {
        let mut normal = || -> f64 { StandardNormal.sample(rng) };
        let mut state = self.state.clone();

        let mut slope = change(&self.of_local, counts);
        let first_weight = self.likelihood.scalars.len();
        slope
            .iter_mut()
            .zip(&self.priors)
            .skip(first_weight)
            .for_each(|(x, prior)| *x += normal() / prior.sd);
        let mut theta = self.likelihood.read(&state);
        dense::add_scaled(&mut theta, -1.0, &self.curvature.solve(&slope));
        self.likelihood.write(&theta, &mut state.law, &mut state.weights);
        // Fields trade variance with each other, which is linear in the variances and not in their logs.
        for (rung, old) in state.law.local.rungs.iter_mut().zip(&self.state.law.local.rungs) {
            rung.log_sd = old.log_sd + 0.5 * (1.0 + 2.0 * (rung.log_sd - old.log_sd)).max(1e-4).ln();
        }

        if let Some(mean) = &self.mean {
            state.weights.col_as_slice_mut(MEAN).copy_from_slice(&mean.weights);
            self.driver.basis.smooth(&mut state.weights, MEAN..MEAN + 1);
            let mut slope = change(&self.of_mean, counts);
            slope.iter_mut().zip(&mean.variances).for_each(|(x, variance)| *x += normal() / variance.sqrt());
            let white = times(mean.root.transpose(), dense::column(&slope));
            dense::add_product(
                state.weights.subcols_mut(MEAN, 1),
                self.narrowing,
                mean.root.as_ref(),
                white.as_ref(),
            );
        }

        if let Some(modes) = &self.state.modes {
            let errors =
                entrywise(&modes.doubt, |m, k| self.narrowing * modes.doubt[(m, k)].sqrt() * normal());
            let drawn = state.mode_weights() + times(modes.axes.as_ref(), errors.as_ref());
            // The true covariance of the scores stands to the estimate, which is I, as the estimate does to a resample.
            let count = drawn.ncols();
            let total = 1.0 + modes.moments.iter().map(|(field, _)| counts[*field]).sum::<f64>();
            let add = |sum: Mat<f64>, (field, moment): &(usize, Mat<f64>)| sum + moment * counts[*field];
            let resampled = modes.moments.iter().fold(Mat::identity(count, count), add) / total;
            state.set_modes(&times(
                drawn.as_ref(),
                power(resampled.as_ref(), -0.5 * self.narrowing)?.as_ref(),
            ));
        }
        Ok(self.process_of(state))
    }

    fn process_of(&self, state: FitState) -> Process {
        let weights = entrywise(&state.weights, |m, k| {
            state.weights[(m, k)] * self.smooth_shares[k].get(m).unwrap_or(&1.0)
        });
        Process {
            splines: self.driver.basis.features.combine(weights.as_ref()),
            anomalies: state.law,
            ..self.process.clone()
        }
    }
}
