//! What a field does not cross, as the sea does not cross land.
//!
//! A place's detour to a landmark is how much longer its shortest open path is than it would be with nothing in the way.
//! Two places on one side of a barrier have nearly the same detours, and two across it do not. The detours are taken as
//! further coordinates of a place, so the covariance stays valid.

mod raster;

use std::sync::Arc;

use rayon::prelude::*;
use sphere_core::{Points, chord};

use self::raster::BarrierRaster;
use crate::lookup::Lookup;
use crate::places::{hash_words, is_in_share};

/// The number of landmarks.
pub(crate) const DETOURS: usize = 8;
/// The root mean square of the detours counts as this share of a distance. In the open, two places' detours differ by
/// at most twice their distance, and mostly by far less.
const WEIGHT: f64 = 0.5;
/// The detour to a landmark that no path reaches is from one to two times this.
const UNREACHED: f64 = 4.0;
/// The nodes that are kept away from the shores.
const OPEN_NODES: usize = 4000;
/// The most sides of a barrier that one small cell of the sphere is taken to have.
const SIDES: usize = 4;

/// The detours of some open places.
#[derive(Debug, Clone, PartialEq)]
pub struct Barrier {
    pub(crate) nodes: Arc<Lookup>,
    /// The angle between the cells that they were found on.
    pub(crate) step: f64,
}

sphere_core::checked_serde!(
    Barrier,
    |barrier| barrier.nodes.width() == DETOURS && barrier.nodes.places.dimension() == 2 && barrier.step > 0.0,
    {
        nodes: Arc<Lookup>,
        step: f64,
    }
);

/// An open place with its detours.
pub(crate) struct OpenPlace<'a> {
    pub place: &'a [f64],
    detours: Vec<f64>,
    slack: f64,
}

impl OpenPlace<'_> {
    /// Whether nothing much lies between this and another place.
    pub fn reaches(&self, place: &[f64], detours: &[f64]) -> bool {
        chord(&self.detours, detours) <= chord(self.place, place) + self.slack
    }
}

impl Barrier {
    /// The barrier within the south, north, west and east edges of a box, on cells of about `step` degrees, from
    /// whether each latitude and longitude is open. Nothing if no path has to go far round.
    pub fn new(edges: [f64; 4], step: f64, is_open: impl Fn(f64, f64) -> bool + Sync) -> Option<Self> {
        let raster = BarrierRaster::new(edges, step, is_open);
        let basins = raster.basins();
        let open: Vec<usize> = (0..basins.len()).filter(|&cell| basins[cell].is_some()).collect();
        let share = OPEN_NODES as f64 / open.len() as f64;
        let is_kept = |&cell: &usize| raster.is_shore(cell) || is_in_share(hash_words([cell as u64]), share);
        let kept: Vec<usize> = open.into_iter().filter(is_kept).collect();
        let places: Points = kept.iter().filter_map(|&cell| raster.place(cell)).collect();
        if places.is_empty() {
            return None;
        }
        let to_landmark = |landmark: usize| -> Vec<f64> {
            let [open, free] = [true, false].map(|is_barred| raster.distances(kept[landmark], is_barred));
            let detour = |&cell: &usize| {
                // Two basins that a landmark cannot reach must still differ from each other.
                let lot =
                    hash_words([landmark as u64, basins[cell].unwrap_or(0).into()]) as f64 / u64::MAX as f64;
                if open[cell].is_finite() {
                    f64::from(open[cell] - free[cell])
                } else {
                    UNREACHED * (1.0 + lot)
                }
            };
            kept.iter().map(detour).collect()
        };
        let detours: Vec<Vec<f64>> = landmarks(&places).into_par_iter().map(to_landmark).collect();
        let scale = WEIGHT / (DETOURS as f64).sqrt();
        let numbers = (0..places.len()).flat_map(|node| detours.iter().map(move |own| scale * own[node]));
        let matters = detours.iter().flatten().any(|&detour| detour > 3.0 * raster.step());
        matters.then(|| Self { nodes: Lookup::new(places.clone(), numbers).into(), step: raster.step() })
    }

    fn side(&self, node: usize) -> OpenPlace<'_> {
        OpenPlace { place: &self.nodes.places[node], detours: self.nodes.own(node), slack: self.step }
    }

    /// The detours of any place, from the nodes on the side of the nearest one.
    pub(crate) fn detours(&self, place: &[f64]) -> Vec<f64> {
        let nodes = &self.nodes;
        nodes.among(place, |nearest, other| {
            self.side(nearest).reaches(&nodes.places[other], &nodes.own(other))
        })
    }

    /// Whether it lies between two places.
    pub fn parts(&self, place: &[f64], other: &[f64]) -> bool {
        !OpenPlace { place, detours: self.detours(place), slack: self.step }
            .reaches(other, &self.detours(other))
    }

    /// The sides that lie within a chord of a place, or else the nearest.
    pub(crate) fn sides(&self, middle: &[f64], radius: f64) -> Vec<OpenPlace<'_>> {
        let (nodes, mut sides) = (&self.nodes, Vec::<OpenPlace>::new());
        let nearest = nodes.tree().nearest(middle, 1, |_| true);
        for node in nearest.into_iter().chain(nodes.tree().within(middle, radius + self.step)) {
            let is_new = || !sides.iter().any(|side| side.reaches(&nodes.places[node], &nodes.own(node)));
            if sides.len() < SIDES && is_new() {
                sides.push(self.side(node));
            }
        }
        sides
    }
}

/// Each is the place farthest from those before it.
fn landmarks(places: &Points) -> Vec<usize> {
    let mut gaps: Vec<f64> = places.iter().map(|place| chord(place, &places[places.len() / 2])).collect();
    let next = |_| {
        let farthest = (0..gaps.len()).fold(0, |best, i| if gaps[i] > gaps[best] { i } else { best });
        gaps.iter_mut()
            .zip(places.iter())
            .for_each(|(gap, place)| *gap = gap.min(chord(place, &places[farthest])));
        farthest
    };
    (0..DETOURS).map(next).collect()
}

#[test]
fn a_wall_parts_its_two_sides_by_about_the_way_round_it() {
    // The wall runs north along the meridian 0 and ends at 5°.
    let edges = [-10.0, 10.0, -10.0, 10.0];
    let barrier = Barrier::new(edges, 0.1, |lat, lon| lon.abs() > 0.2 || lat > 5.0).unwrap();
    let at =
        |lat: f64, lon: f64| barrier.detours(sphere_core::Point::from_lat_lon(lat, lon).unwrap().as_ref());
    let apart = |a: Vec<f64>, b: Vec<f64>| chord(a, b).to_degrees();
    // The way round from latitude −5 is 20° long.
    assert!((0.15 * 20.0..0.5 * 20.0).contains(&apart(at(-5.0, -0.5), at(-5.0, 0.5))));
    assert!(apart(at(-5.0, -0.5), at(-5.0, -1.5)) < 0.5 && apart(at(8.0, -0.5), at(8.0, 0.5)) < 0.5);
    assert!(Barrier::new(edges, 0.5, |_, lon| lon > -5.0).is_none());
}
