//! The size of a set of places, and ways to pick some of them.

use sphere_core::{Neighbours, Points, chord};

/// Places looked at for a quantile of their spacing, which fixes it to about 2%.
const SPACING_PROBES: usize = 2000;

/// The mean of some places, which lies inside the sphere.
pub fn centre(places: &Points) -> Vec<f64> {
    let mean = |axis: usize| places.iter().map(|u| u[axis]).sum::<f64>() / places.len() as f64;
    (0..=places.dimension()).map(mean).collect()
}

/// The root mean square chord between two of the places: √2 for the globe.
pub fn extent(places: &Points) -> f64 {
    let centre = centre(places);
    // E|u − v|² = 2·E|u − centre|².
    let variance = places.iter().map(|u| chord(u, &centre).powi(2)).sum::<f64>() / places.len() as f64;
    if variance < 1e-20 { 1.0 } else { (2.0 * variance).sqrt().max(1e-3) }
}

/// A quantile of the distance from a place to its `rank`th nearest neighbour.
pub fn spacing(places: &Points, tree: &Neighbours, rank: usize, quantile: f64) -> f64 {
    let gap = |i: usize| {
        tree.nearest(&places[i], rank + 1, |_| true).last().map_or(0.0, |&j| chord(&places[i], &places[j]))
    };
    let mut gaps: Vec<f64> = evenly_spaced(places.len(), SPACING_PROBES).map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get((quantile * gaps.len() as f64) as usize).copied().unwrap_or(0.0)
}

/// Whether some places are the cells of a grid, of any projection: most have two nearest neighbours at one distance.
pub fn is_grid(places: &Points) -> bool {
    let tree = Neighbours::new(places);
    let is_even = |&i: &usize| match tree.nearest(&places[i], 3, |_| true)[..] {
        [_, first, second] => chord(&places[i], &places[second]) < 1.1 * chord(&places[i], &places[first]),
        _ => false,
    };
    let probes = evenly_spaced(places.len(), SPACING_PROBES);
    2 * probes.clone().filter(is_even).count() > probes.count()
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

/// Whether the thing with this hash is among a share of all such things. A smaller share lies within a larger.
pub fn is_in_share(hash: u64, share: f64) -> bool {
    hash as f64 <= share * u64::MAX as f64
}

/// At most `most` evenly spaced indices below `count`.
pub fn evenly_spaced(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let kept = most.min(count);
    (0..kept).map(move |i| (2 * i + 1) * count / (2 * kept))
}

#[test]
fn the_hash_of_zero_is_the_first_number_of_splitmix64() {
    assert_eq!(hash_words([0]), 0xe220_a839_7b1d_cdaf);
}
