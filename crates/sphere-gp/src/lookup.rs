//! Numbers that are known at some places, and blended between them.

use std::sync::OnceLock;

use rkhs_solve::dense::add_scaled;
use sphere_core::{Neighbours, Points, chord};

/// The places that are blended. The next one marks where their weights fall to zero.
const BLENDED: usize = 6;

/// The same count of numbers at each of some places.
#[derive(Debug, Clone)]
pub struct Lookup {
    pub(crate) places: Points,
    /// Place after place.
    pub(crate) numbers: Vec<f32>,
    pub(crate) tree: OnceLock<Neighbours>,
}

sphere_core::checked_serde!(
    Lookup,
    |lookup| !lookup.places.is_empty()
        && lookup.numbers.len().is_multiple_of(lookup.places.len())
        && lookup.numbers.iter().all(|x| x.is_finite()),
    {
        places: Points,
        numbers: Vec<f32>,
        #[serde(skip)]
        tree: OnceLock<Neighbours>,
    }
);

impl PartialEq for Lookup {
    fn eq(&self, other: &Self) -> bool {
        (&self.places, &self.numbers) == (&other.places, &other.numbers)
    }
}

impl Lookup {
    /// From at least one place, and the numbers of each in turn. They are kept in single precision.
    pub fn new(places: Points, numbers: impl IntoIterator<Item = f64>) -> Self {
        Self { places, numbers: numbers.into_iter().map(|x| x as f32).collect(), tree: OnceLock::new() }
    }

    /// The count of numbers at a place.
    pub fn width(&self) -> usize {
        self.numbers.len() / self.places.len()
    }

    pub(crate) fn tree(&self) -> &Neighbours {
        self.tree.get_or_init(|| Neighbours::new(&self.places))
    }

    pub(crate) fn own(&self, place: usize) -> Vec<f64> {
        self.numbers[place * self.width()..][..self.width()].iter().map(|&x| x.into()).collect()
    }

    /// A weighted mean of the nearest places' numbers. It is continuous, and at one of the places it is that one's own.
    pub fn at(&self, point: &[f64]) -> Vec<f64> {
        self.among(point, |_, _| true)
    }

    /// The same over those places that pass a test, which is given the nearest place and the other.
    pub(crate) fn among(&self, point: &[f64], belongs: impl Fn(usize, usize) -> bool) -> Vec<f64> {
        let mut near = self.tree().nearest(point, BLENDED + 1, |_| true);
        let closeness = |place: usize| 1.0 / chord(point, &self.places[place]).max(1e-12);
        let rim = near.split_off(near.len().min(BLENDED)).first().map_or(0.0, |&place| closeness(place));
        // Shepard's weights, (1/d − 1/rim)².
        near = near.iter().copied().filter(|&place| belongs(near[0], place)).collect();
        let weights: Vec<f64> = near.iter().map(|&place| (closeness(place) - rim).powi(2) + 1e-12).collect();
        let (total, mut blend) = (weights.iter().sum::<f64>(), vec![0.0; self.width()]);
        near.iter()
            .zip(weights)
            .for_each(|(&place, weight)| add_scaled(&mut blend, weight / total, &self.own(place)));
        blend
    }
}

#[test]
fn a_lookup_passes_through_its_places_without_a_jump() {
    let places = Points::fibonacci(300);
    let lookup = Lookup::new(places.clone(), places.iter().flat_map(|u| [u[2], 1.0]));
    assert!(places.iter().all(|u| (lookup.at(u)[0] - u[2]).abs() < 1e-6));
    let along: Vec<Vec<f64>> = (0..5000)
        .map(|i| 2e-4 * f64::from(i))
        .map(|angle| lookup.at(&[angle.cos(), 0.0, angle.sin()]))
        .collect();
    assert!(
        along
            .windows(2)
            .all(|pair| (pair[1][0] - pair[0][0]).abs() < 1e-3 && (pair[0][1] - 1.0).abs() < 1e-12)
    );
}
