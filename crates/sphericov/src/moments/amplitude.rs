//! A smooth standard deviation s(u), which the automatic estimate divides the residuals by.
//!
//! Products of residuals are as noisy as s(u)·s(v) is large, so without this the liveliest region would decide the
//! whole fit. s² is a kernel average of the squares (Nadaraya and Watson), drawn to 1 where there are few of them.

use faer::Mat;
use sph_operators::{Matern, Operator};
use sphere_core::Points;

use crate::basis::expansion::Expansion;
use crate::config::settings::Settings;
use crate::data::places::extent;
use crate::selection::pooled::{Cells, Part, splits};
use crate::selection::search::walk;
use crate::{Result, Samples};

/// The cells that the squares are pooled in: four for each feature of the spline.
const CELLS: usize = 1024;
/// The overall mean square counts everywhere as this many samples, so that s is never near zero by chance.
const PRIOR_SAMPLES: f64 = 10.0;
/// Bandwidths are the extent over powers of √2, down to this one: about the width of a cell.
const NARROWEST: i32 = 9;

#[derive(Debug, Clone)]
pub(crate) struct Amplitude {
    /// Σ w·K·y² and Σ w·K, where w is a number of samples and y² has a mean of 1.
    pub sums: Expansion,
}

sphere_core::checked_serde!(Amplitude, |amplitude| amplitude.sums.count() == 2, { sums: Expansion, });

impl Amplitude {
    fn new(kernel: &crate::Kernel, cells: &Points, part: &Part, samples: usize) -> Self {
        let entry =
            |i: usize, k: usize| samples as f64 * part.weights[i] * if k == 0 { part.values[i] } else { 1.0 };
        let centres = cells.select(part.cells.iter().copied());
        Self {
            sums: Expansion {
                kernel: kernel.clone(),
                coefficients: Mat::from_fn(centres.len(), 2, entry),
                centres,
            },
        }
    }

    /// The cells that the squares were pooled in.
    pub fn cells(&self) -> &Points {
        &self.sums.centres
    }

    /// The amplitude with this kernel and these cells, from each cell's Σ w and Σ w·y² over so many samples.
    pub fn refitted(&self, sums: &[[f64; 2]], samples: usize) -> Self {
        let [weight, squares] = [0, 1].map(|k| sums.iter().map(|sum| sum[k]).sum::<f64>().max(1e-300));
        let shares: Vec<[f64; 2]> = sums.iter().map(|sum| [sum[0] / weight, sum[1] / squares]).collect();
        Self::new(&self.sums.kernel, self.cells(), &Part::new(&shares, 1.0), samples)
    }

    /// s at some points.
    pub fn at(&self, points: &Points) -> Result<Vec<f64>> {
        self.sums
            .reduce(points, |_, sums| ((sums[0] + PRIOR_SAMPLES) / (sums[1] + PRIOR_SAMPLES)).abs().sqrt())
    }

    /// Divides each value by s at its place.
    pub fn divide(&self, places: &Points, place: &[u32], values: &mut [f64]) -> Result<()> {
        let at_places = self.at(places)?;
        values.iter_mut().zip(place).for_each(|(value, &place)| *value /= at_places[place as usize]);
        Ok(())
    }

    /// The amplitude of some residuals, with the kernel of `like` or else the one that does best on held-out data.
    /// Nothing if a constant does as well.
    pub fn fit(
        samples: &Samples,
        residuals: &[f64],
        like: Option<&Self>,
        settings: &Settings,
    ) -> Result<Option<Self>> {
        let variance = samples.average(|i| residuals[i] * residuals[i]).max(1e-300);
        let squares: Vec<f64> = residuals.iter().map(|x| x * x / variance).collect();
        let cells = Cells::new(&samples.places, CELLS)?;
        let kernel = match like {
            Some(like) => Some(like.sums.kernel.clone()),
            None => Self::choose(samples, &squares, &cells, settings)?,
        };
        let mut sums = vec![[0.0; 2]; cells.centres.len()];
        for (i, weight) in samples.weights() {
            let sum = &mut sums[cells.of_place[samples.place[i] as usize] as usize];
            sum[0] += weight;
            sum[1] += weight * squares[i];
        }
        Ok(kernel.map(|kernel| Self::new(&kernel, &cells.centres, &Part::new(&sums, 1.0), squares.len())))
    }

    fn choose(
        samples: &Samples,
        squares: &[f64],
        cells: &Cells,
        settings: &Settings,
    ) -> Result<Option<crate::Kernel>> {
        /// The gain in Gaussian deviance per sample that is asked for: that of a variance which varies by a tenth.
        const LEAST_GAIN: f64 = 0.005;
        let splits = splits(samples, squares, 0, cells, settings)?;
        let extent = extent(&cells.centres);
        let kernel =
            |step: i32| Matern::new(2.5, (extent * 0.5f64.powf(0.5 * f64::from(step))).max(1e-4))?.kernel();
        // The deviance of a variance v for a square y² is ln v + y²/v, here less that of the training mean.
        let score = |step: i32| {
            let (mut loss, mut total) = (0.0, 1e-300);
            for split in &splits {
                let level =
                    rkhs_solve::dense::dot(&split.training.weights, &split.training.values).max(1e-12);
                let fit = Self::new(&kernel(step)?, &cells.centres, &split.training, squares.len());
                let found = fit.at(&cells.centres.select(split.test.cells.iter().copied()))?;
                for ((s, weight), square) in found.iter().zip(&split.test.weights).zip(&split.test.values) {
                    loss += weight * ((s * s / level).ln() + square / (s * s) - square / level);
                    total += weight;
                }
            }
            Ok(loss / total)
        };
        let (step, scores) = walk((0, NARROWEST), 2, &mut |step| score(step))?;
        Ok((scores[&step] < -LEAST_GAIN).then(|| kernel(step)).transpose()?)
    }
}
