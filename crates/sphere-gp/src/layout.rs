//! How the places of a record repeat.

use sphere_core::{Neighbours, Points};

use crate::places::spacing;

/// From this many visits to a usual place, its own mean is known well enough to be taken out first.
const LONG_RECORD: f64 = 16.0;
/// Places are shared among the fields if a usual one is seen in this share of them.
const SHARED: f64 = 0.25;
/// What is a station's own fades over this share of the usual distance between stations.
const FADE: f64 = 0.02;

/// How the places of a record repeat.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    /// Whether a usual place is seen often enough to know its mean. If not, what lasts there is part of the model.
    pub is_long: bool,
    /// Whether a usual place is seen in many of the fields, as a station or a grid's cell is.
    pub is_shared: bool,
    /// The chord within which a place counts as the same station.
    pub fade: f64,
}

impl Layout {
    /// From the number of fields that saw each place, for a part of a record that has `growth` times its fields.
    pub fn new(places: &Points, visits: &[u32], fields: usize, growth: f64) -> Self {
        // The visits to the place of a sample taken at random.
        let usual = visits.iter().map(|&count| f64::from(count).powi(2)).sum::<f64>()
            / visits.iter().map(|&count| f64::from(count)).sum::<f64>();
        let is_long = 1.0 + (usual - 1.0) * growth >= LONG_RECORD;
        let is_shared = usual >= (SHARED * fields as f64).max(2.0);
        let gap = if is_shared || is_long { spacing(places, &Neighbours::new(places), 1, 0.5) } else { 0.0 };
        Self { is_long, is_shared, fade: (FADE * gap).max(1e-6) }
    }

    /// Whether the places are stations, each with a record of its own.
    pub fn has_stations(self) -> bool {
        self.is_long && self.is_shared
    }

    pub(crate) fn of(data: &crate::Data) -> Self {
        let visits = visits(data.places.len(), data.fields.iter().map(|(_, rows)| &data.place[rows.clone()]));
        Self::new(&data.places, &visits, data.fields.len(), 1.0)
    }
}

/// The number of fields in which each of so many places is seen, from the places of each field's samples.
pub fn visits<'a>(places: usize, fields: impl Iterator<Item = &'a [u32]>) -> Vec<u32> {
    let mut visits = vec![0; places];
    let mut last = vec![usize::MAX; places];
    for (field, own) in fields.enumerate() {
        for &place in own {
            visits[place as usize] += u32::from(std::mem::replace(&mut last[place as usize], field) != field);
        }
    }
    visits
}
