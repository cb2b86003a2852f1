//! Kriging at the stations of a network.

use faer::Mat;
use foldhash::HashMap;
use rayon::prelude::*;
use sphere_gp::internal::{DENSE, Kriged, Layer, LayerSites, TargetBlock, Whitened, centre, krige_block};
use sphericov::Result;

use super::given::Given;
use super::judge::groups;
use crate::model::network::{self, StationNetwork};

/// At a station: its neighbours in the same step, and at each of the nearest steps on a side when it reported.
const SAME_STEP: usize = 100;
const OTHER_STEPS: [usize; 5] = [14, 8, 6, 5, 5];
/// So many stations that reported in the step share one block, with their samples of so many other steps.
const SHARING: usize = 16;
const SHARED_STEPS: usize = 2 * OTHER_STEPS.len();
/// The samples that are not at stations: in the nearest step, and in each of the next two.
const ELSEWHERE: [usize; 3] = [56, 14, 14];
/// What another variable adds is judged from so many samples of each, in the target's step and in each beside it.
const OF_EACH: [usize; 2] = [20, 5];
/// A predictor of format 2 ignored those, and used its network only if this share of the samples were at stations.
const FORMAT_2_SHARE: f64 = 0.7;

/// The network's distribution, times what further samples add under the smooth law: N(network)·N(with)/N(without).
fn informed(network: Kriged, without: Kriged, with: Kriged) -> Kriged {
    let precision = |own: Kriged| 1.0 / own.variance.max(1e-9 * own.noise);
    let [own, before, after] = [network, without, with].map(precision);
    let total = own + (after - before).max(0.0);
    let shift = after * (with.mean - network.mean) - before * (without.mean - network.mean);
    Kriged { mean: network.mean + shift / total, variance: 1.0 / total, ..network }
}

