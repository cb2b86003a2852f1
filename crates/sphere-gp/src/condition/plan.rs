//! Which given samples each target is conditioned on.
//!
//! Targets in one small cell of the sphere share their neighbours, and so one factorisation. The cells are those of a
//! quadtree on the faces of a cube, and depend on the given samples alone: a prediction does not change with what else
//! is asked for. For predictions the cells overlap, and their weights fall to zero at their rims, so a map has no seams.

use rayon::prelude::*;
use sphere_core::{chord, squared_chord};

use super::cube::MortonCell;
use super::layer::Layer;
use super::sites::NEVER;
use crate::model::barrier::{Barrier, DETOURS, OpenPlace};
use crate::model::local::DETOUR;

/// Up to this many given samples are all used for every target.
pub const DENSE: usize = 700;
/// Otherwise a target gets the nearest this many of the nearest step, of the next two, and of each further one.
const NEIGHBOURS: [usize; 3] = [56, 26, 8];
/// Where a large field has no gap, its own samples screen the rest, and these are enough.
const WHERE_CLEAR: [usize; 3] = [40, 12, 0];
/// The share of a cell's places that its own step must have for that.
const CLEAR: f64 = 0.8;
/// Elsewhere in a large field.
const IN_LARGE_FIELDS: [usize; 3] = [56, 22, 3];
/// And this many from each pool of further steps, and of the remembered samples.
const POOLED: usize = 24;
const REMEMBERED: usize = 32;
/// And from the other variables together: in the targets' step, there where that has no gap, and in each step beside it.
const OF_OTHERS: [usize; 3] = [44, 10, 6];
/// A cell's radius is at most this share of the distance within which its neighbours lie, which leaves a margin.
const REACH: f64 = 0.9;
/// A cell holds at most this many distinct places of the nearest steps, so that it stays small within a gap too.
const MOST_PLACES: usize = 72;
/// A cell's weight reaches this many times as far as its farthest corner.
const OVERLAP: f64 = 1.15;
/// No cell within it has weight beyond this many times as far.
const WITHIN: f64 = 1.5;
/// On higher spheres the cells do not overlap, since a target would lie in too many.
const MOST_DIMENSION: usize = 3;

/// Some sites of a layer, and how many steps after the targets that layer is.
#[derive(Clone)]
pub struct LayerSites<'a> {
    /// The layer.
    pub layer: &'a Layer,
    /// The steps.
    pub lag: f64,
    /// The sites.
    pub members: Vec<usize>,
}

/// Targets that are conditioned on the same samples.
pub struct TargetBlock<'a> {
    /// Their positions in their own layer.
    pub targets: Vec<usize>,
    /// The samples.
    pub sources: Vec<LayerSites<'a>>,
}

