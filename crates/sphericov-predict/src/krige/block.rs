//! Kriging of some targets, under the smooth law or at a network's stations.

use sphere_gp::internal::{Kriged, Layer, Planner, krige};
use sphericov::Result;

use super::given::{Given, Wanted};
use crate::model::process::Calibration;
use crate::{Prediction, Targets};

/// The wider window of steps is used if it holds at most this many samples.
const FEW: usize = 400;

impl Given<'_> {
    /// The sampled steps on each side of a key whose samples are each a layer.
    pub(super) fn window(&self, key: i64) -> usize {
        let (process, dimension) = (self.view.process, self.view.mean.dimension());
        let window = if process.lags {
            process.law.remembered_steps(dimension, self.view.function_count())
        } else {
            0
        };
        if self.count(key, window) <= FEW { window } else { window.min(process.law.window()) }
    }

    pub(super) fn planner<'p>(&'p self, key: i64, pools: &'p [Layer]) -> Result<Planner<'p>> {
        let planner =
            Planner::new(self.layers(key, self.window(key)), self.memory()?, self.view.mean.dimension());
        Ok(if self.view.process.law.is_format2() {
            planner.without_overlap()
        } else {
            planner.with_pools(pools)
        })
    }

    /// Kriges each target, through the network where that serves unless `smooth` is set, and says whether it did.
    pub fn krige(&self, key: i64, wanted: &Layer, smooth: bool) -> Result<Vec<(Kriged, bool)>> {
        let mut found = vec![None; wanted.len()];
        let network = self.view.process.network.as_ref();
        if let Some((network, _)) = network.filter(|_| !smooth && wanted.stations.iter().any(Option::is_some))
        {
            for (i, one) in self.at_stations(network, key, wanted)? {
                found[i] = Some((one, true));
            }
        }
        let left = (0..wanted.len()).filter(|&i| found[i].is_none()).collect();
        let pools = self.pools(key, self.window(key))?;
        for (i, one) in krige(&self.view.process.law, &self.planner(key, &pools)?, wanted, left)? {
            found[i] = Some((one, false));
        }
        Ok(found.into_iter().flatten().collect())
    }

    pub(super) fn calibrated(&self, key: i64, wanted: &Wanted) -> Result<Vec<Prediction>> {
        let process = self.view.process;
        let unit = self.view.unit;
        let calibrate = |((kriged, at_station), normal): ((Kriged, bool), &crate::model::climate::Normal)| {
            let network = process.network.as_ref().filter(|_| at_station);
            let factor =
                Calibration::at(network.map_or(process.calibration, |network| network.1), kriged.surprise);
            // The mean's error has a calibration of its own, so the factor is for the rest.
            let reducible = if at_station { 0.0 } else { normal.reducible_variance() / unit / unit };
            let of_mean = reducible.min(kriged.variance);
            let variance = factor * (kriged.variance - of_mean)
                + of_mean
                + (normal.variance / unit / unit - reducible).max(0.0);
            Prediction::gaussian(
                normal.mean + unit * kriged.mean,
                unit * variance.sqrt(),
                unit * (variance + factor * kriged.noise).sqrt(),
            )
        };
        Ok(self.krige(key, &wanted.layer, false)?.into_iter().zip(&wanted.normals).map(calibrate).collect())
    }

    /// Predictions of the prepared values.
    pub fn predict(&self, targets: &Targets) -> Result<Vec<Prediction>> {
        self.calibrated(targets.field, &self.wanted(targets)?)
    }
}
