//! When each of a few places was visited. The same places are picked however the record is split into pieces.

use std::collections::{BTreeMap, BTreeSet};

use sphere_core::Point;
use sphericov::internal::hash_place;

use super::ObservationRow;
use crate::time::{Stamp, Tag};

/// The places, and the earliest visits to each.
const MOST: (usize, usize) = (48, 1000);

/// By the hash of the place.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Visits(BTreeMap<u64, BTreeSet<Stamp>>);

impl Visits {
    pub fn new(rows: &[ObservationRow], places: &[Point], tags: &[Tag]) -> Self {
        let (hashes, mut visits) =
            (Vec::from_iter(places.iter().map(|own| hash_place(own.as_ref()))), Self::default());
        let mut order = hashes.clone();
        let last = if order.len() > MOST.0 { *order.select_nth_unstable(MOST.0 - 1).1 } else { u64::MAX };
        for row in rows {
            if let (Some(&hash), Some(&Tag::Date(stamp))) =
                (hashes.get(row.place as usize).filter(|&&own| own <= last), tags.get(row.tag as usize))
            {
                visits.add(hash, stamp);
            }
        }
        visits
    }

    fn add(&mut self, place: u64, stamp: Stamp) {
        let own = self.0.entry(place).or_default();
        if own.insert(stamp) && own.len() > MOST.1 {
            own.pop_last();
        }
        if self.0.len() > MOST.0 {
            self.0.pop_last();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(&place, stamps)| stamps.iter().for_each(|&stamp| self.add(place, stamp)));
    }

    pub fn into_lists(self) -> Vec<Vec<Stamp>> {
        self.0.into_values().map(Vec::from_iter).collect()
    }
}