/// Picks the samples for the targets of one step.
pub struct Planner<'a> {
    /// Each layer with its lag, nearest first.
    layers: Vec<(f64, &'a Layer)>,
    /// Pools of further steps, whose sites have their own lags.
    pools: &'a [Layer],
    /// The layers of other variables, with their lags.
    others: Vec<(f64, &'a Layer)>,
    memory: Option<&'a Layer>,
    barrier: Option<&'a Barrier>,
    /// Whether the cells overlap.
    overlaps: bool,
    cube: MortonCell,
    /// The sorted codes of the targets' own step, if that is large.
    own: &'a [u64],
}

impl<'a> Planner<'a> {
    /// From the given layers with their lags, nearest first, and any samples that the model remembers.
    pub fn new(layers: Vec<(i64, &'a Layer)>, memory: Option<&'a Layer>, dimension: usize) -> Self {
        let layers: Vec<(f64, &Layer)> = layers
            .into_iter()
            .map(|(lag, layer)| (lag as f64, layer))
            .filter(|(lag, _)| lag.abs() < NEVER)
            .collect();
        let cube = MortonCell::new(dimension);
        let own = layers.first().filter(|(lag, layer)| *lag == 0.0 && layer.len() > DENSE);
        let own = own.map_or(&[][..], |(_, layer)| layer.codes());
        Self {
            layers,
            pools: &[],
            others: Vec::new(),
            memory,
            barrier: None,
            overlaps: dimension <= MOST_DIMENSION,
            cube,
            own,
        }
    }

    /// Adds pools of further steps.
    pub fn with_pools(self, pools: &'a [Layer]) -> Self {
        Self { pools, ..self }
    }

    /// Adds layers of other variables, each with its lag.
    pub fn with_others(self, others: Vec<(i64, &'a Layer)>) -> Self {
        Self { others: others.into_iter().map(|(lag, layer)| (lag as f64, layer)).collect(), ..self }
    }

    /// Gives a cell neighbours on each side of the law's barrier, if that has one.
    pub fn beside(self, barrier: Option<&'a Barrier>) -> Self {
        Self { barrier, ..self }
    }

    /// Keeps the cells apart, as they are for a model of format 2.
    pub fn without_overlap(self) -> Self {
        Self { overlaps: false, ..self }
    }

    /// All the given samples, if they are few enough to serve every target.
    fn whole(&self) -> Option<Vec<LayerSites<'a>>> {
        let all = || {
            self.layers.iter().chain(&self.others).copied().chain(self.pools.iter().map(|pool| (0.0, pool)))
        };
        let is_few = all().map(|(_, layer)| layer.len()).sum::<usize>() <= DENSE;
        let whole =
            |(lag, layer): (f64, &'a Layer)| LayerSites { layer, lag, members: (0..layer.len()).collect() };
        (is_few && self.memory.is_none()).then(|| all().map(whole).collect())
    }

    /// The sorted codes of the distinct places that decide the size of the cells.
    fn places(&self) -> Vec<u64> {
        let nearest = self
            .layers
            .iter()
            .take(3)
            .map(|(_, layer)| *layer)
            .chain(self.memory.filter(|_| self.layers.is_empty()));
        let mut places = Vec::from_iter(nearest.map(Layer::codes)).concat();
        // This sort merges runs.
        places.sort();
        places.dedup();
        places
    }

    /// The neighbours of the cell that holds a code and these places, unless it must be split.
    fn leaf(&self, code: u64, level: u32, places: &[u64]) -> Option<Vec<LayerSites<'a>>> {
        let ((middle, radius), is_deepest) = (self.cube.cell(code, level), level == self.cube.depth);
        (is_deepest || places.len() <= MOST_PLACES)
            .then(|| self.sources(&middle, if is_deepest { 0.0 } else { radius }, places))?
    }

    /// Runs `work` on the block of each cell that has some of these targets, in an order that depends on them alone.
    pub fn map<T: Send>(
        &self,
        wanted: &Layer,
        targets: Vec<usize>,
        work: &(impl Fn(TargetBlock<'a>) -> T + Sync),
    ) -> Vec<T> {
        if targets.is_empty() {
            return Vec::new();
        } else if let Some(sources) = self.whole() {
            return vec![work(TargetBlock { targets, sources })];
        }
        let mut coded: Vec<(u64, usize)> =
            targets.into_iter().map(|i| (self.cube.code(&wanted.points[i]), i)).collect();
        coded.sort_unstable();
        self.split(&coded, &self.places(), 0, work)
    }

    /// The same for each cell at one level.
    fn split<T: Send>(
        &self,
        targets: &[(u64, usize)],
        places: &[u64],
        level: u32,
        work: &(impl Fn(TargetBlock<'a>) -> T + Sync),
    ) -> Vec<T> {
        let shift = self.cube.shift(level);
        let cell = |targets: &[(u64, usize)]| {
            let places = self.cube.within(places, targets[0].0, level);
            match self.leaf(targets[0].0, level, places) {
                Some(sources) => {
                    vec![work(TargetBlock {
                        targets: targets.iter().map(|target| target.1).collect(),
                        sources,
                    })]
                }
                None => self.split(targets, places, level + 1, work),
            }
        };
        let cells: Vec<&[(u64, usize)]> = targets.chunk_by(|a, b| a.0 >> shift == b.0 >> shift).collect();
        cells.into_par_iter().flat_map_iter(cell).collect()
    }

    /// As [`Planner::map`] with cells that overlap. `work` also gets the cell's weight at each of its targets.
    pub(super) fn overlapping<T: Send>(
        &self,
        wanted: &Layer,
        targets: Vec<usize>,
        work: &(impl Fn(TargetBlock<'a>, Vec<f64>) -> T + Sync),
    ) -> Vec<T> {
        if !self.overlaps || targets.is_empty() || self.whole().is_some() {
            return self.map(wanted, targets, &|block| {
                let weights = vec![1.0; block.targets.len()];
                work(block, weights)
            });
        }
        self.spread(wanted, &targets, &self.places(), (0, 0), work)
    }

    /// The same for each cell at one level within the cell above, which starts at the code `first`.
    fn spread<T: Send>(
        &self,
        wanted: &Layer,
        targets: &[usize],
        places: &[u64],
        (first, level): (u64, u32),
        work: &(impl Fn(TargetBlock<'a>, Vec<f64>) -> T + Sync),
    ) -> Vec<T> {
        let cell = |code: u64| {
            let middle = self.cube.cell(code, level).0;
            let scale = self.cube.extent(code, level, &middle).powi(-2);
            // The square of a target's distance, in units of that to the farthest corner.
            let away = |target: usize| scale * squared_chord(&middle, &wanted.points[target]);
            let mut near = Vec::with_capacity(targets.len());
            near.extend(targets.iter().copied().filter(|&i| away(i) < WITHIN * WITHIN));
            if near.is_empty() {
                return Vec::new();
            }
            let places = self.cube.within(places, code, level);
            let Some(sources) = self.leaf(code, level, places) else {
                return self.spread(wanted, &near, places, (code, level + 1), work);
            };
            near.retain(|&i| away(i) < OVERLAP * OVERLAP);
            let weights = near.iter().map(|&i| (1.0 - away(i) / (OVERLAP * OVERLAP)).powi(2)).collect();
            Vec::from_iter((!near.is_empty()).then(|| work(TargetBlock { targets: near, sources }, weights)))
        };
        self.cube.children(first, level).into_par_iter().flat_map_iter(cell).collect()
    }

    /// The neighbours of a cell with these places, unless it is too large for them.
    fn sources(&self, middle: &[f64], radius: f64, places: &[u64]) -> Option<Vec<LayerSites<'a>>> {
        let own =
            &self.own[places.first().map_or(0, |first| self.own.partition_point(|code| code < first))..];
        let seen = own.chunk_by(u64::eq).take_while(|same| places.last() >= Some(&same[0])).count();
        let is_clear = places.len() >= 4 && seen as f64 >= CLEAR * places.len() as f64;
        let mut counts = match (is_clear, self.own.is_empty()) {
            (true, _) => WHERE_CLEAR,
            (false, false) => IN_LARGE_FIELDS,
            (false, true) => NEIGHBOURS,
        };
        // A disc about a square cell has π/2 times its area, and a margin is wanted beyond that.
        counts[0] = counts[0].max(2 * seen + 8);
        let too_near = |layer: &Layer, members: &[usize]| {
            members.len() < layer.len()
                && members.last().is_some_and(|&last| radius > REACH * chord(middle, &layer.points[last]))
        };
        let sides = self.barrier.map_or(Vec::new(), |barrier| barrier.sides(middle, OVERLAP * radius));
        let mut sources: Vec<LayerSites> = Vec::new();
        for (rank, &(lag, layer)) in self.layers.iter().enumerate() {
            // A step with no samples of its own leans equally on the two nearest.
            let leading = rank == 0 || rank == 1 && self.layers[0].0 != 0.0;

            let mut members =
                layer.nearest(middle, counts[if leading { 0 } else { 1 + usize::from(rank > 2) }], |_| true);

            if leading {
                if too_near(layer, &members) {
                    return None;
                }
                if !is_clear {
                    layer.widen(middle, &mut members, |_| true);
                }
            }
            add_reached(&sides, layer, &mut members, |_| true);
            sources.push(LayerSites { layer, lag, members });
        }
        for &(lag, layer) in &self.others {
            let count = OF_OTHERS[if lag == 0.0 { usize::from(is_clear) } else { 2 }];
            let sharing = self.others.iter().filter(|own| own.0 == lag).count();
            // Each must still reach over a cell, so their share falls more slowly than their number grows.
            let mut members =
                layer.nearest(middle, (count as f64 / (sharing as f64).sqrt()) as usize, |_| true);
            if lag == 0.0 && !is_clear && too_near(layer, &members) {
                return None;
            }
            add_reached(&sides, layer, &mut members, |_| true);
            sources.push(LayerSites { layer, lag, members });
        }
        for layer in self.pools {
            let mut members = layer.nearest(middle, POOLED, |_| true);
            if too_near(layer, &members) {
                return None;
            }
            add_reached(&sides, layer, &mut members, |_| true);
            sources.push(LayerSites { layer, lag: 0.0, members });
        }
        if let Some(memory) = self.memory {
            // A remembered sample that is given as well must not count twice.
            let is_given = |i: usize| {
                let same = |source: &LayerSites, j: usize| {
                    (source.layer.values[j] - memory.values[i]).abs() < 1e-9
                        && source.layer.points[j] == memory.points[i]
                };
                sources.iter().any(|source| source.members.iter().any(|&j| same(source, j)))
            };
            let mut members = memory.nearest(middle, REMEMBERED, |i| !is_given(i));
            // Samples of a few places, seen again and again, say nothing about the size that a cell should have.
            let is_scattered = 2 * members
                .windows(2)
                .filter(|pair| memory.points[pair[0]] == memory.points[pair[1]])
                .count()
                < members.len();
            if (sources.is_empty() || is_scattered && self.overlaps) && too_near(memory, &members) {
                return None;
            }
            add_reached(&sides, memory, &mut members, |i| !is_given(i));
            sources.push(LayerSites { layer: memory, lag: 2.0 * NEVER, members });
        }
        Some(sources)
    }
}

/// Adds to some of a layer's sites the nearest accepted ones on each side of a barrier, until that side has half as many
/// as there were.
fn add_reached(sides: &[OpenPlace], layer: &Layer, members: &mut Vec<usize>, accept: impl Fn(usize) -> bool) {
    let wanted = members.len().div_ceil(2);
    for side in sides {
        let is_reached =
            |i: usize| side.reaches(&layer.points[i], &layer.sites.numbers(i)[DETOUR..][..DETOURS]);
        let lacking = wanted.saturating_sub(members.iter().filter(|&&i| is_reached(i)).count());
        let more =
            layer.nearest(side.place, lacking, |i| is_reached(i) && !members.contains(&i) && accept(i));
        members.extend(more);
    }
}

/// Of some fields by increasing step, the positions of up to `window` on each side of a step and at it, each with its
/// lag, nearest first.
pub fn around<T>(fields: &[T], step_of: impl Fn(&T) -> i64, step: i64, window: usize) -> Vec<(i64, usize)> {
    let before = fields.partition_point(|field| step_of(field) < step);
    let through = fields.partition_point(|field| step_of(field) <= step);
    let near = before.saturating_sub(window)..fields.len().min(through + window);
    let mut found: Vec<(i64, usize)> = near.map(|i| (step_of(&fields[i]).saturating_sub(step), i)).collect();
    found.sort_by_key(|(lag, _)| lag.unsigned_abs());
    found
}
