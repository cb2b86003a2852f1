//! Sizes of a set of places, and ways to pick some of them.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use sphere_core::{Neighbours, Points};
pub use sphere_gp::internal::{evenly_spaced, extent, hash_place, hash_words, is_in_share, spacing};

/// All of some places, or an even share of them if there are over `most`.
pub(crate) fn at_most(places: &Points, most: usize) -> Points {
    if places.len() <= most {
        return places.clone();
    }
    let tree = Neighbours::new(places);
    places.select(evenly_spaced(places.len(), most).map(|rank| tree.spatial_order()[rank]))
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
