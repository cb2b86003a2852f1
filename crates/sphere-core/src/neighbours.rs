//! A k-d tree over points.

use std::borrow::Cow;

use crate::Points;
use crate::point::{length, squared_chord};

const LEAF: usize = 12;

/// Nearest-neighbour and radius searches by chord distance.
///
/// A query is a direction: any vector that is finite and not zero. Others, and those with the wrong number of
/// coordinates, find nothing.
///
/// ```
/// # use sphere_core::{Neighbours, Points};
/// let points = Points::fibonacci(1000);
/// assert_eq!(Neighbours::new(&points).nearest(&points[7], 1, |_| true), [7]);
/// ```
#[derive(Debug, Clone)]
pub struct Neighbours {
    sorted: Points,
    order: Vec<usize>,
    /// The axis and position of the plane that halves the run whose middle is at this index.
    splits: Vec<(usize, f64)>,
}

impl Neighbours {
    /// Indexes the points.
    pub fn new(points: &Points) -> Self {
        let mut splits = vec![(0, 0.0); points.len()];
        let order = if points.dimension() == 2 {
            // The coordinates move with their indices, which keeps each half together in memory.
            let mut entries = Vec::from_iter(points.iter().map(|u| [u[0], u[1], u[2]]).zip(0..));
            split(&mut entries, &mut splits, 3, &|entry, axis| entry.0[axis]);
            entries.iter().map(|entry| entry.1).collect()
        } else {
            let mut order: Vec<usize> = (0..points.len()).collect();
            split(&mut order, &mut splits, points.dimension() + 1, &|&i, axis| points[i][axis]);
            order
        };
        Self { sorted: points.select(order.iter().copied()), order, splits }
    }

    /// All indices, in an order that mostly keeps near points together.
    pub fn spatial_order(&self) -> &[usize] {
        &self.order
    }

    /// The `count` nearest points among those whose index passes `accept`, nearest first.
    pub fn nearest(
        &self,
        query: impl AsRef<[f64]>,
        count: usize,
        accept: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let Some(query) = self.direction(query.as_ref()).filter(|_| count > 0) else { return Vec::new() };
        // Squared distances are ordered as their bits are, and whole numbers sort without branches.
        let key = |distance: f64, index: usize| u128::from(distance.to_bits()) << 64 | index as u128;
        // Candidates gather until there are `limit`, and are then cut back to the nearest.
        let (count, mut limit) = (count.min(self.order.len()), count);
        let mut best = Vec::with_capacity(2 * count + LEAF);
        self.search(&query, 0..self.order.len(), &mut { f64::INFINITY }, &mut |leaf, distances, bound| {
            let (mut keys, mut found) = ([0; LEAF], 0);
            for (&index, &distance) in leaf.iter().zip(distances) {
                keys[found] = key(distance, index);
                found += usize::from(distance <= *bound && accept(index));
            }
            best.extend_from_slice(&keys[..found]);
            if best.len() >= limit {
                *bound = f64::from_bits((*best.select_nth_unstable(count - 1).1 >> 64) as u64);
                best.truncate(count);
                limit = count + count.div_ceil(2);
            }
        });
        best.sort_unstable();
        best.into_iter().take(count).map(|key| key as u64 as usize).collect()
    }

    /// The points no further than the chord `radius`, by increasing index.
    pub fn within(&self, query: impl AsRef<[f64]>, radius: f64) -> Vec<usize> {
        let Some(query) = self.direction(query.as_ref()) else { return Vec::new() };
        let mut found = Vec::new();
        self.search(
            &query,
            0..self.order.len(),
            &mut (radius * radius.abs()),
            &mut |leaf, distances, bound| {
                found.extend(leaf.iter().zip(distances).filter(|own| own.1 <= bound).map(|own| own.0));
            },
        );
        found.sort_unstable();
        found
    }

    /// The unit vector of a query on this sphere.
    fn direction<'a>(&self, query: &'a [f64]) -> Option<Cow<'a, [f64]>> {
        let length = length(query).ok().filter(|_| query.len() == self.sorted.dimension() + 1)?;
        Some(if length == 1.0 { query.into() } else { query.iter().map(|x| x / length).collect() })
    }

    /// Visits each leaf of `run` that may reach within the squared distance `bound`, which the visitor may shrink. It
    /// gets the leaf's indices and their squared distances.
    fn search(
        &self,
        query: &[f64],
        run: std::ops::Range<usize>,
        bound: &mut f64,
        visit: &mut impl FnMut(&[usize], &[f64], &mut f64),
    ) {
        if run.len() <= LEAF {
            let mut distances = [0.0; LEAF];
            let coordinates = &self.sorted.coordinates[run.start * query.len()..run.end * query.len()];
            for (distance, own) in distances.iter_mut().zip(coordinates.chunks_exact(query.len())) {
                *distance = squared_chord(query, own);
            }
            return visit(&self.order[run], &distances, bound);
        }
        let middle = run.start + run.len() / 2;
        let (axis, position) = self.splits[middle];
        let gap = query[axis] - position;
        let low = run.start..middle;
        let high = middle..run.end;
        let (near, far) = if gap < 0.0 { (low, high) } else { (high, low) };
        self.search(query, near, bound, visit);
        if gap * gap <= *bound {
            self.search(query, far, bound, visit);
        }
    }
}

fn split<T>(
    entries: &mut [T],
    splits: &mut [(usize, f64)],
    axes: usize,
    coordinate: &impl Fn(&T, usize) -> f64,
) {
    if entries.len() <= LEAF {
        return;
    }
    let extent = |axis: usize| {
        let widened = |(low, high): (f64, f64), x: f64| {
            (if x < low { x } else { low }, if x > high { x } else { high })
        };
        let (low, high) = entries.iter().map(|entry| coordinate(entry, axis)).fold((1.0, -1.0), widened);
        (axis, high - low)
    };
    let (axis, _) = (1..axes).map(extent).fold(extent(0), |a, b| if b.1 > a.1 { b } else { a });
    let middle = entries.len() / 2;
    entries.select_nth_unstable_by(middle, |a, b| coordinate(a, axis).total_cmp(&coordinate(b, axis)));
    splits[middle] = (axis, coordinate(&entries[middle], axis));
    let (entries, splits) = (entries.split_at_mut(middle), splits.split_at_mut(middle));
    split(entries.0, splits.0, axes, coordinate);
    split(entries.1, splits.1, axes, coordinate);
}
