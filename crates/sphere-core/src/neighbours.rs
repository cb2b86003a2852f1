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
        let mut order: Vec<usize> = (0..points.len()).collect();
        let mut splits = vec![(0, 0.0); points.len()];
        split(points, &mut order, &mut splits);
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
                best.insert(best.partition_point(|&entry| entry < (distance, index)), (distance, index));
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

fn split(points: &Points, order: &mut [usize], splits: &mut [(usize, f64)]) {
    if order.len() <= LEAF {
        return;
    }
    let extent = |axis: usize| {
        let (low, high) = order
            .iter()
            .fold((1f64, -1f64), |(low, high), &i| (low.min(points[i][axis]), high.max(points[i][axis])));
        (axis, high - low)
    };
    let (axis, _) =
        (1..=points.dimension()).map(extent).fold(extent(0), |a, b| if b.1 > a.1 { b } else { a });
    let middle = order.len() / 2;
    order.select_nth_unstable_by(middle, |&a, &b| points[a][axis].total_cmp(&points[b][axis]));
    splits[middle] = (axis, points[order[middle]][axis]);
    let order = order.split_at_mut(middle);
    let splits = splits.split_at_mut(middle);
    split(points, order.0, splits.0);
    split(points, order.1, splits.1);
}
