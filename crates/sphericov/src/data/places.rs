//! Sizes of a set of places, and ways to pick some of them.

use std::sync::{Arc, OnceLock};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use sphere_core::{Neighbours, Points};
pub use sphere_gp::internal::{evenly_spaced, extent, hash_place, hash_words, is_in_share, spacing};

/// An order of some places that keeps near ones together, found when it is first needed.
#[derive(Debug, Clone, Default)]
pub(crate) struct SpatialOrder(Arc<OnceLock<Vec<u32>>>);

impl PartialEq for SpatialOrder {
    /// It follows from the places, and so tells nothing apart.
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl SpatialOrder {
    pub fn of(&self, places: &Points) -> &[u32] {
        self.0.get_or_init(|| {
            Neighbours::new(places).spatial_order().iter().map(|&place| place as u32).collect()
        })
    }

    /// All of the places, or an even share of them if there are over `most`.
    pub fn at_most(&self, places: &Points, most: usize) -> Points {
        if places.len() <= most {
            return places.clone();
        }
        let order = self.of(places);
        places.select(evenly_spaced(places.len(), most).map(|rank| order[rank] as usize))
    }
}

/// The same for places whose order is not kept.
pub(crate) fn at_most(places: &Points, most: usize) -> Points {
    SpatialOrder::default().at_most(places, most)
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
