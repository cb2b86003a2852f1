//! A fitted process's parameters, in the units of the data.

use faer::Mat;
use sphere_core::Points;

use super::local::{FRAME, LEVEL, Persistence};
use super::shape::SMOOTHNESSES;
use crate::{Process, Result};

/// The numbers that a [`Process`] was fitted to have, beside its splines. The crate's front page has an example.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// The local fields.
    pub fields: Vec<LocalField>,
    /// The Matérn shapes that each of them is a mixture of, as pairs of ν and its share.
    pub shapes: Vec<(f64, f64)>,
    /// The b in the factor 1 − b·d²/2 on their covariance at the chord d.
    pub bend: f64,
    /// The axis about which the moving fields turn, times the angle in radians that they turn in a step.
    pub drift: [f64; 3],
    /// Cov(a(t + h), a(t)) for the modes' scores a, for h from 1 to the order of their autoregression.
    pub score_lags: Vec<Mat<f64>>,
    /// The degrees of freedom that the mean and the modes have taken.
    pub freedom: f64,
    /// The rounds that the fit took.
    pub rounds: usize,
    /// The seed that picked its blocks of samples.
    pub seed: u64,
}

/// One Matérn field of a [`Process`], where its size is 1 and its ellipse a circle.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct LocalField {
    /// How it behaves in time.
    pub kind: Persistence,
    /// Its standard deviation.
    pub sd: f64,
    /// Its range ρ, as a chord.
    pub range: f64,
    /// Its correlation falls by the factor exp(−rate) in each step.
    pub rate: f64,
    /// Its standard deviation follows this power of the size s(u).
    pub power: f64,
}

impl Process {
    /// The fitted numbers.
    pub fn parameters(&self) -> Parameters {
        let (local, scores) = (&self.anomalies.local, &self.anomalies.scores);
        let field = |rung: &super::local::Rung| LocalField {
            kind: rung.kind,
            sd: self.unit * rung.log_sd.exp(),
            range: rung.log_range.exp(),
            rate: rung.rate(),
            power: rung.power,
        };
        let lag = |h: usize| scores.lags.subcols(h * scores.modes(), scores.modes()).to_owned();
        Parameters {
            fields: local.rungs.iter().filter(|rung| rung.is_present()).map(field).collect(),
            shapes: SMOOTHNESSES.into_iter().zip(local.shape.shares()).collect(),
            bend: local.shape.bend(),
            drift: local.drift,
            score_lags: (0..scores.order()).map(lag).collect(),
            freedom: self.freedom,
            rounds: self.rounds,
            seed: self.seed,
        }
    }

    /// c₁ to c₄ in the local fields' correlation, (1 + c₁x + … + c₄x⁴)·exp(−x).
    #[doc(hidden)]
    pub fn polynomial(&self) -> [f64; 4] {
        self.anomalies.local.shape.coefficients()
    }

    /// For each point on S²: the log of its size, that of a station's own field, the entries xx, yy, zz, xy, xz and yz of
    /// its ellipse, and any detours.
    #[doc(hidden)]
    pub fn shapes(&self, points: &Points) -> Result<Vec<Vec<f64>>> {
        crate::error::require(self.dimension() == 2, "ellipses are defined on S² only")?;
        let mut sites = self.anomalies.sites(0);
        self.push_sites(&self.anomalies, points, 0.0, &mut sites)?;
        let shape = |i: usize| {
            let own = &sites.numbers(i)[..self.anomalies.local.frame_end(2)];
            [&own[LEVEL..LEVEL + 2], &own[FRAME + 3..]].concat()
        };
        Ok((0..points.len()).map(shape).collect())
    }
}
