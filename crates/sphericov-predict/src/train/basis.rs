//! The smooth functions that the modes, log s and the warp are made of.

use faer::Mat;
use rkhs_solve::dense;
use sphericov::internal::{Expansion, Features, Landmarks, extent};
use sphericov::{Covariance, Domain, Matern, Operator, Result};

use super::groups::Training;
use super::state::State;
use crate::model::components::modes::MOST_MODES;

pub(super) const RANK: usize = 256;

/// Features of a Matérn kernel, so that the sum of squares of a function's weights is its squared RKHS norm.
pub(super) struct Basis {
    features: Expansion,
    /// The features at the training places, a row to a place.
    pub table: Mat<f64>,
    /// Their mean squares there.
    pub eigenvalues: Vec<f64>,
    /// The length over which they vary.
    pub scale: f64,
    /// The estimate's leading modes, times the roots of their eigenvalues and in units of the leading one's size.
    start: Mat<f64>,
}

impl Basis {
    /// With an estimate, its leading modes are where the model's start.
    pub fn new(training: &Training, estimate: Option<&Covariance>) -> Result<Self> {
        let places = &training.places;
        let weights = &training.weights;
        let scale = 0.5 * extent(places);
        let kernel = Matern::new(1.5, scale)?.kernel()?;
        let mut landmarks = Landmarks::new(&kernel, places, weights)?;
        landmarks.grow(RANK)?;
        let features = Features::new(&landmarks, false)?;
        let eigenvalues = features.eigenvalues().to_vec();
        let rank = features.eigenvalues().len();
        let features = features.combine(Mat::identity(rank, rank).as_ref());
        let table = features.values(places)?;

        let start = estimate
            .map_or(Ok(Mat::new()), |estimate| Self::start(estimate, training, &table, &eigenvalues))?;
        Ok(Self { features, table, eigenvalues, scale, start })
    }

    /// The weights of the estimate's modes by least squares, scaled to carry half of the variance.
    fn start(
        estimate: &Covariance,
        training: &Training,
        table: &Mat<f64>,
        eigenvalues: &[f64],
    ) -> Result<Mat<f64>> {
        let Training { places, weights, .. } = training;
        let rank = eigenvalues.len();
        let modes = estimate.modes(if places.dimension() == 2 { Domain::Sampled } else { Domain::Sphere })?;
        let mut values = modes.values(places, MOST_MODES)?;
        values
            .col_iter_mut()
            .zip(modes.eigenvalues())
            .for_each(|(mut column, x)| column *= (x / modes.eigenvalues()[0]).sqrt());
        let variance: f64 =
            values.row_iter().zip(weights).map(|(row, weight)| weight * row.squared_norm_l2()).sum();
        values
            .row_iter_mut()
            .zip(weights)
            .for_each(|(mut row, weight)| row *= weight * (0.5 / variance.max(1e-300)).sqrt());
        let loads = dense::product(table.transpose(), values.as_ref());
        // A mode of exactly zero could never grow, so each also gets a little of one feature.
        Ok(Mat::from_fn(rank, MOST_MODES, |a, k| {
            let own = if k < loads.ncols() { loads[(a, k)] / (eigenvalues[a] + 1e-4) } else { 0.0 };
            own + if a == k % rank { 0.03 } else { 0.0 }
        }))
    }

    /// The same model with `count` modes: its own strongest, then the estimate's.
    pub fn widen(&self, state: &State, count: usize) -> State {
        let rank = self.eigenvalues.len();
        let first = state.first_mode;
        let mut weights = state.weights.clone();
        weights.resize_with(rank, weights.ncols(), |_, _| 0.0);
        if let Ok((_, axes)) =
            dense::eigen(dense::weighted_gram(weights.get(.., first..), &self.eigenvalues).as_ref())
        {
            let rotated = dense::product(weights.get(.., first..), axes.as_ref());
            weights.get_mut(.., first..).copy_from(rotated);
        }
        weights.resize_with(rank, first + count, |a, k| self.start[(a, k - first)]);
        State { weights, ..state.clone() }
    }

    pub fn functions(&self, state: &State) -> Expansion {
        self.features.combine(state.weights.as_ref())
    }
}
