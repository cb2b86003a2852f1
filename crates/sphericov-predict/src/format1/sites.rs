//! The part of the model that modes leave over, and the model's values at a list of places.

use faer::Mat;
use sphere_core::Points;
use sphericov::Kernel;
use sphericov::{Matern, Operator, Result};

/// Noise never falls below this share of the data's variance, which keeps every covariance matrix invertible.
pub(crate) const LEAST_NOISE: f64 = 1e-6;

/// The Matérn field and the noise, where log s departs by `level` from its constant part.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ResidualField {
    pub nu: f64,
    pub log_sd: f64,
    pub log_scale: f64,
    pub log_noise: f64,
    /// The noise's standard deviation goes as s to this power.
    pub noise_power: f64,
}

impl ResidualField {
    /// s, and the noise variance.
    pub fn sizes(&self, level: f64) -> (f64, f64) {
        let bounded = |log: f64| log.clamp(-12.0, 5.0).exp();
        (
            bounded(self.log_sd + level),
            LEAST_NOISE + bounded(self.log_noise + self.noise_power * level).powi(2),
        )
    }

    pub fn scale(&self) -> f64 {
        self.log_scale.exp().clamp(1e-4, 100.0)
    }

    /// What distances are multiplied by in the kernel's exponent.
    pub fn rate(&self) -> f64 {
        (2.0 * self.nu).sqrt() / self.scale()
    }

    pub fn kernel(&self) -> Result<Kernel> {
        Ok(Matern::new(self.nu, self.scale())?.kernel()?)
    }

    #[cfg(feature = "serde")]
    pub fn is_valid(&self) -> bool {
        [0.5, 1.5, 2.5].contains(&self.nu)
            && (self.log_sd + self.log_scale + self.log_noise + self.noise_power).is_finite()
    }
}

pub(crate) struct Format1Sites {
    pub points: Points,
    pub steps: Vec<i64>,
    /// The places as the Matérn part sees them, and the modes: a row for each site.
    pub warped: Mat<f64>,
    pub modes: Mat<f64>,
    pub sd: Vec<f64>,
    pub noise: Vec<f64>,
    pub kernel: Kernel,
    pub persistence: f64,
}

impl Format1Sites {
    /// The covariance of the Matérn part between two lists of sites.
    pub fn between(&self, rows: &[usize], columns: &[usize]) -> Mat<f64> {
        let mut values = vec![0.0; rows.len() * columns.len()];
        for axis in 0..self.warped.ncols() {
            let along = self.warped.col_as_slice(axis);
            let gathered: Vec<f64> = rows.iter().map(|&site| along[site]).collect();
            for (squares, &site) in values.chunks_mut(rows.len().max(1)).zip(columns) {
                squares
                    .iter_mut()
                    .zip(&gathered)
                    .for_each(|(square, x)| *square += (x - along[site]).powi(2));
            }
        }
        self.kernel.map_squared_chords(&mut values);
        let mut decay = (0, 1.0);
        Mat::from_fn(rows.len(), columns.len(), |i, j| {
            let lag = self.steps[rows[i]].abs_diff(self.steps[columns[j]]);
            if lag != decay.0 {
                decay = (lag, self.persistence.powf(lag as f64));
            }
            decay.1 * self.sd[rows[i]] * self.sd[columns[j]] * values[j * rows.len() + i]
        })
    }

    /// The Cholesky factor of the Matérn part's covariance among some sites, with `extra` added to each variance.
    pub fn factor(&self, members: &[usize], extra: impl Fn(usize) -> f64) -> Result<Mat<f64>> {
        let mut covariance = self.between(members, members);
        members.iter().enumerate().for_each(|(i, &site)| covariance[(i, i)] += extra(site));
        Ok(rkhs_solve::dense::cholesky(covariance.as_ref())?)
    }
}
