//! Kriging: the conditional law of targets, given the samples that a plan picks for them.

use faer::MatRef;
use rayon::prelude::*;
use rkhs_solve::dense;

use super::law::Law;
use super::layer::Layer;
use super::plan::{LayerSites, Planner, TargetBlock};
use super::sites::SiteList;
use crate::Result;
use crate::strips::{Cholesky, Strips};

/// Targets whose covariances are held at once.
const CHUNK: usize = 256;
/// The nearest samples of the targets' own step, which say how lively the field is there and then.
const TELLING: usize = 40;
/// Where cells overlap, each counts as its variance to minus this power.
const PREFERENCE: i32 = 4;

/// A conditional distribution, in the law's units.
#[derive(Debug, Clone, Copy, Default)]
pub struct Kriged {
    /// The mean of the field.
    pub mean: f64,
    /// Its variance.
    pub variance: f64,
    /// The variance of the noise.
    pub noise: f64,
    /// The noise's variance less the field's. If a given sample with no error of its own lies here, this is the variance of
    /// its departure from the mean.
    pub slack: f64,
    /// The squared Mahalanobis distance of the nearest samples, and their number.
    pub surprise: [f64; 2],
}

/// L for the covariance of some given samples, and L⁻¹y.
pub struct Whitened {
    factor: Cholesky,
    values: Vec<f64>,
    surprise: [f64; 2],
}

impl Whitened {
    /// From the lower triangle of the covariance of some sources' samples, and their values.
    pub fn new(covariance: MatRef<f64>, values: Vec<f64>, sources: &[LayerSites]) -> Result<Self> {
        let factor = Cholesky::new(covariance)?;
        let values = factor.solve(values);
        // All of a field counts when it is used whole.
        let telling = sources.first().filter(|source| source.lag == 0.0).map_or(0, |own| {
            if own.members.len() == own.layer.len() {
                own.members.len()
            } else {
                own.members.len().min(TELLING)
            }
        });
        let surprise = [dense::dot(&values[..telling], &values[..telling]), telling as f64];
        Ok(Self { factor, values, surprise })
    }

    /// From the targets' covariances k with the given samples, a row each: kᵀK⁻¹y, and the variance less kᵀK⁻¹k.
    pub fn krige(&self, cross: MatRef<f64>, variances: &[[f64; 2]]) -> Vec<Kriged> {
        let sums = self.factor.whitened(Strips::new(cross)).row_sums(0..self.values.len(), &self.values);
        let one = |([explained, mean], &[variance, noise]): ([f64; 2], &[f64; 2])| {
            self.kriged(mean, variance - explained, noise)
        };
        sums.into_iter().zip(variances).map(one).collect()
    }

    /// At some of the given sites, which need no covariances of their own. For the value y and the noise n of site i, the
    /// mean is y − n·(K⁻¹y)_i and the variance n − n²·(K⁻¹)_ii.
    fn smooth(&self, sites: &[usize], values: &[f64], noises: &[f64]) -> Vec<Kriged> {
        let sums = self.factor.inverse_root_rows(sites).row_sums(0..self.values.len(), &self.values);
        let one = |([precision, pull], &site): ([f64; 2], &usize)| {
            let noise = noises[site];
            self.kriged(values[site] - noise * pull, noise - noise * noise * precision, noise)
        };
        sums.into_iter().zip(sites).map(one).collect()
    }

    fn kriged(&self, mean: f64, left: f64, noise: f64) -> Kriged {
        // At a station the noise is not quite independent of the rest, so it may be partly predicted too.
        Kriged {
            mean,
            variance: left.max(0.0),
            noise: (noise + left.min(0.0)).max(1e-3 * noise),
            slack: noise - left,
            surprise: self.surprise,
        }
    }
}

fn count(sources: &[LayerSites]) -> usize {
    sources.iter().map(|source| source.members.len()).sum()
}

/// The sources' sites in turn, with their values.
pub fn gather(mut sites: SiteList, sources: &[LayerSites]) -> (SiteList, Vec<f64>) {
    let mut values = Vec::with_capacity(count(sources));
    sites.reserve(count(sources));
    for LayerSites { layer, lag, members } in sources {
        members.iter().for_each(|&member| sites.push_from(&layer.sites, member, *lag));
        values.extend(members.iter().filter_map(|&member| layer.values.get(member)));
    }
    (sites, values)
}

