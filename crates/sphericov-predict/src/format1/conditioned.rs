//! Predictions and simulations of one field at a time.

use std::sync::{Arc, Mutex, PoisonError};

use faer::{Mat, MatRef};
use rand_chacha::ChaCha8Rng;
use rkhs_solve::dense;
use sphericov::{Error, Field, Points, Result};

use super::kriging::Kriging;
use super::model::Format1Model;
use crate::Prediction;

/// With lags, this many sampled steps on each side of the target's are used.
pub(crate) const WINDOW: usize = 3;
const MOST_DRAWN: usize = 200_000_000;

/// A model with the samples that it is given.
#[derive(Debug, Clone)]
pub(crate) struct Format1Conditioned<'a> {
    pub(crate) predictor: Format1Model<'a>,
    pub(crate) fields: Arc<[Field<'a>]>,
    pub(crate) residuals: Arc<[f64]>,
    /// Many fields are often predicted on one grid, where a rough mean costs more than all the rest.
    pub(crate) last_mean: Arc<Mutex<Option<MeanAt>>>,
}

#[derive(Debug)]
pub(crate) struct MeanAt {
    season: Option<f64>,
    points: Points,
    values: Vec<f64>,
}

impl Format1Conditioned<'_> {
    /// Predicts the field with this key. A seasonal mean needs its time of year, and others ignore it.
    ///
    /// A field with no given samples gets the prior or, with lags, a forecast from the nearest steps that have some.
    pub fn predict(&self, field: i64, season: Option<f64>, points: &Points) -> Result<Vec<Prediction>> {
        let mean = self.mean(season, points)?;
        let unit = self.predictor.unit;
        let (kriging, values) = self.kriging(field, points)?;
        let found = kriging.predict(dense::column(&values))?;
        let size = unit * self.spread(&kriging, field, found.surprise);
        let prediction = |(i, variance): (usize, &f64)| {
            Prediction::gaussian(
                mean[i] + unit * found.means[(i, 0)],
                size * variance.sqrt(),
                size * (variance + kriging.sites.noise[values.len() + i]).sqrt(),
            )
        };
        Ok(found.variances.iter().enumerate().map(prediction).collect())
    }

    /// Draws the field, without noise, from its conditional distribution: a row for each point and a column for each
    /// of the `streams` of random numbers.
    pub fn simulate(
        &self,
        field: i64,
        season: Option<f64>,
        points: &Points,
        mut streams: Vec<ChaCha8Rng>,
    ) -> Result<Mat<f64>> {
        let count = streams.len();
        let mean = self.mean(season, points)?;
        let (kriging, values) = self.kriging(field, points)?;
        if count.saturating_mul(points.len() + values.len() + 100) > MOST_DRAWN {
            return Err(Error::Unsupported(
                "at most 200 million values can be simulated at once; use fewer draws or points",
            ));
        }
        // Matheron's rule: the prediction, plus the error that kriging makes on an unconditional draw.
        let draws = kriging.draw(&mut streams)?;
        let found = kriging.predict(
            Mat::from_fn(values.len(), count + 1, |i, j| if j == 0 { values[i] } else { draws[(i, j - 1)] })
                .as_ref(),
        )?;
        let means = &found.means;
        let spread = self.spread(&kriging, field, found.surprise);
        let anomaly =
            |i: usize, j: usize| means[(i, 0)] + spread * (draws[(values.len() + i, j)] - means[(i, j + 1)]);
        Ok(Mat::from_fn(points.len(), count, |i, j| mean[i] + self.predictor.unit * anomaly(i, j)))
    }

    /// The factor on standard deviations. Given samples count for less the longer ago they were.
    fn spread(&self, kriging: &Kriging, key: i64, surprise: f64) -> f64 {
        let nearest =
            kriging.runs.iter().map(|run| kriging.sites.steps[run.start].abs_diff(key)).min().unwrap_or(0);
        let relevance = kriging.sites.persistence.abs().powf(nearest as f64);
        self.predictor.spread.given(relevance * surprise, relevance * kriging.given() as f64).sqrt()
    }

    fn mean(&self, season: Option<f64>, points: &Points) -> Result<Vec<f64>> {
        if self.predictor.mean.is_seasonal() && season.is_none() {
            return Err(Error::Unsupported("the mean is seasonal, so a prediction needs the time of year"));
        }
        let season = season.filter(|_| self.predictor.mean.is_seasonal());
        let last = || self.last_mean.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = last().as_ref().filter(|known| known.season == season && known.points == *points)
        {
            return Ok(known.values.clone());
        }
        // Not under the lock: a thread that steals other work inside it could wait on itself.
        let values = self.predictor.mean.values_in_season(points, season)?;
        *last() = Some(MeanAt { season, points: points.clone(), values: values.clone() });
        Ok(values)
    }

    /// The problem for some targets, and the given values that bear on it.
    fn kriging(&self, key: i64, targets: &Points) -> Result<(Kriging, Vec<f64>)> {
        let window = if self.predictor.dynamics.is_some() { WINDOW } else { 0 };
        let before = self.fields.partition_point(|field| field.key() < key);
        let through = self.fields.partition_point(|field| field.key() <= key);
        let fields = &self.fields[before.saturating_sub(window)..self.fields.len().min(through + window)];
        let mut points = targets.select([]);
        let mut steps = Vec::new();
        let mut runs = Vec::new();
        let mut values = Vec::new();
        for field in fields {
            field.points().iter().try_for_each(|place| points.push(place))?;
            values.extend(&self.residuals[field.rows()]);
            runs.push(steps.len()..values.len());
            steps.resize(values.len(), field.key());
        }
        targets.iter().try_for_each(|place| points.push(place))?;
        steps.resize(points.len(), key);

        let mut keys: Vec<i64> = fields.iter().map(Field::key).chain([key]).collect();
        let wanted = keys.clone();
        keys.sort_unstable();
        keys.dedup();
        let root = self.score_root(&keys)?;
        let modes = self.predictor.modes;
        let mixing = wanted
            .iter()
            .map(|key| root.subrows(modes * keys.partition_point(|other| other < key), modes).to_owned())
            .collect();
        Ok((Kriging { sites: self.predictor.sites(points, steps)?, runs, mixing }, values))
    }

    /// The Cholesky factor of the covariance of the modes' scores at some increasing steps.
    fn score_root(&self, keys: &[i64]) -> Result<Mat<f64>> {
        let modes = self.predictor.modes;
        let mut covariance = Mat::identity(modes * keys.len(), modes * keys.len());
        if let Some(dynamics) = &self.predictor.dynamics {
            for (later, earlier) in
                (0..keys.len()).flat_map(|later| (0..later).map(move |earlier| (later, earlier)))
            {
                let block = power(dynamics.transition.as_ref(), keys[later].abs_diff(keys[earlier]));
                covariance.submatrix_mut(modes * later, modes * earlier, modes, modes).copy_from(block);
            }
        }
        Ok(dense::cholesky(covariance.as_ref())?)
    }
}

fn power(matrix: MatRef<f64>, exponent: u64) -> Mat<f64> {
    if exponent <= 1 {
        return matrix.to_owned();
    }
    let half = power(matrix, exponent / 2);
    let square = dense::product(half.as_ref(), half.as_ref());
    if exponent % 2 == 1 { dense::product(square.as_ref(), matrix) } else { square }
}
