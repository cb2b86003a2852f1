//! Kriging of some targets, under the smooth law or at a network's stations.

use faer::Mat;
use rayon::prelude::*;
use sphere_gp::internal::{Block, DENSE, ERROR, Kriged, Layer, Planner, Source, Whitened, gather, krige};
use sphericov::Result;

use super::given::{Given, Wanted};
use crate::model::network::{self, Network};
use crate::model::process::Calibration;
use crate::{Prediction, Targets};

/// The wider window of steps is used if it holds at most this many samples.
const FEW: usize = 400;
/// At a station: its neighbours in the same step, and at each of the nearest steps on a side when it reported.
const SAME_STEP: usize = 100;
const OTHER_STEPS: [usize; 5] = [14, 8, 6, 5, 5];

impl Given<'_> {
    pub(super) fn planner(&self, key: i64) -> Result<Planner<'_>> {
        let (process, dimension) = (self.view.process, self.view.mean.dimension());
        let window = if process.lags {
            process.law.remembered_steps(dimension, self.view.function_count())
        } else {
            0
        };
        let window = if self.count(key, window) <= FEW { window } else { window.min(process.law.window()) };
        Ok(Planner::new(self.layers(key, window), self.memory()?, dimension))
    }

    fn krige_stations(&self, network: &Network, wanted: &Layer, block: &Block) -> Result<Vec<Kriged>> {
        let law = &self.view.process.law;
        let entry = |(p, t): (usize, f64), (q, s): (usize, f64)| {
            let lagged = network.covariance(law, (t - s).abs() as usize);
            if t >= s { lagged[(p, q)] } else { lagged[(q, p)] }
        };
        let station = |layer: &Layer, site: usize| layer.stations[site].unwrap_or_default() as usize;
        let given: Vec<(usize, f64)> = block
            .sources
            .iter()
            .flat_map(|source| {
                source.members.iter().map(|&member| (station(source.layer, member), source.lag))
            })
            .collect();
        let (sites, values) = gather(self.view.no_sites(), &block.sources);
        let table = sites.table();
        let noise = network.noise(law);
        // The network's lag 0 includes the noise, which two samples of one station and step do not share.
        let between = |a: (usize, f64), b: (usize, f64)| entry(a, b) - if a == b { noise[a.0] } else { 0.0 };
        let is_repeated = |i: usize| given[..i].contains(&given[i]);
        let covariance = Mat::from_fn(given.len(), given.len(), |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => {
                entry(given[i], given[i])
                    + table.column(ERROR)[i]
                    + if is_repeated(i) { noise[given[i].0] } else { 0.0 }
            }
            std::cmp::Ordering::Greater => entry(given[i], given[j]),
        });
        let whitened = Whitened::new(covariance.as_ref(), values, &block.sources)?;
        let targets: Vec<(usize, f64)> =
            block.targets.iter().map(|&target| (station(wanted, target), 0.0)).collect();
        let cross = Mat::from_fn(given.len(), targets.len(), |i, j| between(given[i], targets[j]));
        let variances: Vec<[f64; 2]> =
            targets.iter().map(|&target| [between(target, target), noise[target.0]]).collect();
        Ok(whitened.krige(cross, &variances))
    }

    /// The blocks of the targets that the network serves: those at its stations, if most given samples are too.
    fn station_blocks(&self, key: i64, wanted: &Layer) -> Vec<Block<'_>> {
        const LEAST_SHARE: f64 = 0.7;
        let mut layers = self.layers(key, self.view.process.window());
        layers.retain(|(lag, _)| lag.unsigned_abs() <= network::WINDOW as u64);
        let at_stations: usize =
            layers.iter().map(|(_, layer)| layer.stations.iter().flatten().count()).sum();
        if (at_stations as f64)
            < LEAST_SHARE * layers.iter().map(|(_, layer)| layer.len()).sum::<usize>().max(1) as f64
        {
            return Vec::new();
        }
        let targets: Vec<usize> =
            (0..wanted.stations.len()).filter(|&i| wanted.stations[i].is_some()).collect();
        if let [(0, layer)] = layers[..]
            && layer.len() <= DENSE
        {
            let members = (0..layer.len()).filter(|&i| layer.stations[i].is_some()).collect();
            return vec![Block { targets, sources: vec![Source { layer, lag: 0.0, members }] }];
        }
        let block = |target: usize| {
            let place = &wanted.points[target];
            let mut used = [0; 2];
            let mut sources = Vec::new();
            for (rank, &(lag, layer)) in layers.iter().enumerate() {
                let side = &mut used[usize::from(lag > 0)];
                // Beyond the nearest steps, one counts only if the station itself reported then.
                let counts = rank <= 2 || layer.stations.contains(&wanted.stations[target]);
                if let Some(&count) =
                    if lag == 0 { Some(&SAME_STEP) } else { OTHER_STEPS.get(*side).filter(|_| counts) }
                {
                    *side += usize::from(lag != 0 && layer.stations.contains(&wanted.stations[target]));
                    sources.push(Source {
                        layer,
                        lag: lag as f64,
                        members: layer.nearest(place, count, |i| layer.stations[i].is_some()),
                    });
                }
            }
            Block { targets: vec![target], sources }
        };
        targets.into_par_iter().map(block).collect()
    }

    /// Kriges each target, through the network where that serves unless `smooth` is set, and says whether it did.
    pub fn krige(&self, key: i64, wanted: &Layer, smooth: bool) -> Result<Vec<(Kriged, bool)>> {
        let mut found = vec![None; wanted.len()];
        let network = self.view.process.network.as_ref();
        if let Some((network, _)) = network.filter(|_| !smooth && wanted.stations.iter().any(Option::is_some))
        {
            let solve = |block: Block| {
                self.krige_stations(network, wanted, &block).map(|kriged| (block.targets, kriged))
            };
            for (targets, kriged) in
                self.station_blocks(key, wanted).into_par_iter().map(solve).collect::<Result<Vec<_>>>()?
            {
                targets.into_iter().zip(kriged).for_each(|(i, one)| found[i] = Some((one, true)));
            }
        }
        let left = (0..wanted.len()).filter(|&i| found[i].is_none()).collect();
        for (i, one) in krige(&self.view.process.law, &self.planner(key)?, wanted, left)? {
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
