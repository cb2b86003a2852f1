//! Everything that a fit learns of the anomalies.

use std::sync::{Arc, OnceLock};

use sphere_core::Points;
use sphere_gp::internal::{Layer, SiteList};
use sphericov::internal::Expansion;
use sphericov::{Mean, Result};

use super::climate::{Climate, Coverage};
use super::law::PredictionLaw;
use super::network::{self, StationNetwork};
use super::seasons::Seasons;
use crate::screen::flats::Flatness;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct PredictionProcess {
    pub law: PredictionLaw,
    /// Whether different steps depend on each other.
    pub lags: bool,
    pub coverage: Coverage,
    pub calibration: Calibration,
    /// With the calibration of predictions at its stations.
    pub network: Option<(StationNetwork, Calibration)>,
    pub memory: Option<Memory>,
    pub seasons: Seasons,
    /// Nothing if every given sample is trusted.
    pub screen: Option<Screen>,
    /// The share of the variance of a miss that is the error of the mean's spline, and so lasts.
    pub mean_leverage: f64,
}

/// What makes a given sample suspect.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Screen {
    /// The standard deviation of a usual sample's residual among its neighbours, and the residual of a spike.
    pub unit: f64,
    pub limit: f64,
    /// Nothing unless stuck places are looked for.
    pub flatness: Option<Flatness>,
}

/// The factor on a kriging variance: `factor`·(1 + w·q)/(1 + w·n), where q is the squared Mahalanobis distance of the
/// n nearest given samples. It is the posterior mean of a variance that differs at random between times and regions.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Calibration {
    pub factor: f64,
    pub weight: f64,
}

impl Calibration {
    pub const NONE: Self = Self { factor: 1.0, weight: 0.0 };

    /// In a season whose variance is `liveliness` times the usual.
    pub fn at(self, [surprise, count]: [f64; 2], liveliness: f64) -> f64 {
        self.factor * (liveliness + self.weight * surprise) / (1.0 + self.weight * count)
    }
}

/// Samples of the fit, through which the field that never changes is known.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Memory {
    pub places: Points,
    /// For each sample its place, and its time, residual and squared error.
    pub samples: Vec<(u32, [f64; 3])>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub layer: OnceLock<Arc<Layer>>,
}

/// A process with the mean and the functions that go with it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct View<'a> {
    pub process: &'a PredictionProcess,
    pub mean: &'a Mean,
    pub unit: f64,
    pub functions: Option<&'a Expansion>,
}

impl PredictionProcess {
    pub fn view<'a>(&'a self, mean: &'a Mean, unit: f64, functions: Option<&'a Expansion>) -> View<'a> {
        View { process: self, mean, unit, functions }
    }

    pub fn window(&self) -> usize {
        usize::from(self.lags)
            * self.law.wide_window().max(self.network.as_ref().map_or(0, |_| network::WINDOW))
    }

    #[cfg(feature = "serde")]
    pub fn is_valid(&self, dimension: usize, functions: usize) -> bool {
        self.law.suits(dimension, functions)
            && self.coverage.places.dimension() == dimension
            && self.network.as_ref().is_none_or(|(network, _)| {
                let count = network.stations.len();
                network.stations.dimension() == dimension
                    && network.transport.shape() == (count, count)
                    && network.has_valid_lags()
                    && network.functions.ncols() == count
                    && network.functions.nrows() == functions
            })
            && self.memory.as_ref().is_none_or(|memory| {
                memory.places.dimension() == dimension
                    && memory.samples.iter().all(|sample| (sample.0 as usize) < memory.places.len())
            })
    }
}

impl View<'_> {
    pub fn climate(&self, points: &Points) -> Result<Climate> {
        self.process.coverage.climate(self.mean, self.functions, points, true)
    }

    pub fn function_count(&self) -> usize {
        self.functions.map_or(0, Expansion::count)
    }

    pub fn no_sites(&self) -> SiteList {
        self.process.law.sites(self.mean.dimension(), self.function_count())
    }
}
