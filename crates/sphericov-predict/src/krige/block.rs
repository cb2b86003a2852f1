//! Kriging of one block of targets, under the smooth law or at a network's stations.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense;
use sphericov::Result;

use super::given::{Given, Wanted};
use super::layer::Layer;
use super::plan::{Block, DENSE, Planner, Source};
use crate::model::network::{self, Network};
use crate::model::process::{self, Calibration};
use crate::model::sites::{ERROR, Sites};
use crate::{Prediction, Targets};

/// Targets whose covariances are held at once.
const CHUNK: usize = 256;
/// The nearest samples of the targets' own step, which say how lively the field is there and then.
const TELLING: usize = 40;
/// A step is left out if less than this share of the variance is remembered so long.
const LEAST_PERSISTENCE: f64 = 0.03;
/// At a station: its neighbours in the same step, and at each of the nearest steps on a side when it reported.
const SAME_STEP: usize = 100;
const OTHER_STEPS: [usize; 5] = [14, 8, 6, 5, 5];

/// A conditional distribution before calibration, in units of the anomalies.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Kriged {
    pub mean: f64,
    pub variance: f64,
    pub noise: f64,
    /// The squared Mahalanobis distance of the nearest samples, and their number.
    pub surprise: [f64; 2],
    pub at_station: bool,
}

/// L for the covariance of some given samples, and L⁻¹y.
struct Whitened {
    lower: Mat<f64>,
    values: Vec<f64>,
    surprise: [f64; 2],
}

impl Whitened {
    fn new(covariance: MatRef<f64>, mut values: Vec<f64>, telling: usize) -> Result<Self> {
        let lower = dense::cholesky(covariance)?;
        dense::solve_lower(lower.as_ref(), dense::column_mut(&mut values));
        let surprise = [dense::dot(&values[..telling], &values[..telling]), telling as f64];
        Ok(Self { lower, values, surprise })
    }

    /// From the targets' covariances k with the given samples, a column each: kᵀK⁻¹y, and the variance less kᵀK⁻¹k.
    fn krige(&self, mut cross: Mat<f64>, variances: &[[f64; 2]], at_station: bool) -> Vec<Kriged> {
        dense::solve_lower(self.lower.as_ref(), cross.as_mut());
        let one = |(j, &[variance, noise]): (usize, &[f64; 2])| {
            let weights = cross.col_as_slice(j);
            let left = variance - dense::dot(weights, weights);
            // At a station the noise is not quite independent of the rest, so it may be partly predicted too.
            Kriged {
                mean: dense::dot(weights, &self.values),
                variance: left.max(0.0),
                noise: (noise + left.min(0.0)).max(1e-3 * noise),
                surprise: self.surprise,
                at_station,
            }
        };
        variances.iter().enumerate().map(one).collect()
    }
}

/// The sources' sites in turn, with their values.
pub(super) fn gather(empty: Sites, sources: &[Source]) -> (Sites, Vec<f64>) {
    let mut sites = empty;
    let mut values = Vec::new();
    for Source { layer, lag, members } in sources {
        members.iter().for_each(|&member| sites.push_from(&layer.sites, member, *lag));
        values.extend(members.iter().filter_map(|&member| layer.values.get(member)));
    }
    (sites, values)
}

/// How many of the first given samples say how lively the field is. All of a field count when it is used whole.
fn telling(sources: &[Source]) -> usize {
    let own = sources.first().filter(|source| source.lag == 0.0);
    own.map_or(0, |own| {
        if own.members.len() == own.layer.len() { own.members.len() } else { own.members.len().min(TELLING) }
    })
}

impl<'a> Given<'a> {
    /// The steps on each side that the law remembers.
    pub(super) fn window(&self) -> usize {
        let process = self.view.process;
        let has_modes = self.view.functions.is_some_and(|all| all.count() > all.dimension() + 2);
        let remembered = |&steps: &usize| {
            has_modes && steps == 1
                || process.law.persistence(self.view.mean.dimension(), steps) > LEAST_PERSISTENCE
        };
        if process.lags { (1..=process::WINDOW).take_while(remembered).count() } else { 0 }
    }

