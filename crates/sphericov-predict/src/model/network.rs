//! The stations' own covariance with each other.
//!
//! The smooth law gives the stations a covariance K, and their record gives Σ. Taking the stations' values as A·x, with
//! x following the law and A = (ΣK⁻¹)^½, makes their covariance Σ and keeps the law's behaviour in time. Each station so
//! has its own variance, noise level and ties to the others, and the result is a valid covariance at every lag.
//!
//! A long record also gives the first few lags themselves, in which one station may lead another. Later lags are then
//! those of the autoregression that has these.

use std::sync::OnceLock;

use faer::{Mat, MatRef};
use rkhs_solve::dense;
use sphere_core::{Neighbours, Points, chord};
use sphere_gp::internal::{Law as _, SiteTable};

use super::law::{Facts, PredictionLaw};

/// The steps on each side from which a station's own past and future are used.
pub(crate) const WINDOW: usize = 12;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct StationNetwork {
    pub stations: Points,
    /// A place within this chord of a station is that station.
    pub radius: f64,
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub transport: Mat<f64>,
    /// The functions at each station, a column each.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub functions: Mat<f64>,
    /// The stations' own covariances from lag 0 on, side by side, or no columns.
    #[cfg_attr(feature = "serde", serde(with = "dense::stored"))]
    pub lags: Mat<f64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub derived: Derived,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Derived {
    tree: OnceLock<Neighbours>,
    /// The covariance at each lag up to twice the window, and the variance of the noise at each station.
    lags: [OnceLock<Mat<f64>>; 2 * WINDOW + 1],
    noise: OnceLock<Vec<f64>>,
    /// The autoregression's matrices side by side, if its own lags are valid.
    coefficients: OnceLock<Option<Mat<f64>>>,
}

/// The covariance of so many consecutive steps, latest first, from that at each lag.
pub(crate) fn toeplitz<'a>(steps: usize, at: impl Fn(usize) -> MatRef<'a, f64>) -> Mat<f64> {
    let (size, lags) = (at(0).nrows(), (0..steps).map(&at).collect::<Vec<_>>());
    Mat::from_fn(steps * size, steps * size, |i, j| {
        let (i, j) = (i.min(j), i.max(j));
        lags[j / size - i / size][(i % size, j % size)]
    })
}

impl StationNetwork {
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
    fn table(&self, law: &PredictionLaw, times: &[f64]) -> SiteTable {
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
    pub fn smooth(&self, law: &PredictionLaw, lag: usize) -> Mat<f64> {
        let count = self.stations.len();
        law.between_samples(
            &self.table(law, &[lag as f64, 0.0]),
            0..count,
            if lag == 0 { 0..count } else { count..2 * count },
        )
    }

    /// The same stations with these covariances of their own, from lag 0 on.
    pub fn with_lags(&self, each: Vec<Mat<f64>>) -> Self {
        let size = self.stations.len();
        let lags = Mat::from_fn(size, each.len() * size, |i, j| each[j / size][(i, j % size)]);
        Self { lags, derived: Derived::default(), ..self.clone() }
    }

    /// The number of lags that are its own, with lag 0.
    pub fn own_lags(&self) -> usize {
        self.lags.ncols() / self.stations.len().max(1)
    }

    fn own(&self, lag: usize) -> MatRef<'_, f64> {
        self.lags.subcols(lag * self.stations.len(), self.stations.len())
    }

    /// The matrices B_k of y(t) = Σ B_k·y(t − k) + shock, by Yule and Walker's equations.
    fn coefficients(&self) -> Option<&Mat<f64>> {
        let solve = || {
            let size = self.stations.len();
            let lower = dense::cholesky(toeplitz(self.own_lags(), |lag| self.own(lag)).as_ref()).ok()?;
            let mut solved = self.lags.get(.., size..).transpose().to_owned();
            let past = lower.get(..solved.nrows(), ..solved.nrows());
            // By columns, which stays on this thread.
            (0..size).for_each(|k| dense::solve_factored(past, solved.subcols_mut(k, 1)));
            Some(solved.transpose().to_owned())
        };
        self.derived.coefficients.get_or_init(|| (self.own_lags() > 1).then(solve)?).as_ref()
    }

    /// Whether it has no lags of its own, or ones that a stationary series can have.
    pub fn has_valid_lags(&self) -> bool {
        let size = self.stations.len();
        self.lags.ncols() == 0
            || self.lags.shape() == (size, self.own_lags() * size) && self.coefficients().is_some()
    }

    /// A·C_h·Aᵀ or, with lags of its own, those and then Σ B_k·C_(h − k).
    pub fn covariance(&self, law: &PredictionLaw, lag: usize) -> &Mat<f64> {
        // On this thread alone, so that it cannot steal work that waits for the same cell.
        self.derived.lags[lag].get_or_init(|| {
            let mut half = Mat::zeros(self.stations.len(), self.stations.len());
            if let Some(coefficients) = self.coefficients() {
                if lag < self.own_lags() {
                    return self.own(lag).to_owned();
                }
                for k in 1..self.own_lags() {
                    let own = coefficients.subcols((k - 1) * half.nrows(), half.nrows());
                    dense::add_product(half.as_mut(), 1.0, own, self.covariance(law, lag - k).as_ref());
                }
                return half;
            }
            let mut whole = half.clone();
            dense::set_product(half.as_mut(), 1.0, self.transport.as_ref(), self.smooth(law, lag).as_ref());
            dense::set_product(whole.as_mut(), 1.0, half.as_ref(), self.transport.transpose());
            whole
        })
    }

    /// The part of each station's variance that is its own noise.
    pub fn noise(&self, law: &PredictionLaw) -> &[f64] {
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
