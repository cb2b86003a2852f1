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
        let mut best: Vec<(f64, usize)> = Vec::with_capacity(count.min(self.order.len()) + 1);
        self.search(&query, 0..self.order.len(), &mut { f64::INFINITY }, &mut |index, distance, bound| {
            if accept(index) {
                // By insertion from the far end, where most newcomers belong.
                let mut position = best.len();
                best.push((distance, index));
                while position > 0 && best[position - 1] > (distance, index) {
                    best[position] = best[position - 1];
                    position -= 1;
                }
                best[position] = (distance, index);
                best.truncate(count);
                if best.len() == count {
                    *bound = best[count - 1].0;
                }
            }
        });
        best.into_iter().map(|(_, index)| index).collect()
    }

    /// The points no further than the chord `radius`, by increasing index.
    pub fn within(&self, query: impl AsRef<[f64]>, radius: f64) -> Vec<usize> {
        let Some(query) = self.direction(query.as_ref()) else { return Vec::new() };
        let mut found = Vec::new();
        self.search(&query, 0..self.order.len(), &mut (radius * radius.abs()), &mut |i, _, _| found.push(i));
        found.sort_unstable();
        found
    }

    /// The unit vector of a query on this sphere.
    fn direction<'a>(&self, query: &'a [f64]) -> Option<Cow<'a, [f64]>> {
        let length = length(query).ok().filter(|_| query.len() == self.sorted.dimension() + 1)?;
        Some(if length == 1.0 { query.into() } else { query.iter().map(|x| x / length).collect() })
    }

    /// Visits the points of `run` within the squared distance `bound`, which the visitor may shrink.
    fn search(
        &self,
        query: &[f64],
        run: std::ops::Range<usize>,
        bound: &mut f64,
        visit: &mut impl FnMut(usize, f64, &mut f64),
    ) {
        if run.len() <= LEAF {
            for i in run {
                let distance = squared_chord(query, &self.sorted[i]);
                if distance <= *bound {
                    visit(self.order[i], distance, bound);
                }
            }
            return;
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
