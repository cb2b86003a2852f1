//! Differences between samples that are free of most of the mean and the anomalies.

use sphere_core::{Neighbours, chord};
use sphericov::Samples;

/// The differences of each kind that are formed, which fix a coefficient to well under a percent of their spread.
const MOST_CONTRASTS: usize = 40_000;
const MOST_FIELDS: usize = 400;
const NEIGHBOURS: usize = 5;

/// A sample less a weighted mean of some others. Each is a position among all the samples.
pub(super) struct Contrast {
    pub row: usize,
    others: Vec<(usize, f64)>,
}

impl Contrast {
    pub fn of(&self, value: impl Fn(usize) -> f64) -> f64 {
        value(self.row) - self.others.iter().map(|&(row, weight)| weight * value(row)).sum::<f64>()
    }
}

/// Samples less their neighbours in the same field, weighted by inverse distance.
pub(super) fn within_fields(samples: &Samples) -> Vec<Contrast> {
    let fields = samples.fields().step_by(samples.fields().len().div_ceil(MOST_FIELDS));
    let each = MOST_CONTRASTS.div_ceil(fields.len());
    let mut contrasts = Vec::new();
    for field in fields.filter(|field| field.rows().len() > 1) {
        let points = field.points();
        let first = field.rows().start;
        let tree = Neighbours::new(&points);
        for &i in tree.spatial_order().iter().step_by(points.len().div_ceil(each)) {
            let near = tree.nearest(&points[i], NEIGHBOURS, |j| j != i);
            let weight = |j: usize| 1.0 / (chord(&points[i], &points[j]) + 1e-9);
            let total: f64 = near.iter().map(|&j| weight(j)).sum();
            contrasts.push(Contrast {
                row: first + i,
                others: near.iter().map(|&j| (first + j, weight(j) / total)).collect(),
            });
        }
    }
    contrasts
}

/// Samples less one at the same or a near place, in any field.
pub(super) fn across_fields(samples: &Samples) -> Vec<Contrast> {
    let ranks = samples.spatial_ranks();
    let places = samples.fields().flat_map(|field| field.place_indices());
    // Within a place the order is a hash of the position, and so unrelated to time.
    let key = |(row, &place): (usize, &u32)| {
        (
            ranks[place as usize],
            (row as u32).wrapping_mul(0x9e37_79b9).rotate_left(13).wrapping_mul(0x85eb_ca6b),
            row as u32,
        )
    };
    let mut order: Vec<(u32, u32, u32)> = places.enumerate().map(key).collect();
    order.sort_unstable();
    let pairs = order.windows(2).step_by(order.len().div_ceil(MOST_CONTRASTS));
    pairs.map(|pair| Contrast { row: pair[0].2 as usize, others: vec![(pair[1].2 as usize, 1.0)] }).collect()
}