/// The position among a block's first source of the site that each target is the same as, if there is one.
fn twins(wanted: &Layer, block: &TargetBlock) -> Vec<Option<usize>> {
    let Some(LayerSites { layer, members, .. }) = block.sources.first().filter(|own| own.lag == 0.0) else {
        return vec![None; block.targets.len()];
    };
    // One number for each place makes the search quick.
    let keys = Vec::from_iter(members.iter().map(|&member| layer.points[member].iter().sum::<f64>()));
    let twin = |&target: &usize| {
        let (key, numbers) = (wanted.points[target].iter().sum::<f64>(), wanted.sites.numbers(target));
        keys.iter().zip(members.iter()).position(|(&own, &i)| own == key && layer.sites.numbers(i) == numbers)
    };
    block.targets.iter().map(twin).collect()
}

/// The conditional distribution of each of a block's targets.
pub fn krige_block(law: &dyn Law, wanted: &Layer, block: &TargetBlock) -> Result<Vec<Kriged>> {
    let twins = twins(wanted, block);
    let apart =
        Vec::from_iter(block.targets.iter().zip(&twins).filter(|own| own.1.is_none()).map(|own| *own.0));
    let (first, rest) = apart.split_at(apart.len().min(CHUNK));
    let mut sites = wanted.sites.emptied();
    sites.reserve(first.len() + count(&block.sources));
    let (sites, values) = gather(sites, &block.sources);
    let given = values.len();
    let with = |mut sites: SiteList, targets: &[usize]| {
        targets.iter().for_each(|&target| sites.push_from(&wanted.sites, target, 0.0));
        law.table(&sites)
    };
    // A small block's covariances come in one pass.
    let table = with(sites, first);
    let covariance = law.lower(&table, given, given);
    let whitened = Whitened::new(covariance.get(..given, ..), values.clone(), &block.sources)?;
    let mut found = whitened.krige(covariance.get(given.., ..), &law.variances(&table, given..table.len()));
    let of_chunk = |targets: &[usize]| {
        let table = with(gather(wanted.sites.emptied(), &block.sources).0, targets);
        whitened.krige(
            law.between(&table, given..table.len(), 0..given).as_ref(),
            &law.variances(&table, given..table.len()),
        )
    };
    found.par_extend(rest.par_chunks(CHUNK).flat_map_iter(of_chunk));

    let mut sites = Vec::from_iter(twins.iter().flatten().copied());
    sites.sort_unstable();
    sites.dedup();
    let smoothed =
        whitened.smooth(&sites, &values, &law.noise(&table, 0..sites.last().map_or(0, |last| last + 1)));
    let mut found = found.into_iter();
    let of_target = |twin: Option<usize>| match twin {
        Some(site) => sites.binary_search(&site).ok().map(|i| smoothed[i]),
        None => found.next(),
    };
    Ok(twins.into_iter().filter_map(of_target).collect())
}

/// Each of some targets, with its conditional distribution: a weighted mean over the cells that reach it.
pub fn krige(
    law: &dyn Law,
    planner: &Planner,
    wanted: &Layer,
    targets: Vec<usize>,
) -> Result<Vec<(usize, Kriged)>> {
    let solve = |block: TargetBlock, weights: Vec<f64>| {
        krige_block(law, wanted, &block).map(|kriged| block.targets.into_iter().zip(weights).zip(kriged))
    };
    let mut sums = vec![[0.0; 7]; wanted.len()];
    for block in planner.overlapping(wanted, targets.clone(), &solve) {
        for ((target, weight), Kriged { mean, variance, noise, slack, surprise }) in block? {
            // The cell that leaves the least variance has the best neighbours, and is nearest to a dense solve.
            let weight = weight * (variance + noise).clamp(1e-30, 1e30).powi(-PREFERENCE);
            dense::add_scaled(
                &mut sums[target],
                weight,
                &[1.0, mean, variance, noise, slack, surprise[0], surprise[1]],
            );
        }
    }
    let blended = |target: usize| {
        let [_, mean, variance, noise, slack, squares, count] = sums[target].map(|sum| sum / sums[target][0]);
        (target, Kriged { mean, variance, noise, slack, surprise: [squares, count] })
    };
    Ok(targets.into_iter().map(blended).collect())
}