    pub(super) fn planner(&self, key: i64) -> Result<Planner<'_>> {
        Ok(Planner::new(self.layers(key, self.window()), self.memory()?, self.view.mean.dimension()))
    }

    fn krige_block(&self, wanted: &Layer, block: &Block) -> Result<Vec<Kriged>> {
        let law = &self.view.process.law;
        let (sites, values) = gather(self.view.no_sites(), &block.sources);
        let given = values.len();
        let with = |targets: &[usize]| {
            let mut sites = sites.clone();
            targets.iter().for_each(|&target| sites.push_from(&wanted.sites, target, 0.0));
            sites.table()
        };
        // A small block's covariances come in one pass.
        let first = &block.targets[..block.targets.len().min(CHUNK)];
        let table = with(first);
        let covariance = law.lower(&table, given, given);
        let whitened = Whitened::new(covariance.get(..given, ..), values, telling(&block.sources))?;
        let mut found = whitened.krige(
            covariance.get(given.., ..).transpose().to_owned(),
            &law.variances(&table, given..table.len()),
            false,
        );
        let rest = |targets: &[usize]| {
            let table = with(targets);
            let pairs = crate::model::pairs::Pairs::new(&table, 0..given, given..table.len());
            whitened.krige(
                pairs.matrix(&law.covariance(&pairs, false)).to_owned(),
                &law.variances(&table, given..table.len()),
                false,
            )
        };
        found.par_extend(block.targets[first.len()..].par_chunks(CHUNK).flat_map_iter(rest));
        Ok(found)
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
        let whitened = Whitened::new(covariance.as_ref(), values, telling(&block.sources))?;
        let targets: Vec<(usize, f64)> =
            block.targets.iter().map(|&target| (station(wanted, target), 0.0)).collect();
        let cross = Mat::from_fn(given.len(), targets.len(), |i, j| between(given[i], targets[j]));
        let variances: Vec<[f64; 2]> =
            targets.iter().map(|&target| [between(target, target), noise[target.0]]).collect();
        Ok(whitened.krige(cross, &variances, true))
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

    /// Kriges each target, through the network where that serves unless `smooth` is set.
    pub fn krige(&self, key: i64, wanted: &Layer, smooth: bool) -> Result<Vec<Kriged>> {
        let mut found: Vec<Option<Kriged>> = vec![None; wanted.len()];
        let record = |found: &mut [Option<Kriged>], blocks: Vec<Result<(Vec<usize>, Vec<Kriged>)>>| {
            blocks.into_iter().try_for_each(|block| {
                block.map(|(targets, kriged)| {
                    targets.into_iter().zip(kriged).for_each(|(i, one)| found[i] = Some(one))
                })
            })
        };
        if let Some((network, _)) = self
            .view
            .process
            .network
            .as_ref()
            .filter(|_| !smooth && wanted.stations.iter().any(Option::is_some))
        {
            let solve = |block: Block| {
                self.krige_stations(network, wanted, &block).map(|kriged| (block.targets, kriged))
            };
            record(&mut found, self.station_blocks(key, wanted).into_par_iter().map(solve).collect())?;
        }
        let left = (0..wanted.len()).filter(|&i| found[i].is_none()).collect();
        let solve = |block: Block| self.krige_block(wanted, &block).map(|kriged| (block.targets, kriged));
        record(&mut found, self.planner(key)?.map(wanted, left, &solve))?;
        Ok(found.into_iter().flatten().collect())
    }

    pub(super) fn calibrated(&self, key: i64, wanted: &Wanted) -> Result<Vec<Prediction>> {
        let process = self.view.process;
        let unit = self.view.unit;
        let calibrate = |(kriged, normal): (Kriged, &crate::model::climate::Normal)| {
            let network = process.network.as_ref().filter(|_| kriged.at_station);
            let factor =
                Calibration::at(network.map_or(process.calibration, |network| network.1), kriged.surprise);
            // The mean's error has a calibration of its own, so the factor is for the rest.
            let reducible = if kriged.at_station { 0.0 } else { normal.reducible_variance() / unit / unit };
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
