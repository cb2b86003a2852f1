//! The stations' own covariance with each other.
//!
//! The smooth law gives the stations a covariance K, and their record gives Σ. Taking the stations' values as A·x, with
//! x following the law and A = (ΣK⁻¹)^½, makes their covariance Σ and keeps the law's behaviour in time. Each station so
//! has its own variance, noise level and ties to the others, and the result is a valid covariance at every lag.

use std::sync::OnceLock;

use faer::Mat;
use rkhs_solve::dense;
use sphere_core::{Neighbours, Points, chord};
use sphere_gp::internal::{Law as _, Table};

use super::law::{Facts, Law};

/// The steps on each side from which a station's own past and future are used.
pub(crate) const WINDOW: usize = 12;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Network {
    pub stations: Points,
    /// A place within this chord of a station is that station.
    pub radius: f64,
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub transport: Mat<f64>,
    /// The functions at each station, a column each.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub functions: Mat<f64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub derived: Derived,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Derived {
    tree: OnceLock<Neighbours>,
    /// The covariance at each lag up to twice the window, and the variance of the noise at each station.
    lags: [OnceLock<Mat<f64>>; 2 * WINDOW + 1],
    noise: OnceLock<Vec<f64>>,
}

impl Network {
    pub fn station(&self, place: &[f64]) -> Option<u32> {
        let nearest = *self
            .derived
            .tree
            .get_or_init(|| Neighbours::new(&self.stations))
            .nearest(place, 1, |_| true)
            .first()?;
        (chord(place, &self.stations[nearest]) <= self.radius).then_some(nearest as u32)
    }

    /// The stations at each of some times.
    fn table(&self, law: &Law, times: &[f64]) -> Table {
        let mut sites = law.sites(self.stations.dimension(), self.functions.nrows());
        for &time in times {
            for (i, place) in self.stations.iter().enumerate() {
                law.push(
                    &mut sites,
                    place,
                    self.functions.col_as_slice(i),
                    Facts { time, ..Default::default() },
                );
            }
        }
        law.table(&sites)
    }

    /// The law's covariance between the stations and themselves `lag` steps earlier, with noise at lag 0.
    pub fn smooth(&self, law: &Law, lag: usize) -> Mat<f64> {
        let count = self.stations.len();
        law.between_samples(
            &self.table(law, &[lag as f64, 0.0]),
            0..count,
            if lag == 0 { 0..count } else { count..2 * count },
        )
    }

    /// A·C_h·Aᵀ.
    pub fn covariance(&self, law: &Law, lag: usize) -> &Mat<f64> {
        // On this thread alone, so that it cannot steal work that waits for the same cell.
        self.derived.lags[lag].get_or_init(|| {
            let mut half = Mat::zeros(self.stations.len(), self.stations.len());
            let mut whole = half.clone();
            dense::set_product(half.as_mut(), 1.0, self.transport.as_ref(), self.smooth(law, lag).as_ref());
            dense::set_product(whole.as_mut(), 1.0, half.as_ref(), self.transport.transpose());
            whole
        })
    }

    /// The part of each station's variance that is its own noise.
    pub fn noise(&self, law: &Law) -> &[f64] {
        self.derived.noise.get_or_init(|| {
            let variances = law.variances(&self.table(law, &[0.0]), 0..self.stations.len());
            variances
                .iter()
                .enumerate()
                .map(|(i, [_, noise])| noise * self.transport[(i, i)].powi(2))
                .collect()
        })
    }
}
