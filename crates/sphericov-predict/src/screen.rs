//! Samples that a fit should not trust, found before there is a model to judge them by.

mod anomalies;
pub(crate) mod flats;
pub(crate) mod rules;
mod spikes;
pub(crate) mod strays;

use sphere_core::chord;
use sphericov::internal::evenly_spaced;
use sphericov::{Result, Samples};

use self::anomalies::Departures;
use self::flats::{Flat, Flatness};
use self::strays::Fences;
use crate::Preparation;
use crate::prepare::bounds::Bounds;

/// A pile has at least this share of the samples, at this many places.
const PILE: (f64, usize) = (0.02, 3);
/// Unless a bound is known to be there, it also has this many times the samples of the next value, and this share of its
/// samples have their nearest neighbour in it.
const UNKNOWN_PILE: (usize, f64) = (5, 0.3);

/// A bound is not the data's if, of the samples that reach it, those beyond it by this share of the values' span are this
/// share or more.
const BEYOND: (f64, f64) = (1e-3, 0.1);

/// Why a sample is suspect.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// It lies so many standard deviations from what its neighbours imply.
    Spike(f64),
    /// Its place has stopped changing, and its neighbours have not.
    Stuck,
}

/// What a look at some samples has found.
#[derive(Debug, Clone, Default)]
pub struct Screening {
    /// The suspects, by increasing position among the samples.
    pub faults: Vec<(usize, Fault)>,
    /// The lowest and the highest value, where many samples pile up at it.
    pub piles: [Option<f64>; 2],
    /// The samples of places that hardly vary along with their neighbours, away from any pile.
    pub still: Vec<usize>,
    /// Whether any place hardly varies at a pile.
    pub has_still_piles: bool,
    /// What lies apart from all the other values.
    pub fences: Option<Fences>,
}

/// The sign that makes the lower or the upper end of the values the lower.
const SIGNS: [f64; 2] = [1.0, -1.0];

/// The value at one end of the samples, if they pile up there. `known` is a bound that the quantity may have.
fn pile(samples: &Samples, sign: f64, known: Option<f64>, is_spike: &[bool]) -> Option<f64> {
    let values = samples.values();
    let trusted = || (0..values.len()).filter(|&row| !is_spike[row]).map(|row| sign * values[row]);
    let least = trusted().fold(f64::INFINITY, f64::min);
    let span = trusted().fold(least, f64::max) - least;
    let is_kept = |bound: &f64| {
        let reached = trusted().filter(|&value| value <= bound + 1e-6 * bound.abs()).count();
        (trusted().filter(|&value| value < bound - BEYOND.0 * span).count() as f64)
            < BEYOND.1 * reached as f64
    };
    let known = known.map(|bound| sign * bound).filter(is_kept);
    let level = known.map_or(least, |bound| bound + 1e-6 * bound.abs());
    let next = trusted().filter(|&value| value > level).fold(f64::INFINITY, f64::min);
    let members: Vec<usize> =
        (0..values.len()).filter(|&row| sign * values[row] <= level && !is_spike[row]).collect();
    let fields: Vec<_> = samples.fields().collect();
    let field = |row: usize| &fields[fields.partition_point(|field| field.rows().end <= row)];
    let place = |row: usize| field(row).place_indices()[row - field(row).rows().start] as usize;
    let probes: Vec<usize> = evenly_spaced(members.len(), 100).map(|i| members[i]).collect();
    let places: std::collections::HashSet<usize> = probes.iter().map(|&row| place(row)).collect();
    if (members.len() as f64) < (PILE.0 * values.len() as f64).max(10.0)
        || places.len() < PILE.1
        || next.is_infinite()
    {
        return None;
    }
    let is_shared = |&&row: &&usize| {
        let (own, all) = (&samples.places()[place(row)], field(row).rows().zip(field(row).place_indices()));
        let others = all
            .filter(|other| other.0 != row)
            .map(|(other, &at)| (chord(own, &samples.places()[at as usize]), other));
        others.min_by(|a, b| a.0.total_cmp(&b.0)).is_some_and(|nearest| sign * values[nearest.1] <= level)
    };
    let stands_out = || {
        members.len() >= UNKNOWN_PILE.0 * trusted().filter(|&value| value == next).count()
            && probes.iter().filter(is_shared).count() as f64 >= UNKNOWN_PILE.1 * probes.len() as f64
    };
    known.or_else(|| stands_out().then_some(least)).map(|level| sign * level + 0.0)
}

impl Preparation {
    /// Looks for suspects and piles among samples that may have these bounds.
    #[doc(hidden)]
    pub fn screen(&self, samples: &Samples, known: [Option<f64>; 2]) -> Result<Screening> {
        if self.direction.is_some() {
            return Ok(Screening::default());
        }
        let (values, flatness) = (samples.values(), Flatness::fit(samples));
        let mut flats = flatness.map_or(Vec::new(), |flatness| flatness.find(samples, |_| false));
        let mut is_suspect = vec![false; values.len()];
        flats.iter().for_each(|&(row, flat)| is_suspect[row] = flat == Flat::Alone);
        let fences = self.fences.or_else(|| {
            let anomalies = Departures::new(samples, values, &is_suspect);
            let trusted = (0..values.len()).filter(|&row| !is_suspect[row]);
            Fences::fit(trusted.filter_map(|row| Some([values[row], anomalies.own(row)?])).collect())
        });
        let stray = |row: usize| Some((row, fences?.fault(values[row])?));
        let mut spikes: Vec<_> =
            (0..values.len()).filter(|&row| !is_suspect[row]).filter_map(stray).collect();
        spikes.iter().for_each(|spike| is_suspect[spike.0] = true);
        flats.retain(|flat| flat.1 == Flat::Alone || !is_suspect[flat.0]);
        let found =
            spikes::find(samples, &self.values(samples)?, self.errors(samples).as_deref(), &is_suspect);
        spikes.extend(found.into_iter().map(|(row, size)| (row, Fault::Spike(size))));
        is_suspect.fill(false);
        spikes.iter().for_each(|spike| is_suspect[spike.0] = true);
        // Ice that jitters about its freezing point is a pile too, though no two of its values need be the same.
        let still_pile = |sign: f64| {
            let trusted = (0..values.len()).filter(|&row| !is_suspect[row]);
            let reach = trusted.map(|row| sign * values[row]).fold(f64::INFINITY, f64::min)
                + 10.0 * flatness?.tolerance;
            let shared = flats.iter().filter(|flat| flat.1 == Flat::Shared).map(|flat| sign * values[flat.0]);
            shared.filter(|&value| value <= reach).reduce(f64::max).map(|level| sign * level)
        };
        let piles = [0, 1]
            .map(|end| pile(samples, SIGNS[end], known[end], &is_suspect).or_else(|| still_pile(SIGNS[end])));
        let bounds = Bounds { lower: piles[0], upper: piles[1], piles: [true; 2], is_latent: false };
        let (at_piles, elsewhere): (Vec<_>, Vec<_>) =
            flats.into_iter().partition(|flat| bounds.side(values[flat.0]) != 0);
        let of_kind = |kind: Flat| elsewhere.iter().filter(move |flat| flat.1 == kind).map(|flat| flat.0);
        let mut faults: Vec<(usize, Fault)> = of_kind(Flat::Alone).map(|row| (row, Fault::Stuck)).collect();
        faults.extend(spikes);
        faults.sort_by_key(|fault| fault.0);
        Ok(Screening {
            faults,
            piles,
            still: of_kind(Flat::Shared).collect(),
            has_still_piles: !at_piles.is_empty(),
            fences,
        })
    }
}
