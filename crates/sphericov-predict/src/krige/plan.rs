//! Which given samples each target is conditioned on.
//!
//! Targets in one small cell of the sphere share their neighbours, and so one factorisation. The cells are those of a
//! quadtree on the faces of a cube, and depend on the given samples alone: a prediction does not change with what else
//! is asked for.

use rayon::prelude::*;
use sphere_core::chord;

use super::layer::Layer;
use crate::model::sites::NEVER;

/// Up to this many given samples are all used for every target.
pub(super) const DENSE: usize = 700;
/// Otherwise a target gets the nearest this many of the nearest step, of the next two, and of each further one.
const NEIGHBOURS: [usize; 3] = [56, 26, 8];
/// Where a large field has no gap, its own samples screen the rest, and these are enough.
const WHERE_CLEAR: [usize; 3] = [40, 12, 0];
/// The share of a cell's places that its own step must have for that.
const CLEAR: f64 = 0.8;
/// Elsewhere in a large field.
const IN_LARGE_FIELDS: [usize; 3] = [56, 22, 3];
/// And this many remembered samples.
const REMEMBERED: usize = 32;
/// A cell's radius is at most this share of the distance within which its neighbours lie, which leaves a margin.
const REACH: f64 = 0.9;
/// A cell holds at most this many distinct places of the nearest steps, so that it stays small within a gap too.
const MOST_PLACES: usize = 72;

/// Some sites of a layer, and how many steps after the targets that layer is.
#[derive(Clone)]
pub(super) struct Source<'a> {
    pub layer: &'a Layer,
    pub lag: f64,
    pub members: Vec<usize>,
}

pub(super) struct Block<'a> {
    pub targets: Vec<usize>,
    pub sources: Vec<Source<'a>>,
}

/// A cell, as the leading bits of a Morton code: the cube's face, then one bit for each axis at each depth.
#[derive(Clone, Copy)]
struct Cube {
    dimension: u32,
    depth: u32,
}

impl Cube {
    fn new(dimension: usize) -> Self {
        Self { dimension: dimension as u32, depth: (57 / dimension as u32).min(24) }
    }

    fn code(self, place: &[f64]) -> u64 {
        let face = (0..place.len())
            .fold(0, |best, axis| if place[axis].abs() > place[best].abs() { axis } else { best });
        let side = f64::from(1u32 << self.depth);
        let mut code = (2 * face as u64 + u64::from(place[face] < 0.0)) << (self.depth * self.dimension);
        for (slot, axis) in (0..place.len()).filter(|&axis| axis != face).enumerate() {
            let index = (0.5 * side * (1.0 + place[axis] / place[face].abs())).min(side - 1.0) as u64;
            (0..self.depth)
                .for_each(|bit| code |= (index >> bit & 1) << (bit * self.dimension + slot as u32));
        }
        code
    }

    /// The bits below a cell at some level.
    fn shift(self, level: u32) -> u32 {
        (self.depth - level) * self.dimension
    }

    /// The middle of the cell that holds a code, as a direction, and about the chord to its corners.
    fn cell(self, code: u64, level: u32) -> (Vec<f64>, f64) {
        let face = (code >> self.shift(0)) as usize;
        let half = 0.5f64.powi(level as i32);
        let coordinate = |slot: u32| {
            let index = (0..level)
                .map(|bit| (code >> (self.shift(level) + bit * self.dimension + slot) & 1) << bit)
                .sum::<u64>();
            (2 * index + 1) as f64 * half - 1.0
        };
        let mut middle: Vec<f64> = (0..self.dimension).map(coordinate).collect();
        middle.insert(face / 2, if face % 2 == 1 { -1.0 } else { 1.0 });
        let length = middle.iter().map(|x| x * x).sum::<f64>().sqrt();
        (middle.into_iter().map(|x| x / length).collect(), half * f64::from(self.dimension).sqrt() / length)
    }
}

pub(super) struct Planner<'a> {
    /// Each layer with its lag, nearest first.
    layers: Vec<(f64, &'a Layer)>,
    memory: Option<&'a Layer>,
    cube: Cube,
    /// The sorted codes of the targets' own step, if that is large.
    own: Vec<u64>,
}

