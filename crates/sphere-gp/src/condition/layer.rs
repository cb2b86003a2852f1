//! The sites of one field, indexed for searches at several spacings.

use std::sync::OnceLock;

use sphere_core::{Neighbours, Points};

use super::cube::MortonCell;
use super::sites::SiteList;
use crate::Result;

/// Each level of a layer keeps one in this many sites of the level below.
const THINNING: usize = 8;
/// Sites taken from each thinned level. They carry the large scales, and the far side of a gap.
const PER_LEVEL: usize = 8;

/// The samples or the targets of one field.
#[derive(Debug, Clone)]
pub struct Layer {
    /// Their places.
    pub points: Points,
    /// With times counted from the start of the layer's step.
    pub sites: SiteList,
    /// Empty for targets.
    pub values: Vec<f64>,
    /// The station of each site, if there is a network.
    pub stations: Vec<Option<u32>>,
    /// Each level's tree and sites, from all of them upwards.
    levels: OnceLock<Vec<(Neighbours, Vec<usize>)>>,
    codes: OnceLock<Vec<u64>>,
}

impl Layer {
    /// From a site for each point.
    pub fn new(points: Points, sites: SiteList, values: Vec<f64>, stations: Vec<Option<u32>>) -> Self {
        Self { points, sites, values, stations, levels: OnceLock::new(), codes: OnceLock::new() }
    }

    /// The sites of several layers as one, each moved in time by its lag. There must be at least one.
    pub fn pooled(layers: &[(i64, &Self)]) -> Result<Self> {
        let mut pool =
            Self::new(layers[0].1.points.select([]), layers[0].1.sites.emptied(), Vec::new(), Vec::new());
        for &(lag, layer) in layers {
            layer.points.iter().try_for_each(|place| pool.points.push(place))?;
            (0..layer.len()).for_each(|site| pool.sites.push_from(&layer.sites, site, lag as f64));
            pool.values.extend(&layer.values);
        }
        Ok(pool)
    }

    /// The number of sites.
    #[expect(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.points.len()
    }

    fn levels(&self) -> &[(Neighbours, Vec<usize>)] {
        self.levels.get_or_init(|| {
            let mut members: Vec<usize> = (0..self.len()).collect();
            let mut levels = Vec::new();
            loop {
                let tree = Neighbours::new(&self.points.select(members.iter().copied()));
                let next: Vec<usize> =
                    tree.spatial_order().iter().step_by(THINNING).map(|&i| members[i]).collect();
                levels.push((tree, std::mem::replace(&mut members, next)));
                if members.len() < PER_LEVEL {
                    return levels;
                }
            }
        })
    }

    /// The sorted codes of its places.
    pub(super) fn codes(&self) -> &[u64] {
        self.codes.get_or_init(|| {
            let cube = MortonCell::new(self.points.dimension());
            let mut codes = Vec::from_iter(self.points.iter().map(|place| cube.code(place)));
            codes.sort_unstable();
            codes
        })
    }

    /// All the sites, in an order that keeps near ones together.
    pub fn spatial_order(&self) -> &[usize] {
        self.levels()[0].0.spatial_order()
    }

    /// The accepted sites nearest to a place, nearest first.
    pub fn nearest(&self, place: &[f64], count: usize, accept: impl Fn(usize) -> bool) -> Vec<usize> {
        self.levels()[0].0.nearest(place, count, accept)
    }

    /// Adds to some sites the nearest others of each thinned level.
    pub fn widen(&self, place: &[f64], chosen: &mut Vec<usize>, accept: impl Fn(usize) -> bool) {
        for (tree, members) in &self.levels()[1..] {
            let found =
                tree.nearest(place, PER_LEVEL, |i| accept(members[i]) && !chosen.contains(&members[i]));
            chosen.extend(found.into_iter().map(|i| members[i]));
        }
    }
}
