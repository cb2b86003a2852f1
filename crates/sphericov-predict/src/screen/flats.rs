//! Stretches in which a place hardly varies.
//!
//! A Gaussian likelihood grows without bound as the variance at such a place goes to zero. The sizes of the fields would
//! dive there, and being splines, swing up as far beside it.

use rayon::prelude::*;
use sphere_core::Neighbours;
use sphericov::{Field, Samples};

use super::rules::quantile;

/// Values count as the same within this share of the upper quartile of the changes from visit to visit.
const TOLERANCE: f64 = 0.012;
/// The fewest and the most visits in the shortest stretch that counts.
const LENGTHS: [f64; 2] = [6.0, 48.0];
/// The changes that are looked at.
const SEEN: usize = 200_000;

/// What makes a stretch flat.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Flatness {
    pub tolerance: f64,
    pub length: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Flat {
    /// The neighbours go on changing.
    Alone,
    /// Two of the four nearest are flat too.
    Shared,
}

/// Visits each sample's position and place, field after field.
fn each(samples: &Samples) -> impl Iterator<Item = (usize, usize)> {
    samples.fields().flat_map(|field| field.place_indices()).map(|&place| place as usize).enumerate()
}

impl Flatness {
    /// The shortest stretch that these samples would hardly have by chance. Nothing if their values often repeat.
    pub fn fit(samples: &Samples) -> Option<Self> {
        let (values, count) = (samples.values(), samples.places().len());
        let changes = || {
            let mut last = vec![f64::NAN; count];
            let all = each(samples).map(move |(row, place)| {
                (place, (std::mem::replace(&mut last[place], values[row]) - values[row]).abs())
            });
            all.filter(|change| !change.1.is_nan())
        };
        let some = changes().step_by(values.len().div_ceil(SEEN)).map(|change| change.1);
        let tolerance =
            TOLERANCE * quantile(&mut some.filter(|&change| change > 0.0).collect::<Vec<_>>(), 0.75);
        let mut counts = vec![[0u32; 2]; count];
        changes().for_each(|(place, change)| counts[place][usize::from(change <= tolerance)] += 1);
        counts.retain(|[changed, same]| f64::from(changed + same + 1) >= LENGTHS[0]);
        let mut shares: Vec<f64> =
            counts.iter().map(|&[changed, same]| f64::from(same) / f64::from(changed + same)).collect();
        // One repeat makes the next more likely, so the chance of each is taken as the root of their share at a lively place.
        let chance = quantile(&mut shares, 0.25).max(TOLERANCE).sqrt();
        let length = (1.0 + (1e3 * values.len() as f64).ln() / chance.recip().ln()).ceil().max(LENGTHS[0]);
        (!counts.is_empty() && tolerance > 0.0 && length <= LENGTHS[1])
            .then_some(Self { tolerance, length: length as usize })
    }

    /// The samples in flat stretches by increasing position, but for those whose value is excused.
    pub fn find(self, samples: &Samples, is_excused: impl Fn(f64) -> bool + Sync) -> Vec<(usize, Flat)> {
        let values = samples.values();
        // Each place's first value in its stretch, and its latest sample.
        let mut open = vec![(f64::NAN, 0u32); samples.places().len()];
        let (mut lengths, mut earlier) = (vec![1u32; values.len()], vec![0u32; values.len()]);
        for (row, place) in each(samples) {
            let (first, last) = open[place];
            let goes_on = (values[row] - first).abs() <= self.tolerance;
            (lengths[row], earlier[row]) =
                if goes_on { (lengths[last as usize] + 1, last) } else { (1, row as u32) };
            open[place] = (if goes_on { first } else { values[row] }, row as u32);
        }
        // Backwards, so that every sample learns the whole length of its stretch.
        (0..values.len()).rev().for_each(|row| lengths[earlier[row] as usize] = lengths[row]);
        let is_flat = |row: usize| lengths[row] as usize >= self.length;
        let of_field = |field: &Field| {
            let (first, points) = (field.rows().start, std::cell::LazyCell::new(|| field.points()));
            let tree = std::cell::LazyCell::new(|| Neighbours::new(&points));
            let kind = |row: usize| {
                let near = tree.nearest(&points[row - first], 4, |i| first + i != row);
                (
                    row,
                    if near.into_iter().filter(|i| is_flat(first + i)).count() >= 2 {
                        Flat::Shared
                    } else {
                        Flat::Alone
                    },
                )
            };
            field.rows().filter(|&row| is_flat(row) && !is_excused(values[row])).map(kind).collect::<Vec<_>>()
        };
        samples.fields().collect::<Vec<_>>().par_iter().flat_map_iter(of_field).collect()
    }
}