impl<'a> Planner<'a> {
    pub fn new(layers: Vec<(i64, &'a Layer)>, memory: Option<&'a Layer>, dimension: usize) -> Self {
        let layers: Vec<(f64, &Layer)> = layers
            .into_iter()
            .map(|(lag, layer)| (lag as f64, layer))
            .filter(|(lag, _)| lag.abs() < NEVER)
            .collect();
        let cube = Cube::new(dimension);
        let own = layers.first().filter(|(lag, layer)| *lag == 0.0 && layer.len() > DENSE);
        let mut own: Vec<u64> =
            own.iter().flat_map(|(_, layer)| layer.points.iter().map(|place| cube.code(place))).collect();
        own.sort_unstable();
        Self { layers, memory, cube, own }
    }

    /// Runs `work` on the block of each cell that has some of these targets, in an order that depends on them alone.
    pub fn map<T: Send>(
        &self,
        wanted: &Layer,
        targets: Vec<usize>,
        work: &(impl Fn(Block<'a>) -> T + Sync),
    ) -> Vec<T> {
        if targets.is_empty() {
            return Vec::new();
        } else if self.memory.is_none()
            && self.layers.iter().map(|(_, layer)| layer.len()).sum::<usize>() <= DENSE
        {
            let whole =
                |&(lag, layer): &(f64, &'a Layer)| Source { layer, lag, members: (0..layer.len()).collect() };
            return vec![work(Block { targets, sources: self.layers.iter().map(whole).collect() })];
        }
        let mut coded: Vec<(u64, usize)> =
            targets.into_iter().map(|i| (self.cube.code(&wanted.points[i]), i)).collect();
        coded.sort_unstable();
        let nearest = self
            .layers
            .iter()
            .take(3)
            .map(|(_, layer)| *layer)
            .chain(self.memory.filter(|_| self.layers.is_empty()));
        let mut places: Vec<u64> =
            nearest.flat_map(|layer| layer.points.iter().map(|place| self.cube.code(place))).collect();
        places.sort_unstable();
        places.dedup();
        self.split(&coded, &places, 0, work)
    }

    /// The same for each cell at one level.
    fn split<T: Send>(
        &self,
        targets: &[(u64, usize)],
        places: &[u64],
        level: u32,
        work: &(impl Fn(Block<'a>) -> T + Sync),
    ) -> Vec<T> {
        let shift = self.cube.shift(level);
        let cell = |targets: &[(u64, usize)]| {
            let prefix = targets[0].0 >> shift;
            let places = &places[places.partition_point(|code| code >> shift < prefix)
                ..places.partition_point(|code| code >> shift <= prefix)];
            let (middle, radius) = self.cube.cell(targets[0].0, level);
            let deepest = level == self.cube.depth;
            let sources = (deepest || places.len() <= MOST_PLACES)
                .then(|| self.sources(&middle, if deepest { 0.0 } else { radius }, places))
                .flatten();
            match sources {
                Some(sources) => {
                    vec![work(Block { targets: targets.iter().map(|target| target.1).collect(), sources })]
                }
                None => self.split(targets, places, level + 1, work),
            }
        };
        let cells: Vec<&[(u64, usize)]> = targets.chunk_by(|a, b| a.0 >> shift == b.0 >> shift).collect();
        cells.into_par_iter().flat_map_iter(cell).collect()
    }

    /// The neighbours of a cell with these places, unless it is too large for them.
    fn sources(&self, middle: &[f64], radius: f64, places: &[u64]) -> Option<Vec<Source<'a>>> {
        let seen = places.iter().filter(|code| self.own.binary_search(code).is_ok()).count();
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
        let mut sources: Vec<Source> = Vec::new();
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
            sources.push(Source { layer, lag, members });
        }
        if let Some(memory) = self.memory {
            // A remembered sample that is given as well must not count twice.
            let is_given = |i: usize| {
                let same = |source: &Source, j: usize| {
                    (source.layer.values[j] - memory.values[i]).abs() < 1e-9
                        && source.layer.points[j] == memory.points[i]
                };
                sources.iter().any(|source| source.members.iter().any(|&j| same(source, j)))
            };
            let members = memory.nearest(middle, REMEMBERED, |i| !is_given(i));
            if sources.is_empty() && too_near(memory, &members) {
                return None;
            }
            sources.push(Source { layer: memory, lag: 2.0 * NEVER, members });
        }
        Some(sources)
    }
}
