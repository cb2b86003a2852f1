//! A model while it is being fitted, and the samples that it is fitted to.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;

use super::basis::Eigenbasis;
use super::blocks::{Sampling, VecchiaBlock};
use super::mean::MeanFit;
use super::modes::ModeFit;
use crate::Result;
use crate::algebra::columns;
use crate::model::anomalies::Anomalies;
use crate::model::local::FIRST_MODE;
use crate::model::scores::Scores;

/// Blocks with the features at their places, a column to a place.
pub(super) struct Training {
    pub sampling: Sampling,
    pub features: Mat<f64>,
}

impl Training {
    pub fn new(sampling: Sampling, basis: &Eigenbasis) -> Result<Self> {
        Ok(Self { features: basis.features.values(&sampling.places)?, sampling })
    }

    /// The blocks that lie within one field.
    pub fn of_fields(&self) -> Vec<&VecchiaBlock> {
        self.sampling.blocks.iter().filter(|block| block.is_one_field).collect()
    }

    /// Some combinations of the features, with a column for each place.
    pub fn values(&self, weights: &Mat<f64>) -> Mat<f64> {
        dense::product(weights.transpose(), self.features.as_ref())
    }

    /// The same at some of the places.
    pub fn values_at(&self, weights: &Mat<f64>, places: &[usize]) -> Mat<f64> {
        const CHUNK: usize = 96;
        let (mut values, weights) =
            (Mat::zeros(weights.ncols(), places.len()), weights.transpose().to_owned());
        dense::row_chunks(values.as_mut().transpose_mut(), CHUNK).for_each(|(first, out)| {
            let features = columns(&self.features, weights.ncols(), &places[first..first + out.nrows()]);
            dense::set_product(out.transpose_mut(), 1.0, weights.as_ref(), features.as_ref());
        });
        values
    }
}

/// A normal prior. A parameter whose prior has no width is held.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Prior {
    pub centre: f64,
    pub sd: f64,
    /// Whether it ends in a wall, two standard deviations above its centre.
    pub is_walled: bool,
}

impl Prior {
    pub const HELD: Self = Self::normal(0.0, 0.0);

    pub const fn normal(centre: f64, sd: f64) -> Self {
        Self { centre, sd, is_walled: false }
    }

    /// The loss at some value, and its derivative.
    pub fn loss(&self, value: f64) -> (f64, f64) {
        /// The loss at one standard deviation into a wall.
        const WALL: f64 = 300.0;
        let away = (value - self.centre) / self.sd;
        let beyond = if self.is_walled { (away - 2.0).max(0.0) } else { 0.0 };
        (0.5 * away * away + WALL * beyond.powi(3), (away + 3.0 * WALL * beyond * beyond) / self.sd)
    }
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct FitState {
    pub law: Anomalies,
    /// The weights of the features, with a column for each function.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub weights: Mat<f64>,
    /// One for each of the local fields' scalars.
    pub priors: Vec<Prior>,
    /// The priors' standard deviations for the functions' weights, in the last search that fitted any.
    pub function_sds: Vec<f64>,
    /// What the log likelihood of the mean and the local fields is multiplied by: the share of the fields that count as independent.
    pub independence: f64,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub mean: Option<MeanFit>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub modes: Option<ModeFit>,
}

impl FitState {
    pub fn new(law: Anomalies, weights: Mat<f64>) -> Self {
        Self {
            law,
            weights,
            priors: Vec::new(),
            function_sds: Vec::new(),
            independence: 1.0,
            mean: None,
            modes: None,
        }
    }

    pub fn mode_weights(&self) -> Mat<f64> {
        self.weights.get(.., FIRST_MODE..).to_owned()
    }

    /// Replaces the modes. Their scores become independent if their number changes.
    pub fn set_modes(&mut self, weights: &Mat<f64>) {
        self.weights.resize_with(weights.nrows(), FIRST_MODE + weights.ncols(), |_, _| 0.0);
        self.weights.get_mut(.., FIRST_MODE..).copy_from(weights);
        if self.law.scores.modes() != weights.ncols() {
            self.law.scores = Scores::independent(weights.ncols());
        }
    }
}