impl Given<'_> {
    fn krige_stations(
        &self,
        network: &StationNetwork,
        wanted: &Layer,
        block: &TargetBlock,
    ) -> Result<Vec<Kriged>> {
        let law = &self.view.process.law;
        // The covariances of all the stations at the time t with the station q at the time s.
        let column = |t: f64, (q, s): (usize, f64)| {
            let lagged = network.covariance(law, (t - s).abs() as usize);
            if t >= s { lagged.col(q) } else { lagged.row(q).transpose() }
        };
        let station = |layer: &Layer, site: usize| layer.stations[site].unwrap_or_default() as usize;
        let given: Vec<(usize, f64)> = block
            .sources
            .iter()
            .flat_map(|source| {
                source.members.iter().map(|&member| (station(source.layer, member), source.lag))
            })
            .collect();
        let noise = network.noise(law);
        // The network's lag 0 includes the noise, which two samples of one station and step do not share.
        let between =
            |a: (usize, f64), b: (usize, f64)| column(a.1, b)[a.0] - if a == b { noise[a.0] } else { 0.0 };
        let (mut covariance, mut values) =
            (Mat::zeros(given.len(), given.len()), Vec::with_capacity(given.len()));
        for LayerSites { layer, lag, members } in &block.sources {
            let rows = values.len()..values.len() + members.len();
            let stations = &given[rows.clone()];
            for (j, &other) in given[..rows.end].iter().enumerate() {
                let (all, own) = (column(*lag, other), &mut covariance.col_as_slice_mut(j)[rows.clone()]);
                own.iter_mut().zip(stations).for_each(|(entry, station)| *entry = all[station.0]);
            }
            for (k, (i, &member)) in rows.zip(members).enumerate() {
                let is_repeated = stations[..k].contains(&stations[k]);
                covariance[(i, i)] +=
                    layer.sites.error(member) + if is_repeated { noise[given[i].0] } else { 0.0 };
                values.push(layer.values[member]);
            }
        }
        let whitened = Whitened::new(covariance.as_ref(), values, &block.sources)?;
        let targets: Vec<(usize, f64)> =
            block.targets.iter().map(|&target| (station(wanted, target), 0.0)).collect();
        let cross = Mat::from_fn(targets.len(), given.len(), |j, i| between(given[i], targets[j]));
        let variances: Vec<[f64; 2]> =
            targets.iter().map(|&target| [between(target, target), noise[target.0]]).collect();
        Ok(whitened.krige(cross.as_ref(), &variances))
    }

    /// The targets that the network serves, each with its conditional distribution.
    pub(super) fn at_stations(
        &self,
        network: &StationNetwork,
        key: i64,
        wanted: &Layer,
    ) -> Result<Vec<(usize, Kriged)>> {
        let law = &self.view.process.law;
        let mut layers = self.layers(key, self.view.process.window());
        layers.retain(|(lag, _)| lag.unsigned_abs() <= network::WINDOW as u64);
        let all: usize = layers.iter().map(|(_, layer)| layer.len()).sum();
        let at_stations: usize =
            layers.iter().map(|(_, layer)| layer.stations.iter().flatten().count()).sum();
        if at_stations == 0 || law.is_format2() && (at_stations as f64) < FORMAT_2_SHARE * all as f64 {
            return Ok(Vec::new());
        }
        let mut mixed: Vec<_> = layers.iter().zip(ELSEWHERE).collect();
        mixed.retain(|((_, layer), _)| !law.is_format2() && layer.stations.contains(&None));
        let others = self.layers_of_others(key);
        let solve = |block| {
            let mut block: TargetBlock = block;
            let mut found = self.krige_stations(network, wanted, &block)?;
            if !mixed.is_empty() || !others.is_empty() {
                let near = |lag: f64| OF_EACH[usize::from(lag != 0.0)];
                if mixed.is_empty() {
                    block.sources.retain(|source| source.lag.abs() <= 1.0);
                    block.sources.iter_mut().for_each(|source| source.members.truncate(near(source.lag)));
                }
                let (without, place) = (krige_block(law, wanted, &block)?, &wanted.points[block.targets[0]]);
                for &(&(lag, layer), count) in &mixed {
                    let members = layer.nearest(place, count, |i| layer.stations[i].is_none());
                    block.sources.push(LayerSites { layer, lag: lag as f64, members });
                }
                for &(lag, layer) in &others {
                    block.sources.push(LayerSites {
                        layer,
                        lag: lag as f64,
                        members: layer.nearest(place, near(lag as f64), |_| true),
                    });
                }
                found[0] = informed(found[0], without[0], krige_block(law, wanted, &block)?[0]);
            }
            Ok(block.targets.into_iter().zip(found))
        };
        let mut targets =
            Vec::from_iter((0..wanted.stations.len()).filter(|&i| wanted.stations[i].is_some()));
        let mut blocks = match layers[..] {
            _ if !mixed.is_empty() || !others.is_empty() => Vec::new(),
            [(0, layer)] if layer.len() <= DENSE => {
                let sources = vec![LayerSites {
                    layer,
                    lag: 0.0,
                    members: Vec::from_iter((0..layer.len()).filter(|&i| layer.stations[i].is_some())),
                }];
                vec![TargetBlock { targets: std::mem::take(&mut targets), sources }]
            }
            [(0, _), ..] if !law.is_format2() => shared_blocks(&layers, wanted, &mut targets),
            _ => Vec::new(),
        };
        blocks.par_extend(targets.into_par_iter().map(|target| own_block(&layers, wanted, target)));
        Ok(blocks.into_par_iter().map(solve).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// The blocks for those of some targets whose stations are in the first layer, which is their own step. The other
/// targets are left.
fn shared_blocks<'a>(
    layers: &[(i64, &'a Layer)],
    wanted: &Layer,
    targets: &mut Vec<usize>,
) -> Vec<TargetBlock<'a>> {
    let own = layers[0].1;
    let order = Vec::from_iter(own.spatial_order().iter().copied().filter(|&i| own.stations[i].is_some()));
    let groups = Vec::from_iter(groups(&order, SHARING));
    let mut group_of = HashMap::default();
    for (group, sites) in groups.iter().enumerate() {
        group_of.extend(sites.iter().map(|&i| (own.stations[i], group)));
    }
    let mut blocks =
        Vec::from_iter(groups.iter().map(|_| TargetBlock { targets: Vec::new(), sources: Vec::new() }));
    for target in std::mem::take(targets) {
        match group_of.get(&wanted.stations[target]) {
            Some(&group) => blocks[group].targets.push(target),
            None => targets.push(target),
        }
    }
    for (group, block) in blocks.iter_mut().enumerate().filter(|own| !own.1.targets.is_empty()) {
        let middle = centre(&own.points.select(groups[group].iter().copied()));
        let mut members = own.nearest(&middle, SAME_STEP, |i| own.stations[i].is_some());
        members.extend(Vec::from_iter(groups[group].iter().filter(|i| !members.contains(i))));
        block.sources.push(LayerSites { layer: own, lag: 0.0, members });
        for &(lag, layer) in layers[1..].iter().take(SHARED_STEPS) {
            let members = layer
                .nearest(&middle, groups[group].len(), |i| group_of.get(&layer.stations[i]) == Some(&group));
            block.sources.push(LayerSites { layer, lag: lag as f64, members });
        }
    }
    blocks.retain(|block| !block.targets.is_empty());
    blocks
}

/// The samples at stations for one target at a station.
fn own_block<'a>(layers: &[(i64, &'a Layer)], wanted: &Layer, target: usize) -> TargetBlock<'a> {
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
            sources.push(LayerSites {
                layer,
                lag: lag as f64,
                members: layer.nearest(place, count, |i| layer.stations[i].is_some()),
            });
        }
    }
    TargetBlock { targets: vec![target], sources }
}

#[test]
fn a_reporting_station_gets_its_own_samples_whatever_else_is_asked_for() {
    let all = sphere_core::Points::fibonacci(300);
    let layer = |kept: &dyn Fn(&usize) -> bool| {
        let (points, stations) =
            (all.select((0..300).filter(kept)), (0..300).filter(kept).map(|i| Some(i as u32)));
        Layer::new(points, sphere_gp::internal::SiteList::new(3, 2), Vec::new(), stations.collect())
    };
    let (now, before, wanted) = (layer(&|i| i % 5 > 0), layer(&|i| i % 7 > 0), layer(&|_| true));
    let (layers, mut left) = ([(0, &now), (-1, &before)], Vec::from_iter(0..300));
    let blocks = shared_blocks(&layers, &wanted, &mut left);
    assert_eq!(left, Vec::from_iter((0..300).step_by(5)));
    assert_eq!(blocks.iter().map(|block| block.targets.len()).sum::<usize>(), 240);
    for (block, &target) in blocks.iter().flat_map(|block| block.targets.iter().map(move |own| (block, own)))
    {
        let has_own = |source: &LayerSites| {
            source.members.iter().any(|&i| source.layer.stations[i] == Some(target as u32))
        };
        assert_eq!(Vec::from_iter(block.sources.iter().map(has_own)), [true, target % 7 > 0]);
        let alone = shared_blocks(&layers, &wanted, &mut vec![target]);
        assert!(alone[0].sources.iter().zip(&block.sources).all(|(a, b)| a.members == b.members));
    }
}
