//! Places that are sampled again and again, and parts of the data chosen by position.

use sphere_core::Points;
use sphere_gp::internal::Layout;

use super::places::evenly_spaced;
use super::samples::Samples;

/// A place is a station if it is seen twice or more, and in at least one field of this many. Rarer places are
/// hardly ever on both sides of a split of the fields.
const STATION_RARITY: usize = 20;
/// Fields are thinned in this many stretches, so that lags keep their pairs and every era is seen.
const STRETCHES: usize = 10;

/// Whether a place that is seen in so many of the fields is a station. The cells of a grid are stations too.
pub(crate) fn is_station(visits: usize, fields: usize) -> bool {
    visits >= (fields / STATION_RARITY).max(2)
}

impl Samples {
    /// The number of fields in which each place is seen.
    #[doc(hidden)]
    pub fn visits(&self) -> Vec<u32> {
        sphere_gp::internal::visits(self.places.len(), self.fields().map(|field| field.place_indices()))
    }

    /// How the places repeat, in a record of which these samples have one in `growth` of the fields.
    #[doc(hidden)]
    pub fn layout(&self, growth: f64) -> Layout {
        Layout::new(&self.places, &self.visits(), self.runs.len(), growth)
    }

    /// Whether the places have two samples or more on average, so that what is worked out for one is worth keeping.
    #[doc(hidden)]
    pub fn has_repeats(&self) -> bool {
        self.sample_count() >= 2 * self.places.len()
    }

    /// Whether each place is a station.
    pub(crate) fn stations(&self) -> Vec<bool> {
        self.visits().into_iter().map(|visits| is_station(visits as usize, self.runs.len())).collect()
    }

    /// Each place's position along a curve that keeps near places together.
    #[doc(hidden)]
    pub fn spatial_ranks(&self) -> Vec<u32> {
        let mut ranks = vec![0; self.places.len()];
        for (rank, &place) in self.order.of(&self.places).iter().enumerate() {
            ranks[place as usize] = rank as u32;
        }
        ranks
    }

    /// All the places, or an even share of them if there are over `most`.
    #[doc(hidden)]
    pub fn places_at_most(&self, most: usize) -> Points {
        self.order.at_most(&self.places, most)
    }

    /// These samples with other values, at places spread evenly so that a field has about `per_field`, and then in as
    /// many fields as hold about `most`. Nothing if they are that few already.
    pub(crate) fn thinned(&self, values: &[f64], per_field: usize, most: usize) -> Option<Self> {
        let fields = self.runs.len();
        let place_share = ((per_field * fields) as f64 / values.len() as f64).min(1.0);
        let field_share = most as f64 / (place_share * values.len() as f64);
        if place_share == 1.0 && field_share >= 1.0 {
            return None;
        }
        let mut kept = vec![place_share == 1.0; self.places.len()];
        if place_share < 1.0 {
            let order = self.order.of(&self.places);
            let count = (place_share * kept.len() as f64).ceil() as usize;
            evenly_spaced(kept.len(), count).for_each(|rank| kept[order[rank] as usize] = true);
        }
        let in_stretch = |field: usize| ((STRETCHES * field % fields) as f64) < field_share * fields as f64;
        let runs = (0..fields).filter(|&field| in_stretch(field)).map(|field| self.runs[field].clone());
        Some(self.subset(runs, |place| kept[place], values)).filter(|thinned| !thinned.runs.is_empty())
    }
}
