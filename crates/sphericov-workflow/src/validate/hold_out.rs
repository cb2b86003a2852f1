//! Which samples are held out, and in what way.

use sphericov::Samples;
use sphericov::internal::{extent, hash_words};
use sphericov::sphere_core::{Neighbours, chord};

/// One in this many places, stretches and fields is held out.
const SHARE: u64 = 10;
/// Neighbouring places are held out together, in at most this many patches, or a dense grid would be no test.
const PATCHES: usize = 1000;
/// With fewer patches or fields than this, none is held out whole.
const FEWEST: usize = 5;
/// Places are one site within this share of the distance that they would have if they were spread evenly.
const SAME_SITE: f64 = 0.02;
/// The longest stretch, in fields.
const STRETCH: usize = 8;
/// One map in this many gets another's clouds.
const CLOUDED: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum HoldOutKind {
    Clouds,
    Places,
    Stretches,
    Fields,
}

pub(super) const KINDS: [(HoldOutKind, &str); 4] = [
    (HoldOutKind::Clouds, "clouds"),
    (HoldOutKind::Places, "places"),
    (HoldOutKind::Stretches, "stretches"),
    (HoldOutKind::Fields, "fields"),
];

/// The patch of each place, and their number. Sensors at one site share a patch.
fn patches(samples: &Samples) -> (Vec<usize>, usize) {
    let places = samples.places();
    let (tree, near) = (Neighbours::new(places), SAME_SITE * extent(places) / (places.len() as f64).sqrt());
    let (mut sites, mut firsts) = (vec![None; places.len()], Vec::new());
    for place in 0..places.len() {
        if sites[place].is_none() {
            for other in tree.nearest(&places[place], 16, |_| true).into_iter().chain([place]) {
                if chord(&places[place], &places[other]) <= near {
                    sites[other].get_or_insert(firsts.len());
                }
            }
            firsts.push(place);
        }
    }
    // The sites alone are put in order, so that a second sensor does not change which of them are held out.
    let (size, mut patches) = (firsts.len().div_ceil(PATCHES), vec![0; firsts.len()]);
    for (rank, &site) in Neighbours::new(&places.select(firsts)).spatial_order().iter().enumerate() {
        patches[site] = rank / size;
    }
    (sites.into_iter().flatten().map(|site| patches[site]).collect(), patches.len().div_ceil(size))
}

/// For each sample the way in which it is held out, if it is, and whether there were enough sites to hold one out.
pub(super) fn hold_out(samples: &Samples, seed: u64) -> (Vec<Option<HoldOutKind>>, bool) {
    let ((patches, count), visits) = (patches(samples), samples.visits());
    let (fields, is_cloudy) = (samples.fields().len(), samples.is_cloudy());
    let stretch = (fields / 8).clamp(1, STRETCH);
    let mut kinds = Vec::with_capacity(samples.sample_count());
    for (index, field) in samples.fields().enumerate() {
        let is_whole = fields >= FEWEST && (index as u64 + seed % SHARE) % SHARE == 3;
        let is_clouded = is_cloudy && !is_whole && index % CLOUDED == seed as usize % CLOUDED.min(fields);
        let clouds = if is_clouded { samples.clouds((index + fields / 2) % fields) } else { Vec::new() };
        kinds.extend(field.place_indices().iter().map(|&place| {
            let (patch, repeats) = (patches[place as usize], visits[place as usize] as usize > stretch);
            let lot = hash_words([seed, patch as u64, ((index + patch) / stretch) as u64]);
            let is_held = [
                (HoldOutKind::Places, count >= FEWEST && (patch as u64 + seed % SHARE) % SHARE == 1),
                (HoldOutKind::Clouds, is_clouded && clouds[place as usize]),
                (HoldOutKind::Stretches, repeats && !is_whole && lot.is_multiple_of(SHARE)),
                (HoldOutKind::Fields, is_whole),
            ];
            is_held.into_iter().find(|own| own.1).map(|own| own.0)
        }));
    }
    (kinds, count >= FEWEST)
}
