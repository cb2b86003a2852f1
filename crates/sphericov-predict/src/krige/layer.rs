//! The sites of one field, indexed for searches at several spacings.

use std::sync::OnceLock;

use sphere_core::{Neighbours, Points};

use crate::model::sites::Sites;

/// Each level of a layer keeps one in this many sites of the level below.
const THINNING: usize = 8;
/// Sites taken from each thinned level. They carry the large scales, and the far side of a gap.
const PER_LEVEL: usize = 8;

#[derive(Debug, Clone)]
pub(crate) struct Layer {
    pub points: Points,
    /// With times counted from the start of the layer's step.
    pub sites: Sites,
    pub values: Vec<f64>,
    /// The station of each site, if there is a network.
    pub stations: Vec<Option<u32>>,
    /// Each level's tree and sites, from all of them upwards.
    levels: OnceLock<Vec<(Neighbours, Vec<usize>)>>,
}

/// A number that looks random and depends on a place alone.
pub(crate) fn scramble(place: &[f64]) -> u64 {
    place.iter().fold(0, |hash: u64, x| {
        (hash.rotate_left(29) ^ u64::from((*x as f32).to_bits())).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }) >> 16
}

impl Layer {
    pub fn new(points: Points, sites: Sites, values: Vec<f64>, stations: Vec<Option<u32>>) -> Self {
        Self { points, sites, values, stations, levels: OnceLock::new() }
    }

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
