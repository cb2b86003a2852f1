//! Sizes of a set of places, and ways to pick some of them.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use sphere_core::{Neighbours, Points, chord};

/// Places looked at for a quantile of their spacing, which fixes it to about 2%.
const SPACING_PROBES: usize = 2000;

/// The root mean square chord between two of the places: √2 for the globe.
pub fn extent(places: &Points) -> f64 {
    let mean = |axis: usize| places.iter().map(|u| u[axis]).sum::<f64>() / places.len() as f64;
    let centre: Vec<f64> = (0..=places.dimension()).map(mean).collect();
    // E|u − v|² = 2·E|u − centre|².
    let variance = places.iter().map(|u| chord(u, &centre).powi(2)).sum::<f64>() / places.len() as f64;
    if variance < 1e-20 { 1.0 } else { (2.0 * variance).sqrt().max(1e-3) }
}

/// A quantile of the distance from a place to its `rank`th nearest neighbour.
pub(crate) fn spacing(places: &Points, tree: &Neighbours, rank: usize, quantile: f64) -> f64 {
    let gap = |i: usize| {
        tree.nearest(&places[i], rank + 1, |_| true).last().map_or(0.0, |&j| chord(&places[i], &places[j]))
    };
    let mut gaps: Vec<f64> = evenly_spaced(places.len(), SPACING_PROBES).map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get((quantile * gaps.len() as f64) as usize).copied().unwrap_or(0.0)
}

/// A hash that is spread evenly over all 64 bits, and is the same in every process and with every compiler.
pub fn hash_words(words: impl IntoIterator<Item = u64>) -> u64 {
    // The finaliser of SplitMix64.
    let mix = |x: u64| {
        let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        x ^ (x >> 31)
    };
    words.into_iter().fold(0x9e37_79b9_7f4a_7c15, |hash, word| mix(hash ^ word))
}

/// The hash of a place's bits.
pub fn hash_place(place: &[f64]) -> u64 {
    hash_words(place.iter().map(|x| x.to_bits()))
}

/// Whether the place with this hash is among a share of all places. A smaller share lies within a larger.
pub fn is_in_share(hash: u64, share: f64) -> bool {
    hash as f64 <= share * u64::MAX as f64
}

/// At most `most` evenly spaced indices below `count`.
pub(crate) fn evenly_spaced(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let kept = most.min(count);
    (0..kept).map(move |i| (2 * i + 1) * count / (2 * kept))
}

/// The indices below `count` in an order drawn from the seed.
pub fn shuffled(count: usize, seed: u64) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    order.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
    order
}

/// The values over their largest size, which keeps fourth powers in range, and that size.
pub(crate) fn normalized(mut values: Vec<f64>) -> (Vec<f64>, f64) {
    let scale = values.iter().fold(1e-150, |peak, value| value.abs().max(peak));
    values.iter_mut().for_each(|value| *value /= scale);
    (values, scale)
}

#[test]
fn the_hash_of_zero_is_the_first_number_of_splitmix64() {
    assert_eq!(hash_words([0]), 0xe220_a839_7b1d_cdaf);
}
