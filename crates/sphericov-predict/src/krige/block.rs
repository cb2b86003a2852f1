//! Kriging of some targets, under the smooth law or at a network's stations.

use sphere_gp::internal::{Kriged, Layer, Planner, krige};
use sphericov::{Detail, Result};

use super::given::{Given, TargetSites};
use super::judge::Check;
use crate::model::process::Calibration;
use crate::{Prediction, Preparation, Targets};

/// The wider window of steps is used if it holds at most this many samples.
const FEW: usize = 400;

/// A prediction of a prepared value, with what it was made from.
#[derive(Clone, Copy)]
pub(super) struct Calibrated {
    pub prediction: Prediction,
    kriged: Kriged,
    /// The factor on a variance there and then.
    factor: f64,
    /// The share of its variance that is the mean's error, and so the same at every step.
    pub of_mean: f64,
}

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
            planner
                .with_pools(pools)
                .with_others(self.layers_of_others(key))
                .beside(self.view.process.law.barrier())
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

    /// Each target's prediction.
    pub(super) fn calibrated(&self, key: i64, wanted: &TargetSites) -> Result<Vec<Calibrated>> {
        let (process, unit) = (self.view.process, self.view.unit);
        let calibrate = |(i, (kriged, at_station)): (usize, (Kriged, bool))| {
            let (normal, place) = (wanted.normals[i], &wanted.layer.points[i]);
            let network = process.network.as_ref().filter(|_| at_station);
            let calibration: Calibration = network.map_or(process.calibration, |network| network.1);
            let liveliness = process.seasons.liveliness(place, wanted.season);
            let factor = calibration.at(kriged.surprise, liveliness);
            // The mean's error has a calibration of its own, so the factor is for the rest.
            let reducible = if at_station { 0.0 } else { normal.reducible_variance() / unit / unit };
            let of_mean = reducible.min(kriged.variance);
            let unseen = process.seasons.doubt(place, wanted.season) / unit / unit;
            let variance = factor * (kriged.variance - of_mean)
                + of_mean
                + (normal.variance / unit / unit - reducible).max(0.0)
                + unseen;
            let sds = [variance, variance + factor * kriged.noise].map(|variance| unit * variance.sqrt());
            // The errors of the seasonal terms cancel over the years, so only the annual one's counts.
            let lasting = of_mean
                + unseen
                + normal.annual / unit / unit
                + process.mean_leverage * factor * (kriged.variance + kriged.noise);
            Calibrated {
                prediction: Prediction::gaussian(normal.mean + unit * kriged.mean, sds[0], sds[1]),
                kriged,
                factor: calibration.factor * liveliness,
                of_mean: (lasting / variance.max(f64::MIN_POSITIVE)).min(1.0),
            }
        };
        Ok(self.krige(key, &wanted.layer, false)?.into_iter().enumerate().map(calibrate).collect())
    }

    /// Predictions of the prepared values. `samples` is empty, or has for each target its given sample or NaN, which is then
    /// checked against the others.
    pub fn predict(
        &self,
        targets: &Targets,
        samples: &[f64],
        preparation: &Preparation,
    ) -> Result<(Vec<Prediction>, Vec<Option<Check>>)> {
        let found = self.calibrated(targets.field, &self.wanted(targets)?)?;
        let effects = if samples.is_empty() { Vec::new() } else { preparation.effects(targets, true)? };
        let (unit, errors) = (self.view.unit, targets.detail(&Detail::Error));
        let check = |(i, &sample): (usize, &f64)| {
            let Calibrated { prediction, kriged, factor, .. } =
                Some(found[i]).filter(|_| sample.is_finite())?;
            let verdict = self.verdict(targets.field, &targets.points[i], sample);
            let error =
                errors.map_or(0.0, |errors| (preparation.error(sample, errors[i].abs()) / unit).powi(2));
            let plain = (preparation.forward(sample) - effects[i] - prediction.mean) / unit;
            let used = verdict.filter(|own| own.added.is_finite());
            let departure = used.map_or(plain, |own| own.value - kriged.mean);
            // Leaving out a sample of noise n makes its departure and the field's variance v grow by n/(n − v).
            let added = error + verdict.map_or(0.0, |own| own.added);
            let growth = Some((kriged.noise + added) / (kriged.slack + added))
                .filter(|x| (1.0..f64::INFINITY).contains(x))
                .unwrap_or(1.0);
            let spread = used.filter(|own| own.fault.is_none()).map_or(error, |_| added);
            let residual =
                growth * departure / (factor * (growth * kriged.variance + kriged.noise) + spread).sqrt();
            Some(Check { residual, fault: verdict.and_then(|own| own.fault) })
        };
        let checks = samples.iter().enumerate().map(check).collect();
        Ok((found.into_iter().map(|own| own.prediction).collect(), checks))
    }
}
